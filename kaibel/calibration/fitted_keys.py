"""Moves the filter's corrections into the rig file's own keys, where every part reads them."""

from itertools import combinations
from math import exp
from typing import Any, NamedTuple

import numpy as np

from kaibel.estimator.parameters import Belief, Parameters, ln_dilute_activities
from kaibel.plant.rig import Rig, override_rig
from kaibel.plant.rig.schema.process import CONDENSER, REBOILER

Changes = dict[str, Any]
"""New values, by dotted path in the rig file."""

_PLAIN = {
    "heat_loss": ("column.heat_loss_kw", 0.0, 1e6),
    "pressure_drop": ("column.pressure_drop_kpa", 0.0, 100.0),
    "subcooling": ("column.condenser.subcooling_k", 0.0, 100.0),
    "split_sensitivity": ("column.split_sensitivity", 0.0, 2.0),
}
"""The key and the range of each parameter that is simply added to its value."""
_ABSORBED = ("packing", "size.", "holdup.", "boiling_point.", "activity.", "ideality")


class Folded(NamedTuple):
    rig: Rig
    changes: Changes
    belief: Belief
    """The same belief about the new rig. Its mean has only what no key could hold."""


def fold(rig: Rig, belief: Belief) -> Folded:
    parameters = Parameters(rig)
    found = dict(zip(parameters.index, belief.mean.tolist(), strict=True))
    totals = {p.name: p.stated + found[p.name] for p in parameters.all}
    limits = _PLAIN | {
        f"split.{name}": (f"column.vapour_splits.{name}", 0.01, 0.99)
        for name in rig.column.vapour_splits
    }
    if rig.feed.temperature_c is None:
        limits["feed_q"] = ("feed.q", 0.0, 1.0)
    for number, section in enumerate(rig.column.sections):
        totals[name := f"efficiency.{section.name}"] += found["packing"]
        limits[name] = (f"column.sections.{number}.efficiency", 0.05, 1.2)
    changes: Changes = {
        key: round(min(max(totals[name], low), high), 4)
        for name, (key, low, high) in limits.items()
    }
    if "enthalpy" in totals:
        has_heat = "heat_of_vaporisation_kj_mol" in rig.mixture.model_fields_set
        changes["column.energy_balance"] = totals["enthalpy"] > 0.5 or not has_heat
    changes |= _holdups(rig, found) | _equilibrium(rig, totals)
    changes |= {f"sensors.{t}.offset_k": round(found[f"offset.{t}"], 3) for t in rig.offsets_k}
    fitted = override_rig(rig, changes)
    left = [
        0.0 if p.name.startswith(_ABSORBED) else totals[p.name] - p.stated
        for p in Parameters(fitted).all
    ]
    mean = np.array(left)
    mean[parameters.offsets] = list(fitted.offsets_k.values())
    return Folded(fitted, changes, Belief(mean, belief.covariance))


def reboiler_size(rig: Rig, holdup_mol: float) -> Changes:
    reboiler = rig.column.reboiler
    if reboiler.volume_l is None:
        return {"column.reboiler.holdup_mol": _rounded(holdup_mol)}
    litres = reboiler.volume_l * holdup_mol / reboiler.holdup_mol
    return {"column.reboiler.volume_l": _rounded(litres)}


def _holdups(rig: Rig, found: dict[str, float]) -> Changes:
    def factor(name: str, size: str = "") -> float:
        return max(1 + found[f"holdup.{name}"], 0.3) * exp(found.get(f"size.{size}", 0.0))

    column = rig.column
    changes = {
        f"column.sections.{n}.holdup_mol": _rounded(s.holdup_mol * factor(s.name, "packing"))
        for n, s in enumerate(column.sections)
    }
    condenser_mol = column.condenser.holdup_mol * factor(CONDENSER)
    changes["column.condenser.holdup_mol"] = _rounded(condenser_mol)
    return changes | reboiler_size(rig, column.reboiler.holdup_mol * factor(REBOILER, REBOILER))


def _equilibrium(rig: Rig, totals: dict[str, float]) -> Changes:
    names = rig.mixture.components
    higher_k = np.array([totals[f"boiling_point.{name}"] for name in names])
    ln_activity = np.array([totals[f"activity.{a}/{b}"] for a, b in combinations(names, 2)])
    ln_activity -= totals["ideality"] * ln_dilute_activities(rig)
    return {
        "mixture.boiling_point_correction_k": higher_k.round(4).tolist(),
        "mixture.ln_activity_correction": ln_activity.round(5).tolist(),
    }


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
