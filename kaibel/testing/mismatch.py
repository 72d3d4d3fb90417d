"""Plants that differ from their rig file, as every real one does."""

from typing import Any, NamedTuple

import numpy as np

from kaibel.plant.rig import Rig, override_rig
from kaibel.plant.thermodynamics.components import antoine_constants

_LOG10_PRESSURE_PER_K = 0.0165


class Mismatch(NamedTuple):
    """The sizes of the differences: half-ranges of uniform draws, or standard deviations (sd)."""

    efficiency: float = 0.1
    heat_loss: float = 0.1
    holdup: float = 0.3
    pressure_kpa: float = 2.0
    bias_sd_k: float = 0.2
    activity_sd: float = 0.025
    boiling_point_sd_k: float = 0.1
    vapour_split: float = 0.015
    hydraulics: float = 0.9
    """Relative, for each of pressure drop, subcooling and the split's sensitivity, if stated."""


def other_plant(rig: Rig, seed: int, mismatch: Mismatch | None = None) -> Rig:
    """A plant with seeded random differences from the rig file."""
    mismatch = mismatch or Mismatch()
    random = np.random.default_rng([seed, 1])

    def about(half_range: float) -> float:
        return float(random.uniform(-half_range, half_range))

    column = rig.column
    changes: dict[str, Any] = {
        "simulator.seed": seed,
        "simulator.bias_k": mismatch.bias_sd_k,
        "column.heat_loss_kw": abs(about(mismatch.heat_loss)) * rig.operating_outputs["heater"],
        "column.pressure_kpa": column.pressure_kpa + about(mismatch.pressure_kpa),
        "column.condenser.holdup_mol": column.condenser.holdup_mol * (1 + about(mismatch.holdup)),
    }
    size = "holdup_mol" if column.reboiler.volume_l is None else "volume_l"
    larger = 1 + about(mismatch.holdup)
    changes[f"column.reboiler.{size}"] = getattr(column.reboiler, size) * larger
    for name, split in column.vapour_splits.items():
        changes[f"column.vapour_splits.{name}"] = split + about(mismatch.vapour_split)
    for index, section in enumerate(column.sections):
        place = f"column.sections.{index}"
        changes[f"{place}.efficiency"] = section.efficiency * (1 + about(mismatch.efficiency))
        changes[f"{place}.holdup_mol"] = section.holdup_mol * (1 + about(mismatch.holdup))
    for index, pair in enumerate(rig.mixture.wilson):
        # The second term skews the pair, which the estimator has no parameter for.
        ln_error, skew = random.normal(0, [mismatch.activity_sd, 2 * mismatch.activity_sd]).tolist()
        changes[f"mixture.wilson.{index}.a"] = [
            pair.a[0] - ln_error / 2 + skew,
            pair.a[1] - ln_error / 2 - skew,
        ]
    for name in rig.mixture.components if rig.mixture.vle in ("wilson", "raoult") else ():
        given = rig.mixture.antoine.get(name)
        a, b, c = (given.a, given.b, given.c) if given else antoine_constants(name)
        a += _LOG10_PRESSURE_PER_K * float(random.normal(0, mismatch.boiling_point_sd_k))
        changes[f"mixture.antoine.{name}"] = {"a": a, "b": b, "c": c}
    for place, stated in (
        ("column.pressure_drop_kpa", column.pressure_drop_kpa),
        ("column.condenser.subcooling_k", column.condenser.subcooling_k),
        ("column.split_sensitivity", column.split_sensitivity),
    ):
        if stated:
            changes[place] = stated * (1 + about(mismatch.hydraulics))
    return override_rig(rig, changes)
