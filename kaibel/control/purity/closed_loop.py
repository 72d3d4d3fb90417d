"""The stage model with its temperature loops closed, in time and at steady state."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

import numpy as np

from kaibel.control.regulatory.pi import Tuning
from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.integrator import consistent_state, implicit_matrix
from kaibel.plant.model.kernels import kernel
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER
from kaibel.plant.thermodynamics.vle import ZERO_CELSIUS_K

_MAX_ITERATIONS = 25
_MAX_MOVE = 0.15
"""The largest change in one iteration, as a share of a stage's holdup."""
_LEAST_KEPT = 0.05
"""One iteration keeps at least this share of each component's moles."""
_SLOW = 0.4
"""The Jacobian is renewed if an iteration leaves more than this share of the error."""
_STEP_TOLERANCE, _STEADY_TOLERANCE = 1e-4, 1e-8
_SETTLING_STEPS_S = (60.0, 120.0, 300.0, 600.0, 1500.0, 4000.0, 1e4, 1e5)


class NoSolutionError(ArithmeticError):
    """In the model, the loops cannot hold these setpoints."""


class Point(NamedTuple):
    state: Array
    outputs: Array
    """The outputs of the loops."""
    integrals: Array


@kernel
def _take_newton_step(state: Array, change: Array, holdup: Array) -> tuple[float, float]:
    """In place. Returns the change's size relative to the holdups, and the share taken."""
    size = 0.0
    for place in range(len(holdup)):
        move = abs(change[place] / holdup[place])
        if not move < np.inf:
            return np.inf, 0.0
        size = max(size, move)
    share = _MAX_MOVE / max(size, _MAX_MOVE)
    for place in range(len(state)):
        least = _LEAST_KEPT * state[place] if place < len(holdup) else -np.inf
        state[place] = max(state[place] + share * change[place], least)
    return size, share


class _Factors:
    """Solves the linearised step: the column by sparse LU, the loops by a Schur complement."""

    def __init__(self, loops: "ClosedLoop", state: Array, conditions: Conditions, step_s: float):
        self.step_s, self._sensed = step_s, loops.sensed
        self._column = implicit_matrix(loops.model, state, conditions, step_s)
        by_condition = loops.model.input_jacobian(state, conditions)[:, loops.places]
        by_output, self.by_input = np.split(by_condition, [len(loops.sensed)], axis=1)
        self._reach = self._column.solve(by_output)
        softness = np.diag(loops.inverse_gains(step_s))
        self._loops = np.linalg.inv(softness + self._reach[self._sensed])

    def solve(self, column: Array, loops: Array) -> tuple[Array, Array]:
        """The change in the state and the outputs that removes these residuals."""
        free = self._column.solve(column)
        outputs = self._loops @ (loops - free[self._sensed])
        return free + self._reach @ outputs, outputs


