"""The commands for lab samples."""

from dataclasses import dataclass
from datetime import datetime

from pydantic import JsonValue

from kaibel.control.errors import RefusedError
from kaibel.plant.errors import InputError
from kaibel.plant.lab_samples import MAX_SAMPLES_AT_ONCE, LabSample, refuse_future, streams
from kaibel.supervisor.commands import MAX_TEXT, Command, Controls


@dataclass(frozen=True)
class AddSamples(Command):
    """All are stored or none. The estimator applies each at the time when it was drawn."""

    action = "add_samples"
    samples: tuple[LabSample, ...]
    source: str = ""
    """The name of the file that they came from."""

    @property
    def target(self) -> str:
        return ", ".join(dict.fromkeys(sample.stream for sample in self.samples))

    @property
    def new(self) -> JsonValue:
        return [sample.id for sample in self.samples]

    @property
    def remark(self) -> str:
        return self.source

    def apply(self, controls: Controls, time: datetime) -> None:
        if not 1 <= len(self.samples) <= MAX_SAMPLES_AT_ONCE:
            raise RefusedError("invalid", f"give 1 to {MAX_SAMPLES_AT_ONCE} samples")
        rig = controls.lab.rig
        for sample in self.samples:
            if sample.stream not in streams(rig) or not (
                set() < sample.fractions.keys() <= set(rig.mixture.components)
            ):
                raise RefusedError("invalid", "the sample is not of this rig's streams or mixture")
        try:
            refuse_future(self.samples, time)
        except InputError as error:
            raise RefusedError("invalid", str(error)) from None
        controls.lab.enter(self.samples, time)


@dataclass(frozen=True)
class WithdrawSample(Command):
    """The sample stays in the history, marked, and the estimate is made again without it."""

    action = "withdraw_sample"
    sample: LabSample
    reason: str = ""

    @property
    def target(self) -> str:
        return self.sample.stream

    @property
    def remark(self) -> str:
        return self.reason

    @property
    def new(self) -> JsonValue:
        return self.sample.id

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.lab.withdraw(self.sample, self.reason[:MAX_TEXT])
