"""The physical column: the stage model with a lagging heater and real temperatures."""

import math
from collections.abc import Mapping
from functools import cached_property

import casadi as ca
import numpy as np

from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.compiled import Compiled
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.disturbances import Setting, upset_values
from kaibel.plant.model.equations import HEEL, boilup_per_kw
from kaibel.plant.model.integrator import Integrator
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER
from kaibel.plant.steady import operating_point, solve_steady
from kaibel.sim.column.thermal import ThermalState
from kaibel.sim.column.unmodelled_effects import with_unmodelled_effects

IMPLICITNESS = 0.55
_DRY_SHARE = 0.02
"""What dry packing holds, as a share of its working holdup: enough to define a composition."""
_HEATER_OFF_KW = 1e-3
_LEAK_STOPS_AT = 1.1 * HEEL
"""The share of the reboiler's stated holdup that a leak leaves in it."""
OVERFLOW_PERCENT = 125.0
"""Assumed: above 100 % liquid backs up into the column's foot, and at this level it spills."""
_NEARLY_EMPTY_PERCENT = 10.0
_DRY_CAPACITY_SHARE = 0.25
"""Assumed: the empty reboiler's share of the heat capacity of the charged one."""
_DRY_COOLING_S, _QUENCH_S = 600.0, 20.0
"""Assumed: the time constants with which an overheated reboiler cools, dry and wetted."""
_NEGLIGIBLE_K = 1e-3


