"""Measures how well the model can follow a run's temperatures, whatever the wiring."""

from collections.abc import Iterator, Sequence

import numpy as np

from kaibel.calibration.run_arrays import boiling_for_s, elapsed_s, rows_of
from kaibel.estimator.cold_offsets import ColdOffsets
from kaibel.estimator.kalman.initialisation import Initialiser
from kaibel.estimator.kalman.tracker import Tracker
from kaibel.estimator.offline.recorded_runs import RecordedData
from kaibel.estimator.parameters import Belief, Parameters
from kaibel.estimator.resampling import Resampler, Step, required_inputs
from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.rig import Rig, override_rig

_PERIOD_S, _WARM_UP_S, _RETRY_AFTER_S = 12.0, 120.0, 300.0
_MAX_RESIDUAL_K = 3.0
"""A larger residual counts as this, as does every one while the filter has failed."""
_USUAL_K = 0.15


def misfits(residuals_k: Array) -> Array:
    """The Cauchy loss, with which a lasting residual counts for more than a large, brief one."""
    return np.nan_to_num(np.log1p((residuals_k / _USUAL_K) ** 2))


def track(rig: Rig, belief: Belief, run: RecordedData, limits: Sequence[float] = ()) -> Array:
    """By step of boiling and sensor: the reading in K, less its prediction a minute before.

    Unlike the estimator, this never starts afresh on a misfit, and it does not let a sensor's
    offset excuse one. NaN stands for no reading. It gives up at the first step at which
    the misfits so far exceed that step's limit, and all later residuals then count as the largest.
    """
    rig = override_rig(rig, {"estimator.period_s": _PERIOD_S})
    parameters = Parameters(rig)
    initialiser = Initialiser(ColumnModel(rig, full_physics=True), parameters)
    tracker, retry_at_s, total, rows = None, 0.0, 0.0, []
    for number, (step, is_continuous) in enumerate(_steps(rig, run)):
        row = np.where(np.isnan(step.celsius), np.nan, _MAX_RESIDUAL_K)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                if tracker and is_continuous:
                    tracker.take(step)
                elif step.time_s >= retry_at_s:
                    tracker = Tracker(initialiser, belief, step)
        except (ArithmeticError, ValueError, RuntimeError):
            tracker, retry_at_s = None, step.time_s + _RETRY_AFTER_S
        if tracker:
            moved_k = (tracker.kalman.belief.mean - belief.mean)[parameters.offsets]
            row = np.clip(tracker.innovations_k + moved_k, -_MAX_RESIDUAL_K, _MAX_RESIDUAL_K)
        rows.append(row)
        total += misfits(row).sum()
        if number < len(limits) and total > limits[number]:
            rows += [np.full(len(row), _MAX_RESIDUAL_K)] * (len(limits) - len(rows))
            break
    return np.array(rows).reshape(-1, len(rig.temperature_stages))


def cold_prior(rig: Rig, runs: Sequence[RecordedData]) -> Belief:
    """The rig file's prior, with the offsets from the last run that begins cold, if any does."""
    cold, parameters = ColdOffsets(rig), Parameters(rig)
    runs = sorted(runs, key=lambda run: run.times[0])
    for run in runs:
        boiling = np.flatnonzero(boiling_for_s(rig, run))
        before_s = (run.times[0] - runs[0].times[0]).total_seconds()
        for _, step in _resampled(rig, rows_of(run, slice(min(boiling, default=-1) + 1))):
            cold.add(step._replace(time_s=before_s + step.time_s))
    return cold.update(parameters, parameters.prior)


def _steps(rig: Rig, run: RecordedData) -> Iterator[tuple[Step, bool]]:
    """The steps of boiling, each with whether it follows the one before."""
    required, boiling_s, is_continuous = {*required_inputs(rig)}, boiling_for_s(rig, run), False
    plausible = Resampler(rig).plausible
    for row, step in _resampled(rig, run):
        if usable := bool(boiling_s[row] >= _WARM_UP_S) and step.inputs.keys() >= required:
            yield plausible(step), is_continuous
        is_continuous = usable


def _resampled(rig: Rig, run: RecordedData) -> Iterator[tuple[int, Step]]:
    resampler = Resampler(rig)
    for row, time_s in enumerate(elapsed_s(run).tolist()):
        if step := resampler.add(
            time_s, {t: values.item(row) for t, values in run.columns.items()}
        ):
            yield row, step
