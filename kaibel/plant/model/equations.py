"""The column's equations, written once for every use.

Stage-by-stage balances after Skogestad, "Dynamics and control of distillation columns"
(Trans. IChemE 75A, 1997), for any number of components and sections.

The unknowns are, in this order:

- moles: the liquid holdup of each component, by stage (differential);
- temperatures in K, by stage (algebraic);
- the vapour leaving each stage, as mole fractions (algebraic, which keeps the Jacobian sparse
  although Murphree efficiency ties each stage's vapour to the one below);
- the feed's flash: ln(y / x) of each component, then its temperature in K (algebraic);
- with the full physics only: the vapour flow from each stage in mol/min, then each vapour split
  (algebraic). Without it, both follow from the conditions alone.

The right-hand side has one entry for each: a rate in mol/s, or a residual that must be zero.
"""

from functools import partial
from typing import NamedTuple

import casadi as ca

from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.hydraulics import Hydraulics
from kaibel.plant.model.layout import Layout
from kaibel.plant.model.vapour_flows import (
    EnergyBalance,
    Phases,
    boilup_per_kw,
    condensed,
    liquid_share,
    steady_flows,
)
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER, PRESSURE
from kaibel.plant.thermodynamics.vle import Expression, equilibrium_of

__all__ = ["HEEL", "Equations", "boilup_per_kw", "steady_flows", "write_equations"]

HEEL = 0.02
"""The reboiler's outflows ramp to zero as its holdup falls from twice this share to this share."""
_HELD_LEVEL_TIME_MIN = 1.0
_NO_FLOW_MOL_MIN = 1e-9
_LEAST_VAPOUR_FRACTION = -1e-9
"""At a sharp front, an efficiency above one would otherwise give a negative mole fraction."""


class Equations(NamedTuple):
    unknowns: Expression
    conditions: Expression
    right_side: Expression
    liquid: Expression
    """The flow leaving each stage in mol/min; for the reboiler, the bottom product."""
    vapour: Expression
    products: Expression
    """The product flows in mol/min, in the rig file's order."""
    pressures: Expression = None
    solved_flows: Expression = None
    """The full physics' own unknowns, in terms of all the others."""


def write_equations(
    rig: Rig, layout: Layout, full_physics: bool | None = None, smooth: bool = False
) -> Equations:
    """The full physics is used if the rig file asks for any part of it, unless stated here.

    `smooth` lets a trace in the vapour go negative. An optimiser stalls at the floor's kink.
    """
    defaults = Conditions(rig)
    conditions = ca.SX.sym("conditions", len(defaults.vector))
    given = {name: conditions[part] for name, part in defaults.slices.items()}
    count, stages, reboiler = len(rig.mixture.components), range(layout.count), layout.reboiler
    moles = [ca.SX.sym(f"n{stage}", count) for stage in stages]
    temperature = ca.SX.sym("T", layout.count)
    y = [ca.SX.sym(f"y{stage}", count) for stage in stages]
    holdup = [ca.sum1(n) for n in moles]
    x = [n / total for n, total in zip(moles, holdup, strict=True)]
    bubble = partial(
        equilibrium_of(rig.mixture, rig.column.pressure_kpa).bubble,
        ln_pressure_error=given["vle.ln_pressure_error"],
        ln_activity_error=given["vle.ln_activity_error"],
    )

    # The feed arrives as a liquid and a vapour in equilibrium.
    ln_feed_ratios, feed_temperature = ca.SX.sym("ln_k", count), ca.SX.sym("T_feed")
    q, feed_ratios = liquid_share(given["feed.q"]), ca.exp(ln_feed_ratios)
    feed_x = given["feed.composition"] / (q + (1 - q) * feed_ratios)
    feed = Phases(feed_x, feed_ratios * feed_x, feed_temperature)
    ratios, residual = bubble(feed_x / ca.sum1(feed_x), feed_temperature, given[PRESSURE])
    flash_residuals = ca.vertcat(ca.log(ratios) - ln_feed_ratios, residual)

    full = given["stage.holdup_mol"][reboiler]
    wetted = ca.fmin(ca.fmax(holdup[reboiler] / (HEEL * full) - 1, 0), 1)
    hydraulics = Hydraulics(rig, layout, given)
    if has_full_physics(rig) if full_physics is None else full_physics:
        phases = [Phases(x[stage], y[stage], temperature[stage]) for stage in stages]
        balance = EnergyBalance(rig, layout, given, phases, feed, wetted)
        flows = _full_flows(rig, layout, given, holdup, hydraulics, balance)
    else:
        flows = _constant_molar_flows(rig, layout, given, holdup, hydraulics, wetted)
    liquid, vapour = flows.liquid, flows.vapour

    with_vapour = [ca.SX.zeros(count) for _ in stages]
    with_liquid = [ca.SX.zeros(count) for _ in stages]
    vapour_in: list[Expression] = [0.0] * layout.count
    vapour_in[layout.feed_vapour_stage] = (1 - q) * given[FEED]
    with_vapour[layout.feed_vapour_stage] += (1 - q) * given[FEED] * feed.y
    with_liquid[layout.feed_liquid_stage] += q * given[FEED] * feed.x
    products: dict[str, Expression] = {}
    for stage, streams in layout.vapour.items():
        for stream in streams:
            flow = stream.share(flows.splits) * vapour[stage]
            vapour_in[int(stream.target)] += flow
            with_vapour[int(stream.target)] += flow * y[stage]
    for stage, streams in layout.liquid.items():
        for stream in streams:
            flow = stream.share(given) * liquid[stage]
            if isinstance(stream.target, str):
                products[stream.target] = flow
            else:
                with_liquid[stream.target] += flow * x[stage]

    surplus = ca.sum1(with_liquid[reboiler]) - vapour[reboiler]
    holding = surplus + (holdup[reboiler] - full) / _HELD_LEVEL_TIME_MIN
    held = given["column.level_is_held"]
    liquid.append(held * holding + (1 - held) * wetted * given[BOTTOMS])
    products[layout.bottom_product] = liquid[reboiler]

    rates, bubble_residuals, vapour_residuals = [], [], []
    for stage in stages:
        leaving = liquid[stage] * x[stage] + vapour[stage] * y[stage]
        rates.append((with_liquid[stage] + with_vapour[stage] - leaving) / 60)
        ratios, residual = bubble(x[stage], temperature[stage], flows.pressures[stage])
        ideal = ratios * x[stage]
        bubble_residuals.append(residual)
        # Murphree efficiency: the vapour makes only this share of its approach to equilibrium.
        arriving = ca.fmax(vapour_in[stage], flows.least_vapour)
        distance = (with_vapour[stage] - vapour_in[stage] * ideal) / arriving
        mixed = ideal + (1 - flows.efficiency[stage]) * distance
        floored = mixed if smooth else ca.fmax(mixed, _LEAST_VAPOUR_FRACTION)
        vapour_residuals.append(floored - y[stage])

    return Equations(
        unknowns=ca.vertcat(*moles, temperature, *y, ln_feed_ratios, feed_temperature, flows.own),
        conditions=conditions,
        right_side=ca.vertcat(
            *rates, *bubble_residuals, *vapour_residuals, flash_residuals, flows.residuals
        ),
        liquid=ca.vertcat(*liquid),
        vapour=ca.vertcat(*vapour),
        products=ca.vertcat(*(products[name] for name in rig.products)),
        pressures=ca.vertcat(*flows.pressures),
        solved_flows=flows.solved,
    )