class ClosedLoop:
    """Its inputs are the loops' setpoints in °C, then the heater, the feed and the vapour splits.

    Steps are implicit Euler, for the column and the PI loops alike. An infinite step is the steady
    state, at which each temperature equals its setpoint. One thread may use it.
    """

    def __init__(self, rig: Rig, stages: Mapping[str, int]) -> None:
        """`stages` has the sensor's stage for each loop's output."""
        # With the full physics, as the estimator has it, so that what that learns counts here too.
        self.model, self.outputs = ColumnModel(rig, full_physics=True), list(stages)
        self.others = [HEATER, FEED, *rig.column.vapour_splits]
        self.sensed = self.model.differential + np.array(list(stages.values()), dtype=int)
        self.conditions = Conditions(rig)
        """The conditions other than the inputs. The level must be held."""
        self.places = [self.conditions.slices[name].start for name in (*stages, *self.others)]
        self._places = np.array(self.places)
        self.gains: Array = np.ones(len(stages))
        self.integral_times_s: Array = np.ones(len(stages))
        self._stages, self._keys = np.array(list(self.model.purity_places.values())).T
        self._tunings: dict[str, Tuning] = {}
        self._factors: dict[bool, _Factors] = {}
        self.curvatures: dict[tuple[int, ...], Array] = {}
        """For each set of free inputs, the Hessian with which the next target search begins."""

    def tune(self, tunings: Mapping[str, Tuning]) -> None:
        if tunings != self._tunings:
            self._tunings, own = dict(tunings), [tunings[name] for name in self.outputs]
            self.gains = np.array([tuning.gain for tuning in own])
            self.integral_times_s = np.array([tuning.integral_time_s for tuning in own])
            self._factors.clear()

    def inverse_gains(self, step_s: float) -> Array:
        """The control error that moves each output by one unit within a step."""
        return 1 / (self.gains * (1 + step_s / self.integral_times_s))

    def point(self, state: Array, outputs: Array, inputs: Array) -> Point:
        if len(state) != self.model.size:
            state = consistent_state(self.model, state, self._given(outputs, inputs))
        return Point(state, outputs, outputs - self.gains * self._errors(state, inputs))

    def purities(self, point: Point) -> Array:
        moles = self.model.moles(point.state)
        purities: Array = moles[self._stages, self._keys] / np.add.reduce(moles[self._stages], 1)
        return purities

    def step(self, start: Point, inputs: Array, step_s: float) -> Point:
        model, is_steady = self.model, step_s == inf
        state, outputs, before = start.state.copy(), start.outputs.copy(), inf
        holdup = model.moles(state).sum(axis=1).repeat(model.components)
        softness, factors = self.inverse_gains(step_s), self._factors.get(is_steady)
        for _ in range(_MAX_ITERATIONS):
            conditions = self._given(outputs, inputs)
            if factors is None or factors.step_s != step_s:
                factors = self._factors[is_steady] = self._factorise(state, conditions, step_s)
            column = model.right_side(state, conditions)
            column[: model.differential] -= (state - start.state)[: model.differential] / step_s
            loops = self._errors(state, inputs) + softness * (start.integrals - outputs)
            change, output_change = factors.solve(column, loops)
            size, share = _take_newton_step(state, change, holdup)
            if not size < inf:
                break
            outputs += share * output_change
            if size < (_STEADY_TOLERANCE if is_steady else _STEP_TOLERANCE):
                if is_steady and not (0 < outputs.min() <= outputs.max() < 1):
                    break
                return self.point(state, outputs, inputs)
            if size > _SLOW * before or share < 1:
                factors = None
            before = size
        self._factors.pop(is_steady, None)
        raise NoSolutionError("in the model, the loops cannot hold these temperatures")

    def advance(self, start: Point, inputs: Array, step_s: float, halvings: int = 4) -> Point:
        """Take a step, and halve it if Newton's method does not converge."""
        try:
            return self.step(start, inputs, step_s)
        except NoSolutionError:
            if not halvings:
                raise
        half = self.advance(start, inputs, step_s / 2, halvings - 1)
        return self.advance(half, inputs, step_s / 2, halvings - 1)

    def settle(self, start: Point, inputs: Array) -> Point:
        """Find the steady state by following the column's own transient from `start`."""
        for step_s in _SETTLING_STEPS_S:
            start = self.advance(start, inputs, step_s)
        return self.step(start, inputs, inf)

    def responses(self, point: Point, inputs: Array, step_s: float, count: int) -> Array:
        """The purities' linearised step responses, by step, product and input."""
        model, loops = self.model, len(self.outputs)
        factors = self._factorise(point.state, self._given(point.outputs, inputs), step_s)
        self._factors[step_s == inf] = factors
        setpoints = np.eye(loops, len(inputs))
        forcing = np.hstack([np.zeros((model.size, loops)), factors.by_input])
        state, integrals = np.zeros_like(forcing), np.zeros_like(setpoints)
        softness, slopes, rows = self.inverse_gains(step_s)[:, None], self._slopes(point), []
        for _ in range(count):
            state[model.differential :] = 0
            state, outputs = factors.solve(
                forcing + state / step_s, setpoints + softness * integrals
            )
            integrals = outputs - self.gains[:, None] * (setpoints - state[self.sensed])
            rows.append(slopes @ state[: model.differential])
        return np.array(rows)

    def _factorise(self, state: Array, conditions: Conditions, step_s: float) -> _Factors:
        try:
            return _Factors(self, state, conditions, step_s)
        except (ArithmeticError, RuntimeError, np.linalg.LinAlgError):
            raise NoSolutionError("in the model, the loops' sensors say nothing new") from None

    def _slopes(self, point: Point) -> Array:
        """The derivative of each purity with respect to the moles."""
        moles = self.model.moles(point.state)
        slopes = np.zeros((len(self.model.purity_places), *moles.shape))
        for row, (stage, component) in zip(slopes, self.model.purity_places.values(), strict=True):
            holdup = moles[stage].sum()
            row[stage] = -moles[stage, component] / holdup**2
            row[stage, component] += 1 / holdup
        return slopes.reshape(len(slopes), -1)

    def _errors(self, state: Array, inputs: Array) -> Array:
        errors_k: Array = inputs[: len(self.outputs)] + ZERO_CELSIUS_K - state[self.sensed]
        return errors_k

    def _given(self, outputs: Array, inputs: Array) -> Conditions:
        self.conditions.vector.put(self._places, np.concatenate([outputs, inputs[len(outputs) :]]))
        return self.conditions