class Process:
    def __init__(self, rig: Rig, outputs: Mapping[str, float], cold: bool) -> None:
        self.rig = rig
        self.model = ColumnModel(rig, full_physics=rig.simulator.height_per_load > 0)
        self.conditions = with_unmodelled_effects(rig, Conditions(rig).changed(outputs))
        """An upset replaces these. The outputs in them are means over a funnel cycle."""
        self._hot_integrator = Integrator(self.model, IMPLICITNESS)
        self._cold_integrator = Integrator(self.model)
        self._thermal = ThermalState(rig)
        if cold:
            self._thermal.make_cold()
            self.state = self.model.state_from(self.conditions["feed.composition"], self.conditions)
            self.model.moles(self.state)[:-1] *= _DRY_SHARE
            if rig.column.reboiler.volume_l:
                self.model.moles(self.state)[-1] *= (
                    rig.column.reboiler.level_percent / self._level()
                )
        else:
            guess = operating_point(rig).state if outputs == rig.operating_outputs else None
            guess = guess if guess is not None and len(guess) == self.model.size else None
            steady = solve_steady(self.model, self.conditions, guess)
            self.state, self.conditions = steady.state, steady.conditions
        self._heat_kw = self.conditions.scalar(HEATER)
        self._applied = self.conditions
        self._least_heat: tuple[Conditions | None, float, float] = (None, 0.0, 0.0)
        self._level_percent = self._level()
        self._superheat_k = 0.0
        """How far the reboiler is above its liquid's temperature, when there is too little to boil.
        """
        self.spilled_mol = 0.0

    def upsets(self) -> dict[str, Setting]:
        return upset_values(self.rig, self.conditions)

    def temperatures_c(self) -> Array:
        celsius = self._thermal.temperatures_c(self.model.temperatures_c(self.state))
        if self._superheat_k:
            celsius[-1] += self._superheat_k
        return celsius

    def fractions(self) -> Array:
        return self.model.fractions(self.state)

    def level_percent(self) -> float:
        return self._level_percent

    def overhead_mol_min(self) -> float:
        """The vapour that reaches the condenser."""
        vapour = self.model.flows(self.state, self._applied).vapour
        splits = self.model.vapour_splits(self.state, self.conditions)
        return math.fsum(
            stream.share(splits) * vapour[stage]
            for stage, streams in self.model.layout.vapour.items()
            for stream in streams
            if stream.target == 0
        )

    def add_to_reboiler(self, moles: float, is_spill: bool = True) -> None:
        """Negative moles are taken out, and count as spilled unless they left as vapour."""
        reboiler_moles = self.model.moles(self.state)[-1]
        now = float(reboiler_moles.sum())
        after = max(now + moles, min(_LEAK_STOPS_AT * self.rig.column.reboiler.holdup_mol, now))
        reboiler_moles *= after / now
        if is_spill:
            self.spilled_mol += max(now - after, 0.0)
        self._level_percent = self._level()

    def advance(
        self, outputs: Mapping[str, float], funnels: Mapping[str, float], step_s: float
    ) -> None:
        """`outputs` are means; `funnels` has the share of this step that each spent energised."""
        lag_s = self.rig.simulator.heater_lag_s
        self._heat_kw += (outputs[HEATER] - self._heat_kw) * approach(step_s, lag_s)
        if outputs[HEATER] == 0 and self._heat_kw < _HEATER_OFF_KW:
            self._heat_kw = 0.0
        mean = self.conditions
        mean.update({**outputs, HEATER: self._heat_kw})

        integrator = self._hot_integrator
        if not (self._thermal.all_hot and self._vapour_reaches_everything()):
            integrator = self._cold_integrator
            boiling_c = self.model.temperatures_c(self.state)
            losses_kw = mean["stage.heat_loss_kw"] + self._thermal.demand_kw(boiling_c)
            mean = mean.changed({"stage.heat_loss_kw": losses_kw})
            self._thermal.advance(boiling_c, self._heat_reaching_stages(mean), step_s)
        self.state = integrator.step(self.state, mean.changed(funnels), step_s, mean)
        self._applied = mean
        self._level_percent = self._level()
        self._overflow_or_overheat(step_s)

    def _level(self) -> float:
        if self._thermal.all_hot:
            return self.model.level_percent(self.state)
        celsius = self._thermal.temperatures_c(self.model.temperatures_c(self.state))
        return self.model.level_percent(self.state, celsius.item(-1))

    def _overflow_or_overheat(self, step_s: float) -> None:
        level, wetted = self._level_percent, 1.0
        if not _NEARLY_EMPTY_PERCENT < level <= OVERFLOW_PERCENT:
            moles = float(self.model.moles(self.state)[-1].sum())
            if level > OVERFLOW_PERCENT:
                self.add_to_reboiler(moles * (OVERFLOW_PERCENT / level - 1))
            # As in the equations, where only this share of the heat boils liquid.
            wetted = min(max(moles / (HEEL * self.rig.column.reboiler.holdup_mol) - 1, 0.0), 1.0)
        if wetted < 1 or self._superheat_k:
            capacity_kj_k = _DRY_CAPACITY_SHARE * self.rig.simulator.reboiler_heat_capacity_kj_k
            lag_s = 1 / (1 / _DRY_COOLING_S + wetted**2 / _QUENCH_S)
            settles_k = (1 - wetted) * self._heat_kw / capacity_kj_k * lag_s
            self._superheat_k += (settles_k - self._superheat_k) * approach(step_s, lag_s)
            if self._superheat_k < _NEGLIGIBLE_K:
                self._superheat_k = 0.0

    def _vapour_reaches_everything(self) -> bool:
        """A quick test that is true in normal running, and then skips the thermal calculation."""
        given = self.conditions
        if self._least_heat[0] is not given:
            shares = [min(s, 1 - s) for s in map(given.scalar, self.rig.column.vapour_splits)]
            self._least_heat = (given, math.prod(shares), float(given["stage.heat_loss_kw"].sum()))
        _, share, loss_kw = self._least_heat
        return self._heat_kw * share > loss_kw

    def _heat_reaching_stages(self, conditions: Conditions) -> Array:
        """The heat in kW that reaches each stage, after its ordinary loss."""
        per_kw = boilup_per_kw(self.rig)
        condensing = conditions["stage.heat_loss_kw"] * per_kw
        sources = [
            max(self._heat_kw * per_kw - condensing[-1], 0.0),
            conditions.scalar(FEED) * max(1 - conditions.scalar("feed.q"), 0.0),
            *map(conditions.scalar, self.rig.column.vapour_splits),
        ]
        reaching_kw: Array = self._vapour_entering(np.array(sources), condensing) / per_kw
        reaching_kw[-1] = self._heat_kw
        return reaching_kw - self.conditions["stage.heat_loss_kw"]

    @cached_property
    def _vapour_entering(self) -> Compiled:
        """The vapour entering each stage, from the boil-up, feed, splits and condensation."""
        layout, names = self.model.layout, self.rig.column.vapour_splits
        sources = ca.SX.sym("sources", 2 + len(names))
        condensing = ca.SX.sym("condensing", layout.count)
        boilup, feed_vapour, *splits = ca.vertsplit(sources)
        entering, _ = layout.vapour_flows(
            boilup, feed_vapour, dict(zip(names, splits, strict=True)), ca.vertsplit(condensing)
        )
        result = ca.densify(ca.vertcat(*entering))
        return Compiled(ca.Function("entering", [sources, condensing], [result]))


def approach(step_s: float, lag_s: float) -> float:
    """The share of the remaining distance that a first-order lag covers in one step."""
    return -math.expm1(-step_s / lag_s) if lag_s else 1.0
