"""The commands that lease outputs to an external controller."""

from dataclasses import dataclass
from datetime import datetime

from pydantic import JsonValue

from kaibel.control.errors import RefusedError
from kaibel.supervisor.commands import MAX_TEXT, Command, Controls


@dataclass(frozen=True)
class _OnOutputs(Command):
    holder: str
    outputs: tuple[str, ...]

    @property
    def target(self) -> str:
        return ", ".join(self.outputs)


@dataclass(frozen=True)
class TakeOver(_OnOutputs):
    action = "take_over"
    moves = True
    timeout_s: float

    @property
    def new(self) -> JsonValue:
        return {"timeout_s": self.timeout_s}

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.interlocks.require_no_trip()
        controls.regulator.grant_lease(self.holder, self.outputs, self.timeout_s)


@dataclass(frozen=True)
class Drive(_OnOutputs):
    action = "drive"
    routine = True
    starts = True
    values: tuple[float, ...]

    @property
    def new(self) -> JsonValue:
        return list(self.values)

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.regulator.drive(self.holder, dict(zip(self.outputs, self.values, strict=True)))


@dataclass(frozen=True)
class HandBack(_OnOutputs):
    action = "hand_back"
    failure: str = ""
    """Why the controller gave up; it raises an alarm."""

    @property
    def remark(self) -> str:
        return self.failure

    def apply(self, controls: Controls, time: datetime) -> None:
        if not self.outputs:
            raise RefusedError("invalid", "name at least one output")
        failure = self.failure and f"failed ({self.failure[:MAX_TEXT]})"
        for lease in controls.regulator.leases.held(self.holder, self.outputs):
            controls.regulator.end_lease(lease, failure)
