"""The stage model's compiled equations, and views of its state vector."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csc_array

from kaibel.plant.arrays import Array
from kaibel.plant.model.compiled import Compiled
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import has_full_physics, write_equations
from kaibel.plant.model.layout import Layout
from kaibel.plant.model.sparse_lu import Factors, Pattern
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import PRESSURE
from kaibel.plant.thermodynamics.properties import Properties
from kaibel.plant.thermodynamics.vle import ZERO_CELSIUS_K, BubblePoint, Expression


class Flows(NamedTuple):
    """In mol/min."""

    liquid: Array
    """Leaving each stage."""
    vapour: Array
    products: dict[str, float]


class ColumnModel:
    """An instance of the stage model. It must not be shared between threads.

    It holds no state. A state is a vector of the unknowns in `kaibel.plant.model.equations`.
    `full_physics` gives it the energy balance and the hydraulics even if the rig file has neither,
    so that their conditions can be changed.
    """

    def __init__(self, rig: Rig, full_physics: bool = False) -> None:
        self.rig, self.full_physics = rig, full_physics or has_full_physics(rig)
        self.layout = Layout(rig)
        self.components = len(rig.mixture.components)
        self.differential = self.layout.count * self.components
        """The first this many unknowns have a time derivative."""
        common = 2 * self.differential + self.layout.count + self.components + 1
        self.size = common + self.full_physics * (self.layout.count + len(rig.column.vapour_splits))
        self._own_flows = slice(common, self.size)
        self.purity_places = {
            name: (stage, rig.mixture.components.index(rig.products[name].component))
            for name, stage in self.layout.product_stages.items()
        }
        self._functions = _functions_for(_Structure(rig, self.full_physics))
        self._right_side = Compiled(self._functions.right_side)
        self._solved = Compiled(self._functions.solved)
        self._by_state = Compiled(self._functions.by_state)
        self._flows = Compiled(self._functions.flows)

    def right_side(self, state: Array, conditions: Conditions) -> Array:
        return self._right_side(state, conditions.vector)

    def with_solved_flows(self, state: Array, conditions: Conditions) -> tuple[Array, Array]:
        """The state with the vapour flows that these conditions give, and its right-hand side.

        Vapour responds at once, and Newton's method is slow to find where it starts and stops.
        """
        right_side = self._solved(state, conditions.vector)
        if self.full_physics:
            state = state.copy()
            state[self._own_flows], right_side[self._own_flows] = right_side[self._own_flows], 0.0
        return state, right_side

    def jacobian(self, state: Array, conditions: Conditions) -> "csc_array[np.float64]":
        return self._by_state.matrix(state, conditions.vector)

    def implicit(
        self, state: Array, conditions: Conditions, step_s: float
    ) -> "csc_array[np.float64]":
        """M / h - J, where M marks the differential unknowns."""
        matrix = self.jacobian(state, conditions)
        matrix.data *= -1
        matrix.data[self._functions.mass_places] += 1 / step_s
        return matrix

    def factors(self, state: Array, conditions: Conditions, inertia: Array | float) -> Factors:
        """The LU factors of `inertia` - J. That is 1 / h, or a block for each stage's moles."""
        entries, functions = self._by_state(state, conditions.vector), self._functions
        entries *= -1
        entries[functions.block_places if np.ndim(inertia) else functions.mass_places] += inertia
        return functions.pattern.factorise(entries)

    def input_jacobian(self, state: Array, conditions: Conditions) -> Array:
        """The first columns of `condition_jacobian`: those of the outputs and vapour splits."""
        return self._by_input.dense(state, conditions.vector)

    def condition_jacobian(self, state: Array, conditions: Conditions) -> "csc_array[np.float64]":
        return self._by_condition.matrix(state, conditions.vector)

    def prepare_derivatives(self) -> None:
        """Differentiate now. Left until the first use, that could delay a scan."""
        _ = self._by_condition, self._by_input

    @cached_property
    def _by_input(self) -> Compiled:
        return Compiled(self._functions.by_input)

    @cached_property
    def _by_condition(self) -> Compiled:
        return Compiled(self._functions.by_condition)

    @cached_property
    def bubble_point(self) -> BubblePoint:
        return BubblePoint(self.rig.mixture, self.rig.column.pressure_kpa)

    @cached_property
    def properties(self) -> Properties:
        return Properties(self.rig.mixture, self.rig.column.pressure_kpa)

    def moles(self, state: Array) -> Array:
        """A view of the state's moles, by stage and component."""
        return state[: self.differential].reshape(-1, self.components)

    def fractions(self, state: Array) -> Array:
        moles = self.moles(state)
        holdups: Array = moles.sum(axis=1, keepdims=True)
        return moles / holdups

    def temperatures_c(self, state: Array) -> Array:
        return state[self.differential : self.differential + self.layout.count] - ZERO_CELSIUS_K

    def purities(self, state: Array) -> dict[str, float]:
        fractions = self.fractions(state)
        return {name: float(fractions[place]) for name, place in self.purity_places.items()}

    def level_percent(self, state: Array, celsius: float | None = None) -> float:
        """`celsius` is the reboiler's temperature, if it is not boiling."""
        reboiler, moles = self.rig.column.reboiler, self.moles(state)[-1]
        if reboiler.volume_l is None:
            return float(moles.sum()) * reboiler.level_percent / reboiler.holdup_mol
        kelvin = state.item(self.differential + self.layout.reboiler)
        kelvin = kelvin if celsius is None else celsius + ZERO_CELSIUS_K
        return 100 * self.properties.volume_l(moles, kelvin) / reboiler.volume_l

    def flows(self, state: Array, conditions: Conditions) -> Flows:
        count = self.layout.count
        flows = self._flows(state, conditions.vector)
        products = dict(zip(self.rig.products, flows[3 * count :].tolist(), strict=True))
        return Flows(flows[:count], flows[count : 2 * count], products)

    def pressures_kpa(self, state: Array, conditions: Conditions) -> Array:
        return self._flows(state, conditions.vector)[2 * self.layout.count : 3 * self.layout.count]

    def vapour_splits(self, state: Array, conditions: Conditions) -> dict[str, float]:
        """Each split as it is, which the liquid load may have moved from its setting."""
        names = self.rig.column.vapour_splits
        if not self.full_physics:
            return {name: conditions.scalar(name) for name in names}
        return dict(zip(names, state[self.size - len(names) :].tolist(), strict=True))

    def state_from(self, fractions: Array, conditions: Conditions) -> Array:
        """A state with every stage at its stated holdup and at the given liquid's bubble point.

        The feed's flash starts from its bubble point, and settles within the first few steps.
        """
        x = np.broadcast_to(fractions, (self.layout.count, self.components))
        liquids = np.vstack([x, conditions["feed.composition"]])
        celsius, ratios = self.bubble_point(liquids, conditions.scalar("pressure"))
        kelvin, y = celsius + ZERO_CELSIUS_K, x * ratios[:-1]
        moles = x * conditions["stage.holdup_mol"][:, None]
        parts = [moles.ravel(), kelvin[:-1], y.ravel(), np.log(ratios[-1]), kelvin[-1:]]
        state = np.concatenate([*parts, np.zeros(self.size - self._own_flows.start)])
        return self.with_solved_flows(state, conditions)[0]


