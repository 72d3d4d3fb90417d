"""What the supervisor needs from any transport."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

from kaibel.plant.readings import Reading


class OutputDoubt(NamedTuple):
    """An output whose read-back does not show that the device follows it."""

    tag: str
    kind: Literal["ignored", "unproven", "limited", "unverified"]
    """`unproven` was ignored, and now agrees only because the command has come to its value."""
    reason: str
    held: float | None = None


class Link(NamedTuple):
    """The state of the connection to one device."""

    up: bool
    """The latest read and the latest write both succeeded, and the device's program runs."""
    reason: str = ""
    """Why it is down, in an operator's words."""
    round_trip_s: float | None = None
    failures: int = 0
    """Failed exchanges since the driver was opened."""
    write_in_flight: bool = False
    """A write that got no answer, and is not the safe state, may still reach the device."""
    doubts: tuple[OutputDoubt, ...] = ()


class Driver(Protocol):
    """A rig's I/O, called from one thread.

    No method raises for a fault in the field, and none blocks for longer than the devices'
    time-outs: a fault shows in the readings' quality and in `links`.
    """

    def read(self) -> Mapping[str, Reading]:
        """A fresh reading of every sensor, in engineering units.

        A device that does not answer, or whose program has stopped, gives its last values as
        stale (bad if it never answered). A fault code or an implausible value gives bad.
        """

    def write(self, outputs: Mapping[str, float]) -> None:
        """Send every output and feed the watchdogs. Nothing is queued for a link that is down."""

    def read_back(self) -> Mapping[str, Reading]:
        """The outputs as the devices now hold them.

        The safe state is uncertain while an earlier, unanswered write may still undo it.
        """

    def links(self) -> Mapping[str, Link]:
        """Each device's link, by the device's name in the rig file. Does no I/O."""

    def close(self) -> None:
        """Release every connection. Writes nothing, except to de-energise coils it was pulsing."""
