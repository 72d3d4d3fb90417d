"""A run's data in the units that its rig file chooses for display."""

import pandas as pd

from kaibel.experiments.records.rows import true_tag
from kaibel.plant.rig import Rig
from kaibel.plant.tags import purity_tag
from kaibel.plant.units.display import DisplayUnit, display_units


def units_of(rig: Rig) -> dict[str, DisplayUnit]:
    """For every column of a run's data."""
    units = display_units(rig)
    return units | {true_tag(name): units[purity_tag(name)] for name in rig.products}


def displayed(rig: Rig, data: pd.DataFrame) -> pd.DataFrame:
    units = units_of(rig)
    factors, offsets = zip(
        *(units.get(tag, DisplayUnit("")).convert for tag in data.columns), strict=True
    )
    return data * list(factors) + list(offsets)