class _Structure:
    """A cache key that compares rigs by the values that are built into their equations."""

    def __init__(self, rig: Rig, full_physics: bool) -> None:
        self.rig, self.full_physics = rig, full_physics
        layout = Layout(rig)
        self._key = repr(
            (
                rig.mixture,
                list(rig.products),
                vars(layout),
                (rig.nominal_outputs, rig.column.vapour_splits),
                (rig.feed.q, rig.column.pressure_kpa, full_physics),
            )
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Structure) and self._key == other._key


class _Functions:
    def __init__(self, structure: _Structure) -> None:
        layout = Layout(structure.rig)
        self._equations = equations = write_equations(structure.rig, layout, structure.full_physics)
        self._right_side = ca.densify(ca.cse(equations.right_side))
        self.right_side = self._function(self._right_side)
        self.solved = self.right_side
        """The right-hand side at the solved flows, with those in the place of their residuals."""
        if own := (flows := equations.solved_flows).numel():
            others = ca.substitute(equations.right_side[:-own], equations.unknowns[-own:], flows)
            self.solved = self._function(ca.densify(ca.cse(ca.vertcat(others, flows))))
        # A vapour split's row is dense, and differentiating it apart is several times faster.
        dense = len(structure.rig.column.vapour_splits) * structure.full_physics
        size = self._right_side.numel()
        self._parts = ca.vertsplit(self._right_side, [0, size - dense, size])
        by_state, count = self._jacobian(equations.unknowns), len(structure.rig.mixture.components)
        blocks = [ca.Sparsity.dense(count, count)] * layout.count
        inertia = ca.diagcat(*blocks, ca.Sparsity.diag(size - count * layout.count))
        by_state = ca.project(by_state, by_state.sparsity() + inertia)
        self.by_state = self._function(by_state)
        rows, columns = map(np.array, by_state.sparsity().get_triplet())
        self.pattern = Pattern(rows, columns)
        in_block = (rows // count == columns // count) & (rows // count < layout.count)
        self.block_places = np.flatnonzero(in_block).reshape(-1, count, count).transpose(0, 2, 1)
        self.mass_places = np.flatnonzero(in_block & (rows == columns))
        flows = (equations.liquid, equations.vapour, equations.pressures, equations.products)
        self.flows = self._function(ca.densify(ca.vertcat(*flows)))
        self._inputs = Conditions(structure.rig).slices[PRESSURE].start

    @cached_property
    def by_condition(self) -> ca.Function:
        return self._function(self._jacobian(self._equations.conditions))

    @cached_property
    def by_input(self) -> ca.Function:
        return self._function(self._jacobian(self._equations.conditions[: self._inputs]))

    def _jacobian(self, by: Expression) -> Expression:
        return ca.vertcat(*(ca.jacobian(part, by) for part in self._parts if part.numel()))

    def _function(self, result: Expression) -> ca.Function:
        return ca.Function("f", [self._equations.unknowns, self._equations.conditions], [result])


# Differentiating takes a moment, and the functions hold no state, so instances share them.
_functions_for = lru_cache(maxsize=8)(_Functions)
