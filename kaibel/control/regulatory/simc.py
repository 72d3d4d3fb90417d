"""PI settings from a step response, by Skogestad's SIMC rules (J. Process Control 13, 291)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from kaibel.control.regulatory.pi import Tuning
from kaibel.plant.arrays import Array


class StepModel(NamedTuple):
    """First order with delay, written so that an integrator is the case of an infinite lag."""

    slope: float
    """The initial rate of the response to a unit step, per second: gain over lag."""
    lag_s: float
    delay_s: float

    def response(self, times_s: Array) -> Array:
        elapsed_s = np.maximum(times_s - self.delay_s, 0)
        if np.isinf(self.lag_s):
            return self.slope * elapsed_s
        return -self.slope * self.lag_s * np.expm1(-elapsed_s / self.lag_s)


def fit_step_model(times_s: Array, response: Array, integrating: bool = False) -> StepModel:
    """Least squares on the response to a unit step at time zero."""
    span_s, size = float(times_s[-1]), float(response[np.abs(response).argmax()])

    def model(scaled: Array) -> StepModel:
        slope, rate, delay = scaled.tolist()
        return StepModel(
            slope * size / span_s, np.inf if integrating else span_s / rate, delay * span_s
        )

    def misfit(scaled: Array) -> Array:
        return (model(scaled).response(times_s) - response) / size

    fit = least_squares(
        misfit,
        [1.5, 1.0, 0.02],
        bounds=([-np.inf, 1e-6, 0], [np.inf, 1e3, 0.8]),
    )
    return model(fit.x)


def simc_tuning(model: StepModel, closed_loop_time_s: float) -> Tuning:
    """Skogestad's equations 23 and 24, never faster than his tight choice of τc = θ."""
    horizon_s = max(closed_loop_time_s, model.delay_s) + model.delay_s
    return Tuning(1 / (model.slope * horizon_s), min(model.lag_s, 4 * horizon_s))


def rounded(tuning: Tuning) -> Tuning:
    """To three digits, as a person would enter it."""
    return Tuning(float(f"{tuning.gain:.3g}"), float(f"{tuning.integral_time_s:.3g}"))
