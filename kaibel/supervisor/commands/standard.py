"""Everything that a person or a program can ask of the supervisor."""

from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import ClassVar, NamedTuple

from pydantic import JsonValue

from kaibel.control.alarms import Alarms
from kaibel.control.errors import RefusedError
from kaibel.control.interlocks import Interlocks
from kaibel.control.purity.settings import PurityControlSettings
from kaibel.control.regulatory.loop import Mode
from kaibel.control.regulatory.pi import Tuning
from kaibel.control.regulatory.regulator import Regulator
from kaibel.history.records import EventKind
from kaibel.supervisor.actors import Role
from kaibel.supervisor.lab.sample_exchange import Lab

MAX_TEXT = 2000


class Controls(NamedTuple):
    """What commands act on. Only the scan touches it."""

    regulator: Regulator
    interlocks: Interlocks
    alarms: Alarms
    lab: Lab
    purity: PurityControlSettings


@dataclass(frozen=True)
class Command:
    """Besides acting, each command tells the audit trail its target, old value and new value."""

    action: ClassVar[str]
    role: ClassVar[Role] = "operator"
    kind: ClassVar[EventKind] = "command"
    moves: ClassVar[bool] = False
    """It changes how the column runs, so a plan pauses when a person gives it."""
    routine: ClassVar[bool] = False
    """One of a stream whose start is audited and whose values the history has: it is audited
    only if refused."""
    persistent: ClassVar[bool] = False
    """It changes the settings file, so its acknowledgement waits until that is saved."""

    @property
    def starts(self) -> bool:
        """It could switch something on, so it is refused in the scan of a stop."""
        return self.moves

    def leaves(self, safe_outputs: Mapping[str, float]) -> bool:
        """`starts`, on a rig with these safe values, which need not be zero."""
        return self.starts

    @property
    def required_role(self) -> Role:
        return self.role

    @property
    def target(self) -> str:
        return ""

    @property
    def new(self) -> JsonValue:
        return None

    @property
    def remark(self) -> str:
        return ""

    def old(self, controls: Controls) -> JsonValue:
        return None

    def apply(self, controls: Controls, time: datetime) -> None:
        """Act, or raise `RefusedError` and change nothing."""
        raise NotImplementedError

    def saving(self) -> Future[bool] | None:
        """After `apply`: resolves to whether the files that the command writes are on disk."""
        return None


@dataclass(frozen=True)
class _Named(Command):
    name: str
    """The name of the output, loop, set or alarm."""

    @property
    def target(self) -> str:
        return self.name


@dataclass(frozen=True)
class SetOutput(_Named):
    action = "set_output"
    moves = True
    value: float

    @property
    def starts(self) -> bool:
        return self.value != 0

    def leaves(self, safe_outputs: Mapping[str, float]) -> bool:
        return self.value != safe_outputs.get(self.name, 0.0)

    @property
    def new(self) -> JsonValue:
        return self.value

    def old(self, controls: Controls) -> JsonValue:
        return controls.regulator.outputs.get(self.name)

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.regulator.check_output(self.name, self.value)
        if self.leaves(controls.regulator.safe_outputs):
            controls.interlocks.require_free(self.name)
        controls.regulator.set_output(self.name, self.value)


@dataclass(frozen=True)
class SetSetpoint(_Named):
    action = "set_setpoint"
    moves = True
    starts = False
    persistent = True
    value: float

    @property
    def new(self) -> JsonValue:
        return self.value

    def old(self, controls: Controls) -> JsonValue:
        return controls.regulator.loop(self.name).setpoint

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.regulator.set_setpoint(controls.regulator.loop(self.name), self.value)


@dataclass(frozen=True)
class SetMode(_Named):
    action = "set_mode"
    moves = True
    mode: Mode

    @property
    def starts(self) -> bool:
        return self.mode != "manual"

    @property
    def new(self) -> JsonValue:
        return self.mode

    def old(self, controls: Controls) -> JsonValue:
        return controls.regulator.loop(self.name).mode

    def apply(self, controls: Controls, time: datetime) -> None:
        loop = controls.regulator.loop(self.name)
        if self.mode == "auto":
            controls.interlocks.require_no_trip()
        controls.regulator.set_mode(loop, self.mode)


@dataclass(frozen=True)
class SetTuning(_Named):
    action = "set_tuning"
    persistent = True
    role = "engineer"
    gain: float
    integral_time_s: float

    @property
    def new(self) -> JsonValue:
        return {"gain": self.gain, "integral_time_s": self.integral_time_s}

    def old(self, controls: Controls) -> JsonValue:
        return asdict(controls.regulator.loop(self.name).tuning)

    def apply(self, controls: Controls, time: datetime) -> None:
        tuning = Tuning(self.gain, self.integral_time_s)
        controls.regulator.set_tuning(controls.regulator.loop(self.name), tuning)


@dataclass(frozen=True)
class SelectLoopSet(_Named):
    action = "select_loop_set"
    moves = True
    starts = False
    persistent = True
    role = "engineer"

    @property
    def new(self) -> JsonValue:
        return self.name

    def old(self, controls: Controls) -> JsonValue:
        return controls.regulator.loop_set

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.regulator.select_set(self.name)


@dataclass(frozen=True)
class Stop(Command):
    """Every output to its safe value and every loop to manual. No operator is ever refused it.

    Its scan takes it first, and refuses every command that `starts` something.
    """

    action = "stop"
    moves = True
    starts = False

    def old(self, controls: Controls) -> JsonValue:
        return dict(controls.regulator.outputs)

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.regulator.make_safe()


@dataclass(frozen=True)
class ResetTrip(Command):
    """Outputs stay as they are: a reset starts nothing."""

    action = "reset_trip"
    persistent = True

    def old(self, controls: Controls) -> JsonValue:
        return list(controls.interlocks.trips)

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.interlocks.reset()


@dataclass(frozen=True)
class _OnAlarm(_Named):
    def old(self, controls: Controls) -> JsonValue:
        return controls.alarms.status(self.name)


@dataclass(frozen=True)
class AcknowledgeAlarm(_OnAlarm):
    action = "acknowledge_alarm"

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.alarms.acknowledge(self.name)


@dataclass(frozen=True)
class ShelveAlarm(_OnAlarm):
    action = "shelve_alarm"
    duration_s: float
    reason: str = ""

    @property
    def new(self) -> JsonValue:
        return {"duration_s": self.duration_s}

    @property
    def remark(self) -> str:
        return self.reason

    def apply(self, controls: Controls, time: datetime) -> None:
        _require_short(self.reason)
        controls.alarms.shelve(self.name, self.duration_s, time)


@dataclass(frozen=True)
class UnshelveAlarm(_OnAlarm):
    action = "unshelve_alarm"

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.alarms.unshelve(self.name)


@dataclass(frozen=True)
class AddNote(Command):
    action = "add_note"
    kind = "note"
    text: str

    @property
    def remark(self) -> str:
        return self.text

    def apply(self, controls: Controls, time: datetime) -> None:
        _require_short(self.text)
        if not self.text.strip():
            raise RefusedError("invalid", "the note is empty")


def _require_short(text: str) -> None:
    if len(text) > MAX_TEXT:
        raise RefusedError("invalid", f"the text is longer than {MAX_TEXT} characters")
