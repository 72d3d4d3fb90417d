"""Steady states of the stage model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import inf

import numpy as np

from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.model.column import ColumnModel, Flows
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import steady_flows
from kaibel.plant.model.integrator import implicit_matrix
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER

_TOLERANCE = 1e-13
_MAX_ITERATIONS = 2000
_LONGEST_STEP_S = 1e14
_NO_FLOW_MOL_MIN = 1e-7

Flow = list[float] | Array
"""By stage, in mol/min."""


class NoSteadyStateError(InputError):
    """The column cannot settle with these flows; the message says why."""


@dataclass(frozen=True)
class SteadyState:
    model: ColumnModel
    conditions: Conditions
    """The given conditions, with the bottoms pump set to close the mass balance."""
    state: Array

    @property
    def purity(self) -> dict[str, float]:
        return self.model.purities(self.state)

    @property
    def temperature(self) -> dict[str, float]:
        """°C at each sensor."""
        celsius = self.model.temperatures_c(self.state)
        return {tag: float(celsius[s]) for tag, s in self.model.rig.temperature_stages.items()}

    @property
    def fractions(self) -> Array:
        """Liquid mole fractions by stage and component; stage 0 is the condenser."""
        return self.model.fractions(self.state)

    @property
    def flows(self) -> Flows:
        return self.model.flows(self.state, self.conditions)

    @property
    def outputs(self) -> dict[str, float]:
        return {tag: self.conditions.scalar(tag) for tag in self.model.rig.actuators}


def steady_state(rig: Rig, outputs: Mapping[str, float] | None = None) -> SteadyState:
    """The steady state with the level held. Outputs that are not given are nominal."""
    return solve_steady(ColumnModel(rig), Conditions(rig).changed(outputs or {}))


def operating_point(rig: Rig) -> SteadyState:
    """The steady state at the operating outputs. It is cached, since many parts start there."""
    conditions = Conditions(rig).changed(rig.operating_outputs)
    return solve_steady(ColumnModel(rig), conditions, _operating_state(rig).copy())


@lru_cache(maxsize=8)
def _operating_state(rig: Rig) -> Array:
    return steady_state(rig, rig.operating_outputs).state


def solve_steady(
    model: ColumnModel, conditions: Conditions, guess: Array | None = None
) -> SteadyState:
    """Pseudo-transient continuation (Kelley and Keyes, SIAM J. Numer. Anal. 35, 508).

    Implicit steps follow the column's own path from a column full of feed, and lengthen until
    they are Newton's method, so no good guess is needed.
    """
    if conditions.scalar(FEED) <= 0:
        raise NoSteadyStateError(
            "with no feed, the steady state depends on what the reboiler was charged with"
        )
    simple_flows = steady_flows(model.rig, model.layout, conditions)
    if not model.full_physics:
        _closing_bottoms(model, conditions, *simple_flows)
    held = conditions.changed({"column.level_is_held": 1.0})
    cold = model.state_from(conditions["feed.composition"], held)
    state, step_s = (cold, 1.0) if guess is None else (guess, 1e4)
    throughput = 1 + model.flows(cold, held).vapour.max() + conditions.scalar(FEED)
    for _ in range(_MAX_ITERATIONS):
        state, right_side = model.with_solved_flows(state, held)
        if np.abs(right_side).max() < _TOLERANCE * throughput:
            flows = model.flows(state, held)[:2] if model.full_physics else simple_flows
            bottoms = _closing_bottoms(model, conditions, *flows)
            return SteadyState(model, conditions.changed({BOTTOMS: bottoms}), state)
        change = implicit_matrix(model, state, held, step_s).solve(right_side)
        moles = model.moles(state)
        holdup = moles.sum(axis=1, keepdims=True)
        move = np.abs(model.moles(change) / holdup).max()
        undershoot = -((moles + model.moles(change)) / holdup).min()
        if not (move < 0.3 and undershoot < 0.02):
            step_s /= 4
            continue
        floor = 0.01 * moles
        state = state + change
        np.maximum(model.moles(state), floor, out=model.moles(state))
        step_s = min(step_s * float(np.clip(0.1 / max(move, 1e-9), 0.7, 5)), _LONGEST_STEP_S)
    _closing_bottoms(model, conditions, *simple_flows)
    if conditions.scalar(HEATER) > (flooding_kw := model.rig.column.flooding_kw or inf):
        raise NoSteadyStateError(f"the packing floods above {flooding_kw:g} kW; use less heat")
    raise NoSteadyStateError("the steady-state solver did not converge for these flows")


def _closing_bottoms(
    model: ColumnModel, conditions: Conditions, liquid: Flow, vapour: Flow
) -> float:
    """The bottoms flow that closes the balance, if the flows are possible at all."""
    layout, feed = model.layout, conditions.scalar(FEED)
    bottoms = float(liquid[layout.reboiler])
    if bottoms < -_NO_FLOW_MOL_MIN:
        raise NoSteadyStateError(
            f"impossible flows: the funnels draw {feed - bottoms:.4g} mol/min from a feed of "
            f"{feed:.4g}, so the reboiler would run dry; draw less, heat less or feed more"
        )
    for name, stages in layout.ranges.items():
        if any(liquid[stage] + vapour[stage] < _NO_FLOW_MOL_MIN for stage in stages):
            raise NoSteadyStateError(
                f"impossible flows: neither liquid nor vapour passes `{name}`, "
                "so its composition is not determined"
            )
    return max(bottoms, 0.0)
