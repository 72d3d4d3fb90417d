"""The column's equations, written once for every use.

Stage-by-stage balances with constant molar flows, after Skogestad, "Dynamics and control of
distillation columns" (Trans. IChemE 75A, 1997), for any number of components and sections.

The unknowns are, in this order:

- moles: the liquid holdup of each component, by stage (differential);
- temperatures in K, by stage (algebraic);
- the vapour leaving each stage, as mole fractions (algebraic, which keeps the Jacobian sparse
  although Murphree efficiency ties each stage's vapour to the one below);
- the feed's flash: ln(y / x) of each component, then its temperature in K (algebraic).

The right-hand side has one entry for each: a rate in mol/s, or a residual that must be zero.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import casadi as ca

from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER, PRESSURE
from kaibel.plant.thermodynamics.vle import Expression, equilibrium_of

_MIN_FILM = 0.2
"""Packing that gets no liquid keeps at least this share of its holdup, so x stays defined."""
HEEL = 0.02
"""The reboiler's outflows ramp to zero as its holdup falls from twice this share to this share."""
_HELD_LEVEL_TIME_MIN = 1.0
_NO_FLOW_MOL_MIN = 1e-9


class Equations(NamedTuple):
    unknowns: Expression
    conditions: Expression
    right_side: Expression
    liquid: Expression
    """The flow leaving each stage in mol/min; for the reboiler, the bottom product."""
    vapour: Expression
    products: Expression
    """The product flows in mol/min, in the rig file's order."""


def boilup_per_kw(rig: Rig) -> float:
    """mol/min of vapour for each kW of net heat."""
    return 60 / rig.mixture.heat_of_vaporisation_kj_mol


def steady_flows(rig: Rig, layout: Layout, given: Conditions) -> tuple[list[float], list[float]]:
    """The liquid and the vapour in mol/min that leave each stage at steady state."""
    per_kw, values = boilup_per_kw(rig), {name: given.scalar(name) for name in given.slices}
    condensing = (given["stage.heat_loss_kw"] * per_kw).tolist()
    boilup = max(values[HEATER] * per_kw - condensing[layout.reboiler], 0.0)
    return layout.settled_flows(boilup, values[FEED], values["feed.q"], values, condensing)


