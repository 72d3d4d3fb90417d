"""Passes lab samples to the history and the estimator, and records the estimator's verdicts."""

from collections import deque
from collections.abc import Callable, Sequence
from datetime import datetime

from kaibel.control.alarm_conditions import MODEL_MISMATCH, SAMPLE_OUTLIER, sensor_drift
from kaibel.estimator.estimate import Estimate
from kaibel.estimator.lab.measurement_update import Sample
from kaibel.history.lab_samples import drawn_event, status_event
from kaibel.history.records import Event
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.rig import Rig
from kaibel.supervisor.estimation import Estimating

_REMEMBERED = 10_000


class Lab:
    """`notice` is for any thread, and the rest for the scan."""

    def __init__(
        self, rig: Rig, estimator: Estimating | None, record: Callable[[Event], object]
    ) -> None:
        self.rig, self._estimator, self._record = rig, estimator, record
        self._pending: deque[tuple[LabSample, bool]] = deque()
        self._given: dict[str, LabSample] = {}

    def enter(self, samples: Sequence[LabSample], time: datetime) -> None:
        for sample in samples:
            self._record(drawn_event(sample, time))
            self.notice(sample, withdrawn=False)

    def withdraw(self, sample: LabSample, reason: str) -> None:
        self._record(status_event(sample, "withdrawn", reason))
        self.notice(sample, withdrawn=True)

    def notice(self, sample: LabSample, withdrawn: bool) -> None:
        """Pass the estimator a sample, or a withdrawal, that the history has already."""
        self._pending.append((sample, withdrawn))

    def exchange(self, estimate: Estimate | None, now_s: float, time: datetime) -> dict[str, str]:
        """Called once a scan. Returns a message for each alarm to raise."""
        alarms = {
            sensor_drift(tag): f"{tag} has drifted: it reads {'high' if drift_k > 0 else 'low'}"
            for tag, drift_k in (estimate.drifts_k if estimate else {}).items()
        }
        if estimate and estimate.mismatch and not estimate.doubt:
            alarms[MODEL_MISMATCH] = f"Calibrate again: {estimate.mismatch}"
        if self._estimator is None:
            self._pending.clear()
            return alarms
        while self._pending:
            self._pass_to_estimator(self._estimator, *self._pending.popleft(), now_s, time)
        while (self._given or self.rig.estimator.analyser) and self._estimator.verdicts:
            judged, verdict = self._estimator.verdicts.popleft()
            if sample := self._given.get(judged.key):
                self._record(status_event(sample, verdict.status, verdict.reason))
            if verdict.status == "outlier":
                what = "A sample" if sample else "The analyser's reading"
                alarms[SAMPLE_OUTLIER] = f"{what} of {judged.stream} is not used: {verdict.reason}"
        return alarms

    def _pass_to_estimator(
        self, estimator: Estimating, sample: LabSample, withdrawn: bool, now_s: float, now: datetime
    ) -> None:
        if withdrawn and sample.id in self._given:
            del self._given[sample.id]
            estimator.withdraw_sample(sample.id)
        elif not withdrawn and sample.id not in self._given:
            self._given[sample.id] = sample
            if len(self._given) > _REMEMBERED:
                del self._given[next(iter(self._given))]
            estimator.add_sample(Sample.of(sample, self.rig, now_s, now))
