"""The vapour that leaves each stage: by constant molar flow, or by the stage's energy balance."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca

from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER
from kaibel.plant.thermodynamics.properties import Properties
from kaibel.plant.thermodynamics.vle import Expression


class Phases(NamedTuple):
    """A liquid and a vapour at one temperature."""

    x: Expression
    y: Expression
    kelvin: Expression


def boilup_per_kw(rig: Rig) -> float:
    """mol/min of vapour for each kW of net heat, if molar flows are constant."""
    return 60 / rig.mixture.heat_of_vaporisation_kj_mol


def liquid_share(q: Expression) -> Expression:
    """The share of the feed that arrives as liquid."""
    return ca.fmin(ca.fmax(q, 0), 1)


def condensed(rig: Rig, layout: Layout, given: Mapping[str, Expression]) -> list[Expression]:
    """The vapour in mol/min that each stage's heat loss, and a subcooled feed, would condense."""
    per_kw, losses_kw, q = boilup_per_kw(rig), given["stage.heat_loss_kw"], given["feed.q"]
    flows = [losses_kw[stage] * per_kw for stage in range(layout.count)]
    flows[layout.feed_liquid_stage] += (q - liquid_share(q)) * given[FEED]
    return flows


def steady_flows(rig: Rig, layout: Layout, given: Conditions) -> tuple[list[float], list[float]]:
    """The liquid and the vapour in mol/min that leave each stage, if molar flows are constant."""
    values = {name: given.scalar(name) for name in given.slices}
    losses = {"stage.heat_loss_kw": given["stage.heat_loss_kw"].tolist()}
    condensing = condensed(rig, layout, values | losses)
    boilup = max(values[HEATER] * boilup_per_kw(rig) - condensing[layout.reboiler], 0.0)
    q = liquid_share(values["feed.q"])
    return layout.settled_flows(boilup, values[FEED], q, values, condensing)


class EnergyBalance:
    """Each stage's enthalpy balance, less its enthalpy times its mole balance.

    What remains is the heat that boils the stage's liquid. The heat that a stage stores as its
    temperature changes is left out. `column.enthalpy_share` blends the components' own enthalpies
    with one heat of vaporisation, so at zero this is constant molar flow.
    """

    def __init__(
        self,
        rig: Rig,
        layout: Layout,
        given: Mapping[str, Expression],
        stages: Sequence[Phases],
        feed: Phases,
        wetted: Expression,
    ) -> None:
        self._layout, self._wetted = layout, wetted
        properties = Properties(rig.mixture, rig.column.pressure_kpa)
        latent = rig.mixture.heat_of_vaporisation_kj_mol
        share = given["column.enthalpy_share"] if properties.are_known else 0.0
        *self._liquid, feed_liquid = (
            share * properties.liquid_kj_mol(one.x, one.kelvin) for one in (*stages, feed)
        )
        *self._vapour, feed_vapour = (
            share * properties.vapour_kj_mol(one.y, one.kelvin) + (1 - share) * latent
            for one in (*stages, feed)
        )
        self._liquid[0] -= given["column.subcooling_k"] * properties.heat_capacity_kj_mol_k(
            stages[0].x
        )
        self._heat = [-latent * flow for flow in condensed(rig, layout, given)]
        """In kJ/min, from outside the column."""
        self._heat[layout.reboiler] += 60 * given[HEATER]
        liquid = liquid_share(given["feed.q"]) * given[FEED]
        for stage, flow, enthalpy in (
            (layout.feed_liquid_stage, liquid, feed_liquid),
            (layout.feed_vapour_stage, given[FEED] - liquid, feed_vapour),
        ):
            self._heat[stage] += flow * (enthalpy - self._liquid[stage])

    def boiled(
        self,
        liquid: Sequence[Expression],
        splits: Mapping[str, Expression],
        vapour: Sequence[Expression] | None = None,
    ) -> list[Expression]:
        """The vapour leaving each stage, given the `vapour` that leaves the others.

        Without that, the stages are solved in turn from the reboiler upwards.
        """
        layout, heat = self._layout, list(self._heat)
        for stage, streams in layout.liquid.items():
            for stream in streams:
                if isinstance(target := stream.target, int):
                    flow = stream.share(splits) * liquid[stage]
                    heat[target] += flow * (self._liquid[stage] - self._liquid[target])
        leaving: list[Expression] = [0.0] * layout.count
        for stage, streams in layout.vapour.items():
            leaving[stage] = ca.fmax(heat[stage], 0) / (self._vapour[stage] - self._liquid[stage])
            if stage == layout.reboiler:
                leaving[stage] *= self._wetted
            for stream in streams:
                flow, target = stream.share(splits) * (vapour or leaving)[stage], int(stream.target)
                heat[target] += flow * (self._vapour[stage] - self._liquid[target])
        return leaving