def write_equations(rig: Rig, layout: Layout) -> Equations:
    defaults = Conditions(rig)
    conditions = ca.SX.sym("conditions", len(defaults.vector))
    given = {name: conditions[part] for name, part in defaults.slices.items()}
    count, stages = len(rig.mixture.components), range(layout.count)
    moles = [ca.SX.sym(f"n{stage}", count) for stage in stages]
    temperature = ca.SX.sym("T", layout.count)
    y = [ca.SX.sym(f"y{stage}", count) for stage in stages]
    holdup = [ca.sum1(n) for n in moles]
    x = [n / total for n, total in zip(moles, holdup, strict=True)]

    reboiler = layout.reboiler
    full = given["stage.holdup_mol"][reboiler]
    wetted = ca.fmin(ca.fmax(holdup[reboiler] / (HEEL * full) - 1, 0), 1)
    condensing = ca.vertsplit(given["stage.heat_loss_kw"] * boilup_per_kw(rig))
    boilup = wetted * ca.fmax(given[HEATER] * boilup_per_kw(rig) - condensing[reboiler], 0)
    feed_liquid = given["feed.q"] * given[FEED]
    feed_vapour = given[FEED] - feed_liquid
    vapour_in, vapour = layout.vapour_flows(boilup, feed_vapour, given, condensing)
    liquid = _liquid_flows(rig, layout, holdup, given)

    equilibrium = equilibrium_of(rig.mixture, rig.column.pressure_kpa)
    bubble = partial(
        equilibrium.bubble,
        pressure_kpa=given[PRESSURE],
        ln_pressure_error=given["vle.ln_pressure_error"],
        ln_activity_error=given["vle.ln_activity_error"],
    )
    # The feed arrives as a liquid and a vapour in equilibrium.
    ln_feed_ratios, feed_temperature = ca.SX.sym("ln_k", count), ca.SX.sym("T_feed")
    feed_ratios = ca.exp(ln_feed_ratios)
    feed_x = given["feed.composition"] / (given["feed.q"] + (1 - given["feed.q"]) * feed_ratios)
    ratios, residual = bubble(feed_x / ca.sum1(feed_x), feed_temperature)
    flash_residuals = ca.vertcat(ca.log(ratios) - ln_feed_ratios, residual)

    with_vapour = [ca.SX.zeros(count) for _ in stages]
    with_liquid = [ca.SX.zeros(count) for _ in stages]
    with_vapour[layout.feed_vapour_stage] += feed_vapour * feed_ratios * feed_x
    with_liquid[layout.feed_liquid_stage] += feed_liquid * feed_x
    products: dict[str, Expression] = {}
    for stage, streams in layout.vapour.items():
        for stream in streams:
            with_vapour[int(stream.target)] += stream.share(given) * vapour[stage] * y[stage]
    for stage, streams in layout.liquid.items():
        for stream in streams:
            flow = stream.share(given) * liquid[stage]
            if isinstance(stream.target, str):
                products[stream.target] = flow
            else:
                with_liquid[stream.target] += flow * x[stage]

    surplus = ca.sum1(with_liquid[reboiler]) - boilup
    holding = surplus + (holdup[reboiler] - full) / _HELD_LEVEL_TIME_MIN
    held = given["column.level_is_held"]
    liquid.append(held * holding + (1 - held) * wetted * given[BOTTOMS])
    products[layout.bottom_product] = liquid[reboiler]

    rates, bubble_residuals, vapour_residuals = [], [], []
    for stage in stages:
        leaving = liquid[stage] * x[stage] + vapour[stage] * y[stage]
        rates.append((with_liquid[stage] + with_vapour[stage] - leaving) / 60)
        ratios, residual = bubble(x[stage], temperature[stage])
        ideal = ratios * x[stage]
        bubble_residuals.append(residual)
        # Murphree efficiency: the vapour makes only this share of its approach to equilibrium.
        distance = (with_vapour[stage] - vapour_in[stage] * ideal) / (
            vapour_in[stage] + _NO_FLOW_MOL_MIN
        )
        shortfall = (1 - given["stage.efficiency"][stage]) * distance
        vapour_residuals.append(ideal + shortfall - y[stage])

    return Equations(
        unknowns=ca.vertcat(*moles, temperature, *y, ln_feed_ratios, feed_temperature),
        conditions=conditions,
        right_side=ca.vertcat(*rates, *bubble_residuals, *vapour_residuals, flash_residuals),
        liquid=ca.vertcat(*liquid),
        vapour=ca.vertcat(*vapour),
        products=ca.vertcat(*(products[name] for name in rig.products)),
    )


def _liquid_flows(
    rig: Rig, layout: Layout, holdup: list[Expression], given: Mapping[str, Expression]
) -> list[Expression]:
    """Linearised hydraulics: a stage has its stated holdup at the nominal flows."""
    nominal = rig.nominal_outputs
    boilup, splits = nominal[HEATER] * boilup_per_kw(rig), nominal | rig.column.vapour_splits
    settled, _ = layout.settled_flows(
        boilup, nominal[FEED], rig.feed.q, splits, condensing=[0.0] * layout.count
    )
    lag_min = given["column.liquid_lag_s"] / 60
    flows = []
    for stage, flow in enumerate(settled[: layout.reboiler]):
        stated = given["stage.holdup_mol"][stage]
        film = ca.fmax(stated - lag_min * flow, _MIN_FILM * stated)
        flows.append(ca.fmax(holdup[stage] - film, 0) / lag_min)
    return flows
