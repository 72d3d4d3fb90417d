"""The log of the lab samples that the estimator has been given, with its verdicts on them."""

from bisect import bisect_right, insort
from collections.abc import Callable
from operator import attrgetter

from kaibel.estimator.lab.measurement_update import Sample, Verdict

_drawn = attrgetter("time_s")


class SampleLog:
    def __init__(self, report: Callable[[tuple[Sample, Verdict]], None]) -> None:
        self._report = report
        self._samples: list[Sample] = []
        self._statuses: dict[str, str] = {}

    def add(self, sample: Sample) -> None:
        insort(self._samples, sample, key=_drawn)

    def remove(self, key: str) -> Sample | None:
        sample = next((sample for sample in self._samples if sample.key == key), None)
        if sample:
            self._samples.remove(sample)
            self._statuses.pop(key, None)
        return sample

    def between(self, after_s: float, until_s: float) -> list[Sample]:
        first, last = (bisect_right(self._samples, t, key=_drawn) for t in (after_s, until_s))
        return self._samples[first:last]

    def record_verdict(self, sample: Sample, verdict: Verdict) -> None:
        """Report a verdict only if it has changed, since a replay processes samples again."""
        if self._statuses.get(sample.key) != verdict.status:
            self._statuses[sample.key] = verdict.status
            self._report((sample, verdict))

    def close(self, until_s: float, reason: str) -> None:
        """Drop the samples that are too old to be applied."""
        while self._samples and self._samples[0].time_s <= until_s:
            sample = self._samples.pop(0)
            if self._statuses.pop(sample.key, None) is None:
                self._report((sample, Verdict("unused", reason)))
