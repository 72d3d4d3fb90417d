"""The inputs and parameters of the stage model, as one vector with named parts."""

from collections.abc import Mapping
from math import inf
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from kaibel.plant.arrays import Array
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, HEATER
from kaibel.plant.thermodynamics.vle import pair_count


class Conditions:
    """Everything that the model takes as given, starting from the rig file's values.

    | Part | Size | Meaning |
    |---|---|---|
    | each actuator's tag | 1 | its output |
    | each vapour split's name | 1 | its fraction |
    | `pressure` | 1 | kPa |
    | `feed.composition`, `feed.q` | components, 1 | |
    | `stage.heat_loss_kw`, `stage.holdup_mol`, `stage.efficiency` | stages | by stage number |
    | `column.liquid_lag_s` | 1 | |
    | `column.level_is_held` | 1 | 1: bottoms is whatever holds the level; 0: it is the pump's |
    | `vle.ln_pressure_error`, `vle.ln_activity_error` | components, pairs | see `Equilibrium` |

    Only the full physics uses the rest:

    | Part | Size | Meaning |
    |---|---|---|
    | `column.enthalpy_share` | 1 | 1: the components' own enthalpies; 0: constant molar flow |
    | `stage.pressure_drop_kpa` | stages | at the nominal vapour load |
    | `column.flooding_share` | 1 | the nominal load over the flooding load |
    | `column.subcooling_k`, `column.split_sensitivity` | 1 each | as in the rig file |
    | `column.height_per_load` | 1 | set by the simulator alone |

    The dots keep these names apart from any tag's.
    """

    def __init__(self, rig: Rig) -> None:
        column, count = rig.column, len(rig.mixture.components)
        per_stage = [section for section in column.sections for _ in range(section.stages)]
        parts: dict[str, ArrayLike] = {
            **rig.nominal_outputs,
            BOTTOMS: rig.nominal_outputs.get(BOTTOMS, 0.0),  # a rig may have no such pump
            **column.vapour_splits,
            "pressure": column.pressure_kpa,
            "feed.composition": np.array(rig.feed.composition) / sum(rig.feed.composition),
            "feed.q": rig.feed.q,
            "stage.heat_loss_kw": column.heat_loss_kw * heat_loss_shares(rig),
            "stage.holdup_mol": [
                column.condenser.holdup_mol,
                *(section.holdup_mol for section in per_stage),
                column.reboiler.holdup_mol,
            ],
            "stage.efficiency": [1.0, *(section.efficiency for section in per_stage), 1.0],
            "column.liquid_lag_s": column.liquid_lag_s,
            "column.level_is_held": 0.0,
            "vle.ln_pressure_error": np.zeros(count),
            "vle.ln_activity_error": np.zeros(pair_count(rig.mixture.components)),
            "column.enthalpy_share": float(column.energy_balance),
            "stage.pressure_drop_kpa": column.pressure_drop_kpa * pressure_drop_shares(rig),
            "column.flooding_share": rig.actuators[HEATER].nominal / (column.flooding_kw or inf),
            "column.subcooling_k": column.condenser.subcooling_k,
            "column.split_sensitivity": column.split_sensitivity,
            "column.height_per_load": 0.0,
        }
        arrays = [np.atleast_1d(np.asarray(value, dtype=float)) for value in parts.values()]
        ends = np.cumsum([len(array) for array in arrays]).tolist()
        self.slices = {
            name: slice(end - len(array), end)
            for name, array, end in zip(parts, arrays, ends, strict=True)
        }
        self._starts = {n: s.start for n, s in self.slices.items() if s.stop - s.start == 1}
        self.vector: Array = np.concatenate(arrays)

    def __getitem__(self, name: str) -> Array:
        """A view: changing it changes the conditions."""
        return self.vector[self.slices[name]]

    def __setitem__(self, name: str, value: ArrayLike) -> None:
        self.vector[self.slices[name]] = value

    def scalar(self, name: str) -> float:
        return self.vector.item(self.slices[name].start)

    def update(self, changes: Mapping[str, ArrayLike]) -> None:
        vector, starts = self.vector, self._starts
        for name, value in changes.items():
            # An index is three times as fast as a slice, and every scan sets a dozen values.
            is_scalar = type(value) is float and name in starts
            vector[starts[name] if is_scalar else self.slices[name]] = value

    def changed(self, changes: Mapping[str, ArrayLike]) -> Self:
        """A copy with some parts replaced."""
        other = object.__new__(type(self))
        other.slices, other._starts, other.vector = self.slices, self._starts, self.vector.copy()
        other.update(changes)
        return other


def heat_loss_shares(rig: Rig) -> Array:
    """Each stage's share of the heat loss. All are equal, but the condenser's has no effect."""
    count = rig.column.reboiler_stage
    return np.concatenate([[0.0], np.full(count, 1 / count)])


def pressure_drop_shares(rig: Rig) -> Array:
    """Each stage's share of the pressure drop. Stages side by side each have a whole one."""
    return np.concatenate([[0.0], np.full(rig.column.reboiler_stage, 1 / Layout(rig).height())])
