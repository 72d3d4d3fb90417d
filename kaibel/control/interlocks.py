"""Trips, which latch, record their first cause, and override every output."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import NamedTuple

from kaibel.control.errors import RefusedError
from kaibel.plant.interlocks import describe, interlocks_of
from kaibel.plant.readings import Reading
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.auxiliaries import inputs_of
from kaibel.plant.rig.schema.instruments import FEED, HEATER
from kaibel.plant.rig.schema.operation import Interlock
from kaibel.plant.tags import tags_of

SCAN_STALLED = "system.scan_stalled"
INTERNAL_ERROR = "system.internal_error"
INVENTORY_TRIP = "inventory.out_of_balance"
HEATER_DISOBEYS = "no_response.heater"

_LOST_AFTER_SCANS = 2
"""One missed reading is tolerated, so that a lost packet does not end a night's run."""


def link_lost(device: str) -> str:
    return f"link_lost.{device}"


def sensor_lost(tag: str) -> str:
    return f"sensor_lost.{tag}"


def output_ignored(tag: str) -> str:
    return f"output_ignored.{tag}"


class Trip(NamedTuple):
    name: str
    message: str
    time: datetime


class InterlockState(NamedTuple):
    name: str
    description: str
    standing: bool
    """The cause is there now, or cannot be seen to have gone."""
    trip: Trip | None
    """Set from the trip until its reset."""
    first: bool
    allows: tuple[str, ...]


class Interlocks:
    def __init__(self, rig: Rig, latched: Iterable[Trip] = ()) -> None:
        """`latched` carries trips over a restart, which is no reset."""
        self._limits: dict[str, Interlock] = interlocks_of(rig)
        self._safe = rig.safe_outputs
        self._device_of = {tag: name for name, d in rig.devices.items() for tag in d.channels}
        self.inputs = list(dict.fromkeys(limit.tag for limit in self._limits.values()))
        self._sources = {tag: inputs_of([tag], rig.computed) for tag in self.inputs}
        vital = {*inputs_of(self.inputs, rig.computed), *self._safe}
        self._devices = [name for name, d in rig.devices.items() if d.channels.keys() & vital]
        tags = tags_of(rig)
        self._switches = {tag for tag in self.inputs if tags[tag].unit == "bool"}
        self.descriptions = {
            **{name: describe(limit, tags[limit.tag]) for name, limit in self._limits.items()},
            **{link_lost(name): f"The link to {name} is lost" for name in self._devices},
            **{sensor_lost(tag): f"The safety input {tag} is lost" for tag in self.inputs},
            **{
                output_ignored(tag): f"Writes to {tag} are ignored"
                for tag in (HEATER, FEED, *rig.outputs)
                if tag in self._device_of
            },
            INVENTORY_TRIP: "The liquid inventory is out of balance",
            HEATER_DISOBEYS: "The heater does not obey",
            SCAN_STALLED: "The scan stalled",
            INTERNAL_ERROR: "The supervisor met an internal error",
        }
        self.trips: dict[str, Trip] = {}
        """Oldest first."""
        self._missed: dict[str, int] = {}
        self._standing: set[str] = set()
        self._untripped = self._states()
        self.trips |= {trip.name: trip for trip in latched if trip.name in self.descriptions}
        self._standing.update(self.trips)

    def update(
        self,
        readings: Mapping[str, Reading],
        down: Mapping[str, str],
        time: datetime,
        demands: Mapping[str, str] | None = None,
    ) -> list[Trip]:
        """Latch what is wrong, and return the new trips.

        `down` has each lost link's reason, and `demands` the trips that cross-checks call for.
        """
        if not (down or demands or self._standing) and self._is_within_limits(readings):
            return []
        lost = {link_lost(name): down[name] for name in self._devices if name in down}
        lost |= {
            sensor_lost(tag): readings[tag].reason
            for tag in self.inputs
            if readings[tag].good_value is None
        }
        self._missed = {name: self._missed.get(name, 0) + 1 for name in lost}
        self._standing = set(lost)
        explained = {
            sensor_lost(tag)
            for tag, sources in self._sources.items()
            if any(self._device_of.get(source) in down for source in sources)
        }
        causes = {
            name: reason
            for name, reason in lost.items()
            if self._missed[name] >= _LOST_AFTER_SCANS and name not in explained
        }
        for name, limit in self._limits.items():
            value = readings[limit.tag].good_value
            if value is not None and limit.excess(value) > 0:
                causes[name] = "" if limit.tag in self._switches else f"read {value:.5g}"
            if name in causes or (value is None and name in self.trips):
                self._standing.add(name)
        causes |= demands or {}
        self._standing.update(demands or ())
        return [trip for name, detail in causes.items() if (trip := self.latch(name, detail, time))]

    def note_link_up(self, device: str) -> None:
        """A write has succeeded too, so a failure in the next scan is not the second in a row."""
        self._missed.pop(link_lost(device), None)

    def _is_within_limits(self, readings: Mapping[str, Reading]) -> bool:
        for limit in self._limits.values():
            value = readings[limit.tag].good_value
            if value is None or limit.excess(value) > 0:
                return False
        return True

    def latch(self, name: str, detail: str, time: datetime) -> Trip | None:
        """The new trip, or None if this one is latched already."""
        if name in self.trips:
            return None
        message = self.descriptions[name] + (f" ({detail})" if detail else "")
        self.trips[name] = Trip(name, message, time)
        return self.trips[name]

    def enforce(self, outputs: Mapping[str, float]) -> dict[str, float]:
        """The outputs that may be written."""
        if not self.trips:
            return dict(outputs)
        return {
            tag: safe if self._forbidding(tag) else outputs[tag] for tag, safe in self._safe.items()
        }

    def require_free(self, tag: str) -> None:
        if trip := self._forbidding(tag):
            raise RefusedError("conflict", f"tripped: {trip.message}. Reset the trip first")

    def require_no_trip(self) -> None:
        self.require_free("")

    def reset(self) -> None:
        if not self.trips:
            raise RefusedError("conflict", "nothing is tripped")
        if standing := [self.descriptions[n] for n in self.descriptions if n in self._standing]:
            raise RefusedError("conflict", f"the cause has not gone: {standing[0]}")
        self.trips = {}

    def states(self) -> tuple[InterlockState, ...]:
        return self._states() if self.trips or self._standing else self._untripped

    def _states(self) -> tuple[InterlockState, ...]:
        first = next(iter(self.trips), None)
        return tuple(
            InterlockState(
                name,
                description,
                name in self._standing,
                self.trips.get(name),
                name == first,
                self._allows(name),
            )
            for name, description in self.descriptions.items()
        )

    def _allows(self, name: str) -> tuple[str, ...]:
        return tuple(self._limits[name].allows) if name in self._limits else ()

    def _forbidding(self, tag: str) -> Trip | None:
        """A trip whose cause has gone does not forbid the remedy for another.

        Otherwise neither could be reset: the reset would wait for the level, and the feed that
        restores the level for the reset.
        """
        against = [trip for trip in self.trips.values() if tag not in self._allows(trip.name)]
        if len(against) < len(self.trips):
            against = [trip for trip in against if trip.name in self._standing]
        return next(iter(against), None)