def has_full_physics(rig: Rig) -> bool:
    column = rig.column
    return bool(
        column.energy_balance
        or column.pressure_drop_kpa
        or column.flooding_kw
        or column.split_sensitivity
        or column.condenser.subcooling_k
    )


class _Flows(NamedTuple):
    liquid: list[Expression]
    """From every stage but the reboiler."""
    vapour: list[Expression]
    splits: dict[str, Expression]
    pressures: list[Expression]
    efficiency: list[Expression]
    least_vapour: float
    """With less vapour than this, a stage tends to equilibrium whatever its efficiency."""
    own: Expression = ca.SX(0, 1)
    """The unknowns that these flows add, with their `residuals` and their `solved` values."""
    residuals: Expression = ca.SX(0, 1)
    solved: Expression = ca.SX(0, 1)


def _constant_molar_flows(
    rig: Rig,
    layout: Layout,
    given: dict[str, Expression],
    holdup: list[Expression],
    hydraulics: Hydraulics,
    wetted: Expression,
) -> _Flows:
    condensing = condensed(rig, layout, given)
    boilup = wetted * ca.fmax(given[HEATER] * boilup_per_kw(rig) - condensing[layout.reboiler], 0)
    feed_vapour = (1 - liquid_share(given["feed.q"])) * given[FEED]
    return _Flows(
        [hydraulics.liquid_flow(stage, holdup[stage]) for stage in range(layout.reboiler)],
        layout.vapour_flows(boilup, feed_vapour, given, condensing)[1],
        given,
        [given[PRESSURE]] * layout.count,
        ca.vertsplit(given["stage.efficiency"]),
        _NO_FLOW_MOL_MIN,
    )


def _full_flows(
    rig: Rig,
    layout: Layout,
    given: dict[str, Expression],
    holdup: list[Expression],
    hydraulics: Hydraulics,
    balance: EnergyBalance,
) -> _Flows:
    names, packing = list(rig.column.vapour_splits), range(1, layout.reboiler)
    own = ca.SX.sym("V", layout.count + len(names))
    vapour = [0.0, *ca.vertsplit(own[1 : layout.count])]
    splits = given | {name: own[layout.count + n] for n, name in enumerate(names)}
    liquid = [hydraulics.liquid_flow(0, holdup[0])]
    # Holdup follows the boil-up, and the split follows the holdup. Were both tied to the local
    # flows, a flooded column would surge and have no steady state.
    loading = hydraulics.loading(layout.reboiler, vapour[layout.reboiler])
    liquid += [hydraulics.liquid_flow(stage, holdup[stage], loading) for stage in packing]
    wetness = [hydraulics.liquid_flow(stage, holdup[stage]) for stage in range(layout.reboiler)]
    moved = {name: hydraulics.vapour_split(name, wetness) for name in names}
    return _Flows(
        liquid,
        vapour,
        splits,
        hydraulics.pressures_kpa(vapour, splits),
        [1.0, *(hydraulics.efficiency(stage, vapour[stage]) for stage in packing), 1.0],
        hydraulics.least_vapour,
        own,
        ca.vertcat(*balance.boiled(liquid, splits, vapour), *moved.values()) - own,
        ca.vertcat(*balance.boiled(liquid, given | moved), *moved.values()),
    )
