"""Checks a fit on data that it did not use."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from kaibel.calibration.fit import fit_column
from kaibel.calibration.run_arrays import boiling_for_s, elapsed_s, rows_of, temperatures_c
from kaibel.estimator.estimate import Estimate
from kaibel.estimator.estimator import Estimator
from kaibel.estimator.offline.recorded_runs import RecordedData, estimate_run
from kaibel.estimator.offline.validation import Comparison, compare
from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig
from kaibel.plant.tags import purity_tag, sd_tag

_HELD_OUT_SHARE, _LEAST_HELD_OUT_S, _LEAST_BOILING_S = 0.15, 1200.0, 2 * 3600.0
_SETTLING = timedelta(minutes=5)
_EVERY_S = 30.0


class Prediction(NamedTuple):
    """What the estimator gives for a run from one rig file, when it is given no samples."""

    hours: Array
    purities: Array
    """By time and product, as `purities_sd` is."""
    purities_sd: Array
    residuals_k: Array
    """By time and sensor: the reading, less the model's temperature and the file's offset."""
    comparisons: list[Comparison]

    @property
    def rms_k(self) -> float:
        return float(np.sqrt(np.nanmean(self.residuals_k**2)))

    @property
    def rms_purity(self) -> float | None:
        residuals = [comparison.residual for comparison in self.comparisons]
        return float(np.sqrt(np.mean(np.square(residuals)))) if residuals else None


class HeldOutCheck(NamedTuple):
    run: RecordedData
    before: Prediction
    after: Prediction


def check_on_held_out(rig: Rig, runs: Sequence[RecordedData]) -> HeldOutCheck | None:
    """Fit all but the end of the last run, and predict that. None if there is too little."""
    *earlier, last = sorted(runs, key=lambda run: run.times[0])
    if not len(boiling := np.flatnonzero(boiling_for_s(rig, last))):
        return None
    times_s = elapsed_s(last)
    boiling_s = times_s[boiling[-1]] - times_s[boiling[0]]
    if boiling_s < (2 * _LEAST_HELD_OUT_S if earlier else _LEAST_BOILING_S):
        return None
    start_s = times_s[boiling[-1]] - max(_HELD_OUT_SHARE * boiling_s, _LEAST_HELD_OUT_S)
    start = int(np.searchsorted(times_s, start_s))
    fitted = fit_column(rig, [*earlier, rows_of(last, slice(start))]).rig
    run = rows_of(last, slice(start, boiling[-1] + 1))
    before, after = (predict(one, run) for one in (rig, fitted))
    return HeldOutCheck(run, before, after) if len(before.hours) and len(after.hours) else None


def predict(
    rig: Rig, run: RecordedData, progress: Callable[[float], None] = lambda share: None
) -> Prediction:
    stages, tags = list(rig.temperature_stages.values()), [*map(purity_tag, rig.products)]
    readings_c = temperatures_c(rig, run) - list(rig.offsets_k.values())
    results = estimate_run(Estimator(rig), RecordedData(run.times, run.columns), progress)
    samples, comparisons = sorted(run.own_samples, key=lambda sample: sample.drawn), []
    rows: list[list[float]] = []
    for time, celsius, result in zip(run.times, readings_c, results, strict=True):
        due = [sample for sample in samples if sample.drawn <= time]
        samples = samples[len(due) :]
        if not isinstance(result, Estimate) or result.doubt or time < run.times[0] + _SETTLING:
            continue
        for sample in due:
            if (tag := purity_tag(sample.stream)) in tags:
                value, sd = result.values[tag], result.values[sd_tag(tag)]
                comparisons.append(compare(rig, sample, "stored", value, sd))
        if not rows or result.time_s >= 3600 * rows[-1][0] + _EVERY_S:
            values = [result.values[tag] for tag in (*tags, *map(sd_tag, tags))]
            rows.append([result.time_s / 3600, *values, *celsius - result.temperatures_c[stages]])
    table = np.array(rows).reshape(-1, 1 + 2 * len(tags) + len(stages))
    hours, purities, sds, residuals = np.split(table, [1, 1 + len(tags), 1 + 2 * len(tags)], axis=1)
    return Prediction(hours[:, 0], purities, sds, residuals, [c for c in comparisons if c])
