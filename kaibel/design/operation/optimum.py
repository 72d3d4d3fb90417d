"""The least boil-up that meets the purity limits.

Equation 1 of Strandberg and Skogestad, "Stabilizing control of an integrated 4-product Kaibel
column". IPOPT solves the stage model's equations and the optimum together.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from kaibel.design.column_rigs import drawing_flows
from kaibel.design.shortcut.feed import check_range
from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import write_equations
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER
from kaibel.plant.steady import SteadyState, solve_steady
from kaibel.plant.thermodynamics.vle import ZERO_CELSIUS_K

_SPLIT_MARGIN = 1e-4
"""No split closes fully, which would leave a section without flow."""
_UNDERSHOOT = 1e-3
"""How far a component's moles may go below zero, as a share of the stage's holdup.

A bound at zero would make the barrier term large for every trace component.
"""
_PURITY_TOLERANCE = 1e-5
_DRAW_CORRECTIONS = 2
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "max_iter": 300,
    "mu_init": 1e-5,
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
}


class NoOptimumError(InputError):
    """No operating point was found that meets the limits. The search is local."""


@dataclass(frozen=True)
class Optimum:
    steady: SteadyState
    price: dict[str, float]
    """By product: the rise in boil-up, in mol/min, for each unit of rise in its purity limit."""

    @property
    def boilup(self) -> float:
        """The boil-up in mol/min."""
        return float(self.steady.flows.vapour[-1])


class Optimiser:
    """Built once for a rig and then solved for any conditions; one thread per instance.

    Sections named in `total_reflux` are kept without net flow.
    """

    def __init__(self, rig: Rig, total_reflux: Collection[str] = ()) -> None:
        self.rig, self.model = rig, ColumnModel(rig)
        self._inputs = [HEATER, *rig.funnel_tags, *rig.column.vapour_splits]
        model, layout, slices = self.model, self.model.layout, Conditions(rig).slices
        equations = write_equations(rig, layout, smooth=True)
        places = [slices[name].start for name in self._inputs]
        self._given = np.setdiff1d(np.arange(equations.conditions.numel()), places)
        moles = ca.reshape(equations.unknowns[: model.differential], model.components, -1)
        purities = [moles[i, s] / ca.sum1(moles[:, s]) for s, i in model.purity_places.values()]
        idle = [
            equations.vapour[layout.ranges[name][0]] - equations.liquid[layout.ranges[name][-1]]
            for name in total_reflux
        ]
        per_minute = np.where(np.arange(model.size) < model.differential, 60.0, 1.0)
        balances = ca.vertcat(ca.DM(per_minute) * equations.right_side, *idle)
        self._balances = balances.numel()
        problem = {
            "x": ca.vertcat(equations.unknowns, equations.conditions[places]),
            "p": equations.conditions[self._given.tolist()],
            "f": equations.vapour[layout.reboiler],
            "g": ca.cse(ca.vertcat(balances, *purities, equations.liquid[layout.reboiler])),
        }
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self._solver = ca.nlpsol("least_boilup", "ipopt", problem, quiet | {"ipopt": _IPOPT})

    def least_boilup(
        self,
        conditions: Conditions | None = None,
        *,
        limits: Mapping[str, float] | None = None,
        free: Collection[str] | None = None,
        held_c: Mapping[int, float] | None = None,
        max_heater_kw: float | None = None,
        start: SteadyState | None = None,
    ) -> Optimum:
        """Moves the heater and the splits in `free`, which are the funnels unless given.

        `limits` replace the rig's least purities, by product. `held_c` fixes temperatures, by
        stage. `start` is a nearby steady state, such as an earlier optimum's. All else is as in
        `conditions`, which are the rig's unless given. Raises `NoOptimumError`.
        """
        rig = self.rig
        given = Conditions(rig) if conditions is None else conditions
        least = self._limits(limits or {})
        moved = [HEATER, *(rig.funnel_tags if free is None else free)]
        if unknown := set(moved) - set(self._inputs):
            raise InputError(f"{', '.join(sorted(unknown))} is no funnel or vapour split")
        most_kw = rig.actuators[HEATER].max if max_heater_kw is None else max_heater_kw
        bounds = self._bounds(given, moved, held_c or {}, most_kw)
        optimum = self._solve(given, least, bounds, start or self._cold_start(given, moved))
        if optimum is None:
            wanted = ", ".join(f"{name} {limit:g}" for name, limit in least.items())
            raise NoOptimumError(
                f"found no operating point with purities of {wanted} within {most_kw:g} kW; "
                "lower a limit or the feed, or let the vapour split move"
            )
        return optimum

    def hold(
        self, conditions: Conditions, held_c: Mapping[int, float], start: SteadyState
    ) -> SteadyState | None:
        """The steady state at the given heat with each funnel holding a temperature, or None."""
        bounds = self._bounds(conditions, self.rig.funnel_tags, held_c, 0.0)
        held = self._solve(conditions, dict.fromkeys(self.rig.products, -np.inf), bounds, start)
        return held.steady if held else None

    def _solve(
        self,
        given: Conditions,
        least: dict[str, float],
        bounds: tuple[Array, Array],
        start: SteadyState,
    ) -> Optimum | None:
        model, (low, high) = self.model, bounds
        solution = self._solver(
            x0=np.concatenate([start.state, [start.conditions.scalar(n) for n in self._inputs]]),
            p=given.changed({"column.level_is_held": 1.0}).vector[self._given],
            lbx=low,
            ubx=high,
            lbg=np.concatenate([np.zeros(self._balances), list(least.values()), [0.0]]),
            ubg=np.concatenate([np.zeros(self._balances), np.full(len(least) + 1, np.inf)]),
        )
        if not self._solver.stats()["success"]:
            return None
        state, inputs = np.split(np.clip(np.array(solution["x"]).ravel(), low, high), [model.size])
        np.maximum(model.moles(state), 0, out=model.moles(state))
        best = given.changed(dict(zip(self._inputs, inputs, strict=True)))
        # The result is what the steady-state solver gives for these outputs, not IPOPT's state.
        steady = solve_steady(model, best, state)
        if any(steady.purity[name] < least[name] - _PURITY_TOLERANCE for name in least):
            return None
        prices = -np.array(solution["lam_g"]).ravel()[self._balances : -1]
        return Optimum(steady, dict(zip(least, prices.tolist(), strict=True)))

    def _limits(self, changed: Mapping[str, float]) -> dict[str, float]:
        limits = self.rig.purity_limits
        for name, limit in changed.items():
            if name not in limits:
                raise InputError(f"`{name}` is no product; choose from {', '.join(limits)}")
            check_range(f"the purity of {name}", limit, 0, 1)
        return limits | dict(changed)

    def _bounds(
        self, given: Conditions, moved: list[str], held_c: Mapping[int, float], most_kw: float
    ) -> tuple[Array, Array]:
        model = self.model
        low, high = np.full((2, model.size + len(self._inputs)), [[-np.inf], [np.inf]])
        model.moles(low)[:] = -_UNDERSHOOT * given["stage.holdup_mol"][:, None]
        for stage, celsius in held_c.items():
            check_range("a held stage", stage, 0, model.layout.reboiler)
            place = model.differential + stage
            low[place] = high[place] = celsius + ZERO_CELSIUS_K
        for place, name in enumerate(self._inputs, model.size):
            if name not in moved:
                low[place] = high[place] = given.scalar(name)
            elif name == HEATER:
                low[place], high[place] = 0.0, most_kw
            else:
                most = self.rig.actuators[name].max if name in self.rig.actuators else 1.0
                low[place], high[place] = _SPLIT_MARGIN, min(most, 1 - _SPLIT_MARGIN)
        return low, high

    def _cold_start(self, given: Conditions, moved: list[str]) -> SteadyState:
        """A first guess: the usual heat for this feed, with each key component fully drawn."""
        rig, feed = self.rig, given.scalar(FEED)
        usual = rig.operating_outputs
        heater = usual[HEATER] * feed / (usual[FEED] or 1.0) + given["stage.heat_loss_kw"].sum()
        shares = np.array(
            [given["feed.composition"][i] for _, i in self.model.purity_places.values()]
        )
        flows = dict(zip(rig.products, feed * shares / (shares.sum() or 1.0), strict=True))
        drawing = drawing_flows(rig, given.changed({HEATER: heater}), flows)
        steady = solve_steady(self.model, given.changed({name: drawing[name] for name in moved}))
        # Those funnels are for constant molar flow, and the profile is very sensitive to them.
        for _ in range(_DRAW_CORRECTIONS * self.model.full_physics):
            drawn = steady.flows.products
            corrected = {
                tag: min(steady.outputs[tag] * flows[name] / drawn[name], 1 - _SPLIT_MARGIN)
                for tag, name in rig.draw_tags.items()
                if tag in moved and drawn[name] > 0
            }
            steady = solve_steady(self.model, steady.conditions.changed(corrected), steady.state)
        return steady
