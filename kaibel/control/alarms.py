"""Alarm states and their transitions, after ISA-18.2."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple, get_args

from kaibel.control.errors import RefusedError, require_within
from kaibel.plant.rig.schema.operation import PlantState, Priority

MAX_SHELF_S = 12 * 3600.0

Status = Literal["normal", "unacknowledged", "acknowledged", "returned", "shelved", "suppressed"]
Change = Literal["raised", "cleared", "acknowledged", "shelved", "unshelved", "suppressed"]

_TRANSITIONS: dict[tuple[Status, Change], Status] = {
    ("normal", "raised"): "unacknowledged",
    ("returned", "raised"): "unacknowledged",
    ("suppressed", "raised"): "unacknowledged",
    ("unacknowledged", "acknowledged"): "acknowledged",
    ("returned", "acknowledged"): "normal",
    ("unacknowledged", "cleared"): "returned",
    ("acknowledged", "cleared"): "normal",
    ("suppressed", "cleared"): "normal",
    ("normal", "suppressed"): "suppressed",
    ("acknowledged", "suppressed"): "suppressed",
    # An alarm that nobody has seen may be what explains the new plant state, so it stays listed.
    ("unacknowledged", "suppressed"): "returned",
    ("shelved", "unshelved"): "normal",
    **{(status, "shelved"): "shelved" for status in get_args(Status)},
}
URGENCY: dict[Priority, int] = {priority: rank for rank, priority in enumerate(get_args(Priority))}


@dataclass(frozen=True)
class AlarmRule:
    priority: Priority
    delay_s: float = 0.0
    only_in: tuple[PlantState, ...] = ()
    is_trip: bool = False


class AlarmState(NamedTuple):
    name: str
    priority: Priority
    status: Status
    active: bool
    """Its condition holds now."""
    message: str
    since: datetime
    shelvable: bool
    shelved_for_s: float | None = None
    """The time left on the shelf."""


class Alarms:
    """Only alarms that are not normal take any time or memory."""

    def __init__(self, rules: Mapping[str, AlarmRule]) -> None:
        self._rules = rules
        self._alarms: dict[str, AlarmState] = {}
        self._pending_since_s: dict[str, float] = {}
        self._shelved_until_s: dict[str, float] = {}
        self._now_s = 0.0

    def update(
        self, conditions: Mapping[str, str], plant_state: PlantState, now_s: float, time: datetime
    ) -> list[tuple[Change, AlarmState]]:
        """`conditions` has a message for each alarm whose condition holds. Returns what changed."""
        self._now_s = now_s
        if not (conditions or self._alarms or self._pending_since_s):
            return []
        self._pending_since_s = {
            name: self._pending_since_s.get(name, now_s) for name in conditions
        }
        changes: list[tuple[Change, AlarmState]] = []
        for name in [n for n, until_s in self._shelved_until_s.items() if until_s <= now_s]:
            changes.append(("unshelved", self._alarms[name]))
            self.unshelve(name)

        for name in dict.fromkeys([*self._alarms, *conditions]):
            rule = self._rules[name]
            suppressed = bool(rule.only_in) and plant_state not in rule.only_in
            if suppressed and name in conditions:
                # The delay counts from when the plant state lets the alarm sound.
                self._pending_since_s[name] = now_s
            change: Change
            if name not in conditions:
                change = "cleared"
            elif suppressed:
                change = "suppressed"
            elif now_s - self._pending_since_s[name] >= rule.delay_s:
                change = "raised"
            else:
                continue
            alarm = self._alarms.get(name) or self._normal(name, time)
            before, now = alarm.status, (name in conditions, conditions.get(name, alarm.message))
            if (before, change) not in _TRANSITIONS and now == (alarm.active, alarm.message):
                continue
            alarm = alarm._replace(active=now[0], message=now[1])
            if change == "raised" and (before, change) in _TRANSITIONS:
                alarm = alarm._replace(since=time)
            alarm = self._apply(alarm, change)
            if alarm.status != before and {before, alarm.status} != {"normal", "suppressed"}:
                changes.append((change, alarm))
        return changes

    def status(self, name: str) -> Status:
        if name not in self._rules:
            raise RefusedError("unknown", "no such alarm")
        return self._alarms[name].status if name in self._alarms else "normal"

    def acknowledge(self, name: str) -> None:
        if (self.status(name), "acknowledged") not in _TRANSITIONS:
            raise RefusedError(
                "conflict", f"the alarm is {self.status(name)}: nothing to acknowledge"
            )
        self._apply(self._alarms[name], "acknowledged")

    def shelve(self, name: str, duration_s: float, time: datetime) -> None:
        self.status(name)
        if self._rules[name].is_trip:
            raise RefusedError("conflict", "the alarm of an interlock cannot be shelved")
        require_within("the time on the shelf", duration_s, 1, MAX_SHELF_S, "s")
        self._shelved_until_s[name] = self._now_s + duration_s
        self._apply(self._alarms.get(name) or self._normal(name, time), "shelved")

    def unshelve(self, name: str) -> None:
        if self.status(name) != "shelved":
            raise RefusedError("conflict", "the alarm is not shelved")
        del self._shelved_until_s[name]
        self._apply(self._alarms[name], "unshelved")

    def states(self) -> tuple[AlarmState, ...]:
        """Every alarm that is not normal, the one that most needs a person first."""
        if not self._alarms:
            return ()
        alarms = [
            alarm._replace(shelved_for_s=self._shelved_until_s[name] - self._now_s)
            if alarm.status == "shelved"
            else alarm
            for name, alarm in self._alarms.items()
        ]
        return tuple(sorted(alarms, key=_order))

    def _normal(self, name: str, time: datetime) -> AlarmState:
        rule = self._rules[name]
        return AlarmState(name, rule.priority, "normal", False, name, time, not rule.is_trip)

    def _apply(self, alarm: AlarmState, change: Change) -> AlarmState:
        alarm = alarm._replace(status=_TRANSITIONS.get((alarm.status, change), alarm.status))
        if alarm.status == "normal":
            self._alarms.pop(alarm.name, None)
        else:
            self._alarms[alarm.name] = alarm
        return alarm


def _order(alarm: AlarmState) -> tuple[bool, bool, int, bool, datetime]:
    return (
        alarm.status in ("shelved", "suppressed"),
        alarm.status == "returned",
        -URGENCY[alarm.priority],
        alarm.status != "unacknowledged",
        alarm.since,
    )
