"""Proposes PI settings from the step tests of a run."""

from dataclasses import dataclass
from math import inf

import numpy as np

from kaibel.control.regulatory.pi import Tuning
from kaibel.control.regulatory.simc import StepModel, fit_step_model, rounded, simc_tuning
from kaibel.experiments.records.record import Mark, Record
from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import LEVEL

_LEAST_POINTS = 5
_LEAST_SIGNAL_TO_NOISE = 5.0
_MOST_MISFIT = 0.25
"""The residual's RMS, over the response's."""
_INTEGRATING_LAG = 5.0
"""A lag of this many times the test's length cannot be told from an integrator."""


@dataclass(frozen=True)
class Proposal:
    loop: str
    sensor: str
    size: float
    present: Tuning
    """The loop's tuning at the time of the test."""
    times_s: Array
    """The times since the step; those of the baseline are negative."""
    change: Array
    """The change in the measurement from its baseline."""
    model: StepModel | None = None
    misfit: float = 0.0
    tuning: Tuning | None = None
    """None if the test cannot be trusted."""
    objection: str = ""

    @property
    def fitted(self) -> Array:
        return self.size * self.model.response(self.times_s) if self.model else 0 * self.times_s

    @property
    def model_text(self) -> str:
        if (model := self.model) is None:
            return ""
        delay = f"delay {model.delay_s:.0f} s"
        if model.lag_s == inf:
            return f"integrating, {model.slope:.3g} per s, {delay}"
        return f"gain {model.slope * model.lag_s:.3g}, lag {model.lag_s:.0f} s, {delay}"


def proposals_of(record: Record, closed_loop_time_s: float | None = None) -> list[Proposal]:
    """A proposal for each step test. SIMC's closed-loop time is by default the rig file's."""
    if closed_loop_time_s is not None and not 1 <= closed_loop_time_s <= 1e5:
        raise InputError(
            f"the closed-loop time must be from 1 to 100000 s, not {closed_loop_time_s:g}"
        )
    tests = [mark for mark in record.info.marks if mark.kind == "step_test"]
    return [_propose(record, mark, closed_loop_time_s) for mark in tests]


def _propose(record: Record, mark: Mark, closed_loop_time_s: float | None) -> Proposal:
    rig, measured = record.rig, record.between(mark)[mark.sensor].dropna()
    since = measured.index.to_series() - (mark.moved or mark.start)
    times_s: Array = np.array(since.dt.total_seconds(), dtype=np.float64)
    values, before = measured.to_numpy(), times_s <= 0
    present = Tuning(mark.gain, mark.integral_time_s)
    test = (mark.label, mark.sensor, mark.size, present, times_s)
    if min(before.sum(), (~before).sum()) < _LEAST_POINTS:
        return Proposal(*test, values, objection=f"too few good readings of {mark.sensor}")

    # A level in manual drifts steadily, which is no part of the response.
    is_level = mark.sensor == LEVEL
    change = values - np.polyval(
        np.polyfit(times_s[before], values[before], int(is_level)), times_s
    )
    response = change[~before]
    if np.abs(response).max() <= _LEAST_SIGNAL_TO_NOISE * change[before].std():
        objection = "the response is lost in the noise; take a larger or longer step"
        return Proposal(*test, change, objection=objection)

    model = fit_step_model(times_s[~before], response / mark.size, integrating=is_level)
    if model.lag_s > _INTEGRATING_LAG * times_s[-1]:
        model = fit_step_model(times_s[~before], response / mark.size, integrating=True)
    residual = response - mark.size * model.response(times_s[~before])
    misfit = float(np.linalg.norm(residual) / np.linalg.norm(response))
    if misfit > _MOST_MISFIT:
        return Proposal(*test, change, model, misfit, objection="no such model fits the response")
    if model.slope * present.gain < 0:
        objection = "it responds the other way than the loop assumes; was the column steady?"
        return Proposal(*test, change, model, misfit, objection=objection)
    tuning = simc_tuning(model, closed_loop_time_s or _usual_time_s(rig, is_level))
    return Proposal(*test, change, model, misfit, rounded(tuning))


def _usual_time_s(rig: Rig, is_level: bool) -> float:
    return rig.control.level_closed_loop_time_s if is_level else rig.control.closed_loop_time_s
