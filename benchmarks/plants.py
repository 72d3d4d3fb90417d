"""Randomised plants with effects that the estimator's model lacks.

docs/reference/figures.md lists them.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from examples.energy_balance_column import EnergyBalanceColumn
from kaibel.estimator.parameters import ln_dilute_activities
from kaibel.plant.rig import Rig, load_rig, override_rig
from kaibel.testing.mismatch import Mismatch, other_plant

_ACTIVITY_SD, _ACTIVITY_SHARE_SD = 0.01, 0.2
"""The error in each pair's ln γ at infinite dilution: absolute, and as a share of it."""
_MIDDLE_K, _HALF_SPAN_K = 363.0, 25.0
_IDEAL_SHARE = 0.25
_EFFICIENCY, _POOR_EFFICIENCY = (0.9, 1.0), (0.72, 0.82)


class Plant(NamedTuple):
    rig: Rig
    """The rig as it really is, or with `physics` only its instruments."""
    physics: EnergyBalanceColumn | None


def fitted_vle_plant(rig: Rig, seed: int, size: float = 1.0, **others: float) -> Rig:
    """`other_plant`, with errors in the activities that grow with a pair's departure from ideal."""
    plant = other_plant(rig, seed, Mismatch(activity_sd=0, **others))
    random, changes = np.random.default_rng([seed, 5]), {}
    pairs = map(frozenset, combinations(rig.mixture.components, 2))
    sds = size * np.hypot(_ACTIVITY_SD, _ACTIVITY_SHARE_SD * ln_dilute_activities(rig))
    sd_of = dict(zip(pairs, sds, strict=True))
    for index, pair in enumerate(rig.mixture.wilson):
        # A third of the error comes and goes with temperature; the estimator has no such term.
        ln_error, trend = random.normal(0, sd_of[frozenset(pair.pair)], 2).tolist()
        b_k = trend / 3 * _MIDDLE_K**2 / _HALF_SPAN_K
        changes[f"mixture.wilson.{index}.a"] = [
            a - (ln_error - b_k / _MIDDLE_K) / 2 for a in pair.a
        ]
        changes[f"mixture.wilson.{index}.b_k"] = [b - b_k / 2 for b in pair.b_k]
    return override_rig(plant, changes)


def drawn_plant(
    seed: int, *, cold: bool = False, poor_packing: bool = False, reboiler: float = 1.0
) -> Plant:
    """The stage model with its full physics for an even seed, and the example's column for an odd.

    `reboiler` multiplies the reboiler's size.
    """
    random = np.random.default_rng([seed, 8])
    poor = random.uniform(*_POOR_EFFICIENCY)
    if seed % 2:
        rig = override_rig(
            load_rig(), {"simulator.seed": seed, "simulator.bias_k": Mismatch().bias_sd_k}
        )
        efficiency = poor if poor_packing else random.uniform(*_EFFICIENCY)
        scale = reboiler * random.uniform(0.7, 1.3)
        physics = EnergyBalanceColumn(
            load_rig(), seed=seed, cold=cold, efficiency=efficiency, reboiler_scale=scale
        )
        return Plant(rig, physics)
    plant = fitted_vle_plant(load_rig("pilot"), seed)
    changes = {"column.reboiler.volume_l": reboiler * plant.column.reboiler.volume_l}
    changes["simulator.reboiler_heat_capacity_kj_k"] = (
        reboiler * plant.simulator.reboiler_heat_capacity_kj_k
    )
    for index, section in enumerate(plant.column.sections if poor_packing else ()):
        changes[f"column.sections.{index}.efficiency"] = poor * section.efficiency
    if random.random() < _IDEAL_SHARE:
        changes["mixture.vle"] = "raoult"
    return Plant(override_rig(plant, changes), None)
