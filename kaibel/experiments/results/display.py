"""A run's data in the units that its rig file chooses for display."""

from typing import Literal

import pandas as pd

from kaibel.experiments.records.record import Record
from kaibel.experiments.records.rows import true_tag
from kaibel.plant.rig import Rig
from kaibel.plant.tags import purity_tag
from kaibel.plant.units.display import DisplayUnit, display_units


def units_of(rig: Rig) -> dict[str, DisplayUnit]:
    """For every column of a run's data."""
    units = display_units(rig)
    return units | {true_tag(name): units[purity_tag(name)] for name in rig.products}


def data_file(record: Record, suffix: Literal["csv", "parquet"]) -> bytes:
    """A run file, in which a column that is not in its stored unit is named as in "heater [W]"."""
    units, data = units_of(record.rig), record.data
    changed = [tag for tag in data.columns if tag in units and units[tag].convert != (1.0, 0.0)]
    if not changed:
        return record.export(suffix)
    data = displayed(record.rig, data).rename(
        columns={tag: f"{tag} [{units[tag].unit}]" for tag in changed}
    )
    if suffix == "parquet":
        return data.to_parquet(compression="zstd")
    data.index = data.index.map(lambda time: time.isoformat())
    return data.to_csv(index_label="time", float_format="%.8g", lineterminator="\n").encode()


def displayed(rig: Rig, data: pd.DataFrame) -> pd.DataFrame:
    units = units_of(rig)
    factors, offsets = zip(
        *(units.get(tag, DisplayUnit("")).convert for tag in data.columns), strict=True
    )
    return data * list(factors) + list(offsets)
