"""Refuses a command that was delayed on its way, so that it cannot undo a later safe state."""

import secrets
from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import NamedTuple

from kaibel.control.errors import RefusedError
from kaibel.plant.clock import SystemClock
from kaibel.supervisor.commands import Command, ResetTrip, SetMode, SetOutput, Stop
from kaibel.supervisor.commands.dispatcher import ExecutedCommand

_AGAIN = "send it again if it is still wanted"


class Origin(NamedTuple):
    """What is known of a command's sending. Times are those of `LateCommands.now_s`."""

    issued_s: float
    """When the sender asked for it, or failing that when its first bytes came."""
    valid_s: float = inf
    """For how long from then it may be carried out."""
    is_abandoned: Callable[[], bool] = bool
    """Whether the sender's connection has ended. It is called from the scan's thread."""


class LateCommands:
    """Refuses late commands. It uses real time, as the network does, even in a simulation."""

    def __init__(
        self, outputs: Iterable[str], safe_outputs: Mapping[str, float] | None = None
    ) -> None:
        """An output's safe value is zero, unless `safe_outputs` gives another."""
        self.start_id = secrets.token_hex(4)
        """Tells this start of the supervisor from others, whose times mean nothing here."""
        self._clock = SystemClock()
        self._started_s = self._clock.monotonic()
        self._safe_at_s, self._cause = 0.0, "the supervisor was restarted"
        self._safe_outputs = {**dict.fromkeys(outputs, 0.0), **(safe_outputs or {})}
        self._made_safe_at_s = dict.fromkeys(self._safe_outputs, -inf)

    def now_s(self) -> float:
        return self._clock.monotonic() - self._started_s

    def note_trip(self) -> None:
        self._safe_at_s, self._cause = self.now_s(), "the rig tripped"

    def note_taken(self, taken: Iterable[ExecutedCommand]) -> None:
        """Call it before the scan is published, so that whoever has seen that is not late."""
        for command, actor in taken:
            if isinstance(command, Stop):
                self._safe_at_s, self._cause = self.now_s(), f"{actor.name} stopped the column"
            elif isinstance(command, ResetTrip):
                self._safe_at_s, self._cause = self.now_s(), f"{actor.name} reset a trip"
            elif isinstance(command, SetOutput) and not command.leaves(self._safe_outputs):
                self._made_safe_at_s[command.name] = self.now_s()

    def check(self, command: Command, origin: Origin) -> None:
        """Raises `RefusedError` if the command is too late. A stop never is."""
        if not isinstance(command, Stop) and (reason := self._lateness(command, origin)):
            raise RefusedError("conflict", f"the command came late: {reason}; {_AGAIN}")
        # These hold within the scan too, against an older command that has been overtaken.
        if isinstance(command, SetOutput) and not command.leaves(self._safe_outputs):
            if origin.issued_s > self._made_safe_at_s.get(command.name, inf):
                self._made_safe_at_s[command.name] = origin.issued_s
        elif isinstance(command, ResetTrip):
            self._safe_at_s, self._cause = origin.issued_s, "a reset was asked for"

    def _lateness(self, command: Command, origin: Origin) -> str:
        starts = command.leaves(self._safe_outputs)
        if (starts or command.persistent) and origin.issued_s < self._safe_at_s:
            return f"{self._cause} after it was sent"
        drives_output = isinstance(command, SetOutput | SetMode) and starts
        if drives_output and origin.issued_s < self._made_safe_at_s.get(command.target, -inf):
            return f"{command.target} was switched off after it was sent"
        if self.now_s() - origin.issued_s > origin.valid_s:
            return f"it was sent more than {origin.valid_s:g} s ago"
        return "its sender no longer waits for it" if origin.is_abandoned() else ""
