"""Runs the estimator beside the scan, and turns its results into readings."""

import logging
import queue
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Protocol, Self

from kaibel.estimator.estimate import Estimate, NoEstimate
from kaibel.estimator.lab.measurement_update import Sample, Verdict
from kaibel.plant.readings import Quality, Reading, make_readings
from kaibel.plant.rig import Rig
from kaibel.plant.tags import tags_of

_log = logging.getLogger(__name__)

_MAX_BACKLOG = 600
_STALE_AFTER_PERIODS = 6


class Estimating(Protocol):
    """`Estimator` itself fits, and then runs inside the scan, as suits a virtual clock."""

    verdicts: deque[tuple[Sample, Verdict]]

    def add(self, time_s: float, values: Mapping[str, float]) -> Estimate | NoEstimate: ...

    def add_sample(self, sample: Sample) -> None: ...

    def withdraw_sample(self, key: str) -> None: ...


class BackgroundEstimator:
    """Returns the newest result at once, however far behind the estimator is."""

    def __init__(self, estimator: Estimating) -> None:
        self._estimator = estimator
        self._pending_calls: deque[Callable[[], None]] = deque()
        self.verdicts = estimator.verdicts
        self._scans: queue.Queue[tuple[float, Mapping[str, float]] | None] = queue.Queue(
            _MAX_BACKLOG
        )
        self._latest: Estimate | NoEstimate = NoEstimate("the estimator is starting")
        self._thread = threading.Thread(target=self._work, name="estimator", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_details: object) -> None:
        with suppress(queue.Empty):
            while True:
                self._scans.get_nowait()
        self._scans.put(None)
        self._thread.join(10)

    def add(self, time_s: float, values: Mapping[str, float]) -> Estimate | NoEstimate:
        with suppress(queue.Full):  # the estimator bridges the gap, and meanwhile shows as stale
            self._scans.put_nowait((time_s, values))
        return self._latest

    def add_sample(self, sample: Sample) -> None:
        self._pending_calls.append(partial(self._estimator.add_sample, sample))

    def withdraw_sample(self, key: str) -> None:
        self._pending_calls.append(partial(self._estimator.withdraw_sample, key))

    def _work(self) -> None:
        while (scan := self._scans.get()) is not None:
            while self._pending_calls:
                self._pending_calls.popleft()()
            self._latest = add_or_report(self._estimator, *scan)


def add_or_report(
    estimator: Estimating, time_s: float, values: Mapping[str, float]
) -> Estimate | NoEstimate:
    """The loops do not need the estimator, so its failure is an alarm and not a trip."""
    try:
        return estimator.add(time_s, values)
    except Exception:
        _log.exception("The estimator failed")
        return NoEstimate("the estimator failed")


class EstimateReadings:
    def __init__(self, rig: Rig) -> None:
        self._tags = [name for name, tag in tags_of(rig).items() if tag.role == "estimate"]
        self._max_age_s = _STALE_AFTER_PERIODS * max(rig.estimator.period_s, rig.control.scan_s)
        self._shown: tuple[Estimate | NoEstimate | None, str] = (None, "")
        self._made_at: datetime | None = None
        self.readings: dict[str, Reading] = {}
        self.quality, self.reason = Quality.BAD, ""

    def update(
        self, result: Estimate | NoEstimate, has_temperatures: bool, now_s: float, time: datetime
    ) -> bool:
        """Returns whether `result` is new."""
        stale = ""
        if not has_temperatures:
            stale = "no good temperatures"
        elif isinstance(result, Estimate) and now_s - result.time_s > self._max_age_s:
            stale = "the estimator is behind"
        is_new = result is not self._shown[0]
        if not is_new and stale == self._shown[1]:
            return False
        self._shown = (result, stale)
        if is_new or self._made_at is None:
            self._made_at = time
        if isinstance(result, NoEstimate):
            self.quality, self.reason = Quality.BAD, result.reason
            self.readings = dict.fromkeys(self._tags, Reading.bad(time, result.reason))
            return is_new
        self.reason = stale or result.doubt
        self.quality = (
            Quality.STALE if stale else Quality.UNCERTAIN if self.reason else Quality.GOOD
        )
        values = dict(zip(self._tags, map(result.values.__getitem__, self._tags), strict=True))
        self.readings = make_readings(values, self._made_at, self.quality, self.reason)
        return is_new
