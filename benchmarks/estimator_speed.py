"""The estimator beside a plain dense extended Kalman filter: same model, parameters and runs.

    python -m benchmarks.estimator_speed [--runs 4] [--cache DIR]

An update is all the work for one period of five readings. Times are processor time on one core.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lu_factor, lu_solve
from threadpoolctl import threadpool_limits

from benchmarks.estimator_trials import FIRST_SEED, JUDGED_EVERY_S, SETTLING_S, print_row, recording
from kaibel.estimator.estimator import Estimator
from kaibel.estimator.kalman.initialisation import Initialiser
from kaibel.estimator.kalman.tracker import Tracker
from kaibel.estimator.parameters import Parameters
from kaibel.estimator.resampling import Resampler, Step
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.integrator import Integrator
from kaibel.plant.rig import Rig, load_rig
from kaibel.plant.tags import purity_tag

RUN_S = 3600
MIXING_PER_ROOT_S = 3e-3
NOISE_K = 0.05


class DenseFilter:
    """The textbook filter: every period, it linearises at its own estimate with dense matrices.

    Its vector is the moles, then the parameters. It is given the estimator's own first profile.
    """

    def __init__(self, rig: Rig) -> None:
        self.model = ColumnModel(rig, full_physics=True)
        self.parameters, self.window = Parameters(rig), Resampler(rig)
        self.starter, self.integrator = (
            Initialiser(self.model, self.parameters),
            Integrator(self.model),
        )
        self.state = None

    def add(self, time_s: float, values: dict[str, float]) -> None:
        if (step := self.window.add(time_s, values)) is None:
            return
        if self.state is None:
            self.start(step)
        else:
            self.predict(step)
            self.correct(step)

    def start(self, step: Step) -> None:
        parameters, moles = self.parameters, self.model.differential
        tracker = Tracker(self.starter, parameters.prior, step)
        self.state, self.values = tracker.kalman.state, tracker.kalman.values
        self.heater_kw = step.inputs["heater"]
        self.wander = parameters.variance_per_s.copy()
        prior = parameters.prior.covariance.diagonal().copy()
        self.wander[parameters.weather] = prior[parameters.weather] = 0  # there is a barometer
        self.covariance = np.diag(np.concatenate([np.zeros(moles), prior]))
        for _ in range(4):
            self.predict_covariance(tracker.kalman.conditions, 300.0)

    def predict(self, step: Step) -> None:
        settings = self.model.rig.estimator
        share = settings.period_s / (settings.period_s + settings.heater_lag_s)
        self.heater_kw += share * (step.inputs["heater"] - self.heater_kw)
        inputs = step.inputs | {"heater": self.heater_kw}
        level = inputs.pop("level") / self.model.rig.column.reboiler.level_percent
        given = self.starter.stated.changed(inputs)
        given["stage.holdup_mol"][-1] *= level
        conditions = self.parameters.apply(given, self.parameters.effect(self.values))
        self.state = self.integrator.step(self.state, conditions, settings.period_s)
        self.predict_covariance(conditions, settings.period_s)

    def predict_covariance(self, conditions, step_s: float) -> None:
        model, parameters, moles = self.model, self.parameters, self.model.differential
        by_state = model.jacobian(self.state, conditions).toarray()
        by_parameter = np.zeros((model.size, parameters.count))
        by_condition = model.condition_jacobian(self.state, conditions).toarray()
        by_parameter[:, parameters.modelled] = by_condition @ parameters.directions(conditions)
        by_vector = np.hstack([by_state[:, :moles], by_parameter])
        algebraic = -lu_solve(lu_factor(by_state[moles:, moles:]), by_vector[moles:])
        rates = by_vector[:moles] + by_state[:moles, moles:] @ algebraic
        self.sensitivity = algebraic[self.starter.stages]
        self.sensitivity[:, -len(self.sensitivity) :] = np.eye(len(self.sensitivity))

        implicit = np.eye(moles + parameters.count)
        implicit[:moles] -= step_s * rates
        transition = np.linalg.inv(implicit)
        x, holdup = model.fractions(self.state), model.moles(self.state).sum(axis=1)
        holdup[-1] = holdup[:-1].mean()
        swaps = x[:, :, None] * (np.eye(model.components) - x[:, None, :])
        places = np.arange(moles).reshape(x.shape)
        variance = step_s * (MIXING_PER_ROOT_S * holdup[:, None, None]) ** 2
        self.covariance[places[:, :, None], places[:, None, :]] += variance * swaps
        self.covariance[moles:, moles:] += np.diag(step_s * self.wander)
        self.covariance = transition @ self.covariance @ transition.T

    def correct(self, step: Step) -> None:
        model, count = self.model, self.model.differential
        expected_c = model.temperatures_c(self.state)[self.starter.stages]
        innovation = step.celsius - expected_c - self.values[self.parameters.offsets]
        cross = self.sensitivity @ self.covariance
        factors = cho_factor(cross @ self.sensitivity.T + NOISE_K**2 * np.eye(len(innovation)))
        gain = cho_solve(factors, cross).T
        self.covariance -= gain @ cross
        self.covariance = (self.covariance + self.covariance.T) / 2
        change, moles = gain @ innovation, self.state[:count]
        moles[:] = np.maximum(moles + change[:count], 0.3 * moles)
        self.values = self.parameters.feasible(self.values + change[count:])

    def purities(self) -> list[float]:
        return list(self.model.purities(self.state).values())


class Ours(Estimator):
    def purities(self) -> list[float]:
        return [self.latest.values[purity_tag(product)] for product in self.rig.products]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--cache", type=Path, help="a directory that keeps the simulated runs")
    arguments = parser.parse_args()
    rig = load_rig("pilot")
    runs = [recording(FIRST_SEED + n, "upsets", arguments.cache) for n in range(arguments.runs)]
    print_row("Filter", "ms an update", "Its start included", *rig.products)
    print("|---" * (len(rig.products) + 3) + "|")
    for name, kind in {"kaibel": Ours, "Plain dense EKF": DenseFilter}.items():
        errors, starting_s, running_s = [], 0.0, 0.0
        for run in runs:
            estimator, began_s = kind(rig), time.process_time()
            for time_s, row in enumerate(run.rows[:RUN_S]):
                estimator.add(time_s, row)
                if time_s == SETTLING_S:
                    starting_s += time.process_time() - began_s
                    began_s = time.process_time()
                if time_s >= SETTLING_S and not time_s % JUDGED_EVERY_S:
                    errors.append(estimator.purities() - run.purities[time_s])
            running_s += time.process_time() - began_s
        per_update = 1000 * rig.estimator.period_s / len(runs)
        times_ms = (running_s / (RUN_S - SETTLING_S), (starting_s + running_s) / RUN_S)
        cells = [f"{per_update * value:.2f}" for value in times_ms]
        cells += [f"{rms:.4f}" for rms in np.sqrt(np.mean(np.square(errors), axis=0))]
        print_row(name, *cells)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
