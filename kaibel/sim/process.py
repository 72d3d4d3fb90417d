"""The physical column: the stage model with a lagging heater and real temperatures."""

import math
from collections.abc import Mapping

import numpy as np

from kaibel.plant.conditions import Conditions
from kaibel.plant.equations import boilup_per_kw
from kaibel.plant.integrator import Integrator
from kaibel.plant.model import ColumnModel
from kaibel.plant.rig import Rig
from kaibel.plant.rig.instruments import FEED, HEATER
from kaibel.plant.steady import operating_point, solve_steady
from kaibel.plant.vle import Array
from kaibel.sim.warmth import Warmth

IMPLICITNESS = 0.55
_DRY_SHARE = 0.02
"""What dry packing holds, as a share of its working holdup: enough to define a composition."""
_HEATER_OFF_KW = 1e-3
_LEVEL_RANGE = (0.03, 2.5)
"""The reboiler's holdup, as a share of the stated one, past which a leak or a flood stops."""


class Process:
    def __init__(self, rig: Rig, outputs: Mapping[str, float], cold: bool) -> None:
        self.rig = rig
        self.model = ColumnModel(rig)
        self.conditions = Conditions(rig).changed(outputs)
        """Upsets change these. The outputs in them are means over a funnel cycle."""
        self._hot_integrator = Integrator(self.model, IMPLICITNESS)
        self._cold_integrator = Integrator(self.model)
        self._warmth = Warmth(rig)
        if cold:
            self._warmth.make_cold()
            self.state = self.model.state_from(self.conditions["feed.composition"], self.conditions)
            self.model.moles(self.state)[:-1] *= _DRY_SHARE
        else:
            guess = operating_point(rig).state if outputs == rig.operating_outputs else None
            steady = solve_steady(self.model, self.conditions, guess)
            self.state, self.conditions = steady.state, steady.conditions
        self._heat_kw = self.conditions.scalar(HEATER)

    def temperatures_c(self) -> Array:
        return self._warmth.temperatures_c(self.model.temperatures_c(self.state))

    def add_to_reboiler(self, moles: float) -> None:
        kettle = self.model.moles(self.state)[-1]
        low, high = (share * self.rig.column.reboiler.holdup_mol for share in _LEVEL_RANGE)
        now = kettle.sum()
        kettle *= min(max(now + moles, min(low, now)), max(high, now)) / now

    def advance(
        self, outputs: Mapping[str, float], funnels: Mapping[str, float], step_s: float
    ) -> None:
        """`outputs` are means; `funnels` has the share of this step that each spent energised."""
        lag_s = self.rig.simulator.heater_lag_s
        self._heat_kw += (outputs[HEATER] - self._heat_kw) * approach(step_s, lag_s)
        if outputs[HEATER] == 0 and self._heat_kw < _HEATER_OFF_KW:
            self._heat_kw = 0.0
        mean = self.conditions
        for tag, value in outputs.items():
            mean[tag] = value
        mean[HEATER] = self._heat_kw

        integrator = self._hot_integrator
        if not (self._warmth.all_hot and self._vapour_reaches_everything()):
            integrator = self._cold_integrator
            boiling_c = self.model.temperatures_c(self.state)
            losses_kw = mean["stage.heat_loss_kw"] + self._warmth.demand_kw(boiling_c)
            mean = mean.changed({"stage.heat_loss_kw": losses_kw})
            self._warmth.advance(boiling_c, self._heat_reaching_stages(mean), step_s)
        self.state = integrator.step(self.state, mean.changed(funnels), step_s, mean)

    def _vapour_reaches_everything(self) -> bool:
        """A quick test that is true in normal running, and spares the sums for warmth."""
        given = self.conditions
        shares = [min(s, 1 - s) for s in map(given.scalar, self.rig.column.vapour_splits)]
        return self._heat_kw * math.prod(shares) > float(given["stage.heat_loss_kw"].sum())

    def _heat_reaching_stages(self, conditions: Conditions) -> Array:
        """In kW, after each stage's ordinary loss."""
        per_kw, layout = boilup_per_kw(self.rig), self.model.layout
        condensing = conditions["stage.heat_loss_kw"] * per_kw
        entering, _ = layout.vapour_flows(
            max(self._heat_kw * per_kw - condensing[-1], 0.0),
            conditions.scalar(FEED) * (1 - conditions.scalar("feed.q")),
            {name: conditions.scalar(name) for name in self.rig.column.vapour_splits},
            condensing.tolist(),
        )
        reaching_kw: Array = np.array(entering) / per_kw
        reaching_kw[-1] = self._heat_kw
        return reaching_kw - self.conditions["stage.heat_loss_kw"]


def approach(step_s: float, lag_s: float) -> float:
    """The share of the remaining distance that a first-order lag covers in one step."""
    return -math.expm1(-step_s / lag_s) if lag_s else 1.0
