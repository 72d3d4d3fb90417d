"""What the level may do with no flow in or out: the packing wets or drains, the liquid swells."""

from math import isnan, nan
from typing import NamedTuple

import numpy as np

from kaibel.control.cross_checks.averages import Averages, share_of_lag
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.control.cross_checks.inventory.flows import Flows
from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import HEATER

_MOST_HOLDUP = 1.5
"""What the packing may hold at the operating point, over what the rig file says."""
_WETTED_BY_FEED, _STATIC_HOLDUP = 0.4, 0.6
_SWELL_PER_K, _EXPANSION_PER_K = 0.014, 0.002
"""Of the reboiler's volume: as a boiling liquid grows heavier, and as any liquid warms."""
_MOLAR_VOLUME_SPREAD = 0.5
"""How far a stream's molar volume may be from that of the reboiler's liquid."""
_WETTING_S, _SWELLING_S = 600.0, 150.0


class Allowance(NamedTuple):
    """In moles, for each size of reboiler."""

    pending: Array
    """What recent changes may still account for."""
    granted: Array
    """The part of that which fades in this period, and is allowed for good."""


class HoldupAllowance:
    """Each change of load or temperature allows a bounded amount, and only in one direction."""

    def __init__(self, rig: Rig, mol_per_percent: Array, holdup_mol: float) -> None:
        self._mol_per_percent, self._holdup_mol = mol_per_percent, holdup_mol
        self._usual_heat_kw = rig.operating_outputs[HEATER] or rig.actuators[HEATER].max
        self._wetted = self._base_c = nan
        self._held_mol = self._warmed_k = self._heavier_k = self._drawn_mol = self._fed_mol = 0.0
        """Each is the sum of recent changes, which fades."""

    def update(
        self, averages: Averages, flows: Flows, boiling: BoilingState, base_c: float, level: float
    ) -> tuple[Allowance, Allowance]:
        """What the gauge may have gained, and what it may have lost."""
        heat_kw, minutes = averages.outputs[HEATER], averages.seconds / 60
        wetted = _WETTED_BY_FEED if flows.feed else 0.0
        if heat_kw:
            load = _STATIC_HOLDUP + (1 - _STATIC_HOLDUP) * heat_kw / self._usual_heat_kw
            wetted = max(wetted, load * min(boiling.hot_share + _WETTED_BY_FEED, 1.0))
        if isnan(self._wetted):
            self._wetted = wetted if boiling.is_mostly_hot else 0.0
        rise_k = 0.0 if isnan(base_c - self._base_c) else base_c - self._base_c
        slow, fast = (share_of_lag(averages.seconds, s) for s in (_WETTING_S, _SWELLING_S))
        taken_mol = _MOST_HOLDUP * self._holdup_mol * (wetted - self._wetted)
        self._held_mol += taken_mol - slow * self._held_mol
        self._warmed_k += rise_k - fast * self._warmed_k
        boils = heat_kw > 0 and base_c > boiling.floor_c
        self._heavier_k += rise_k * boils - fast * self._heavier_k
        self._drawn_mol += flows.drawn * minutes - fast * self._drawn_mol
        self._fed_mol += (flows.feed + flows.bottoms) * minutes - fast * self._fed_mol
        self._wetted, self._base_c = wetted, self._base_c if isnan(base_c) else base_c

        # However large the reboiler is, only the streams can have changed its molar volume.
        contents_mol = self._mol_per_percent * level
        swollen_mol = np.minimum(
            contents_mol * (_SWELL_PER_K * self._heavier_k), _MOLAR_VOLUME_SPREAD * self._drawn_mol
        )
        swollen_mol = np.maximum(swollen_mol, -_MOLAR_VOLUME_SPREAD * self._fed_mol)
        swollen_mol += contents_mol * (_EXPANSION_PER_K * self._warmed_k)
        drained, swollen = max(-self._held_mol, 0.0), np.maximum(swollen_mol, 0.0)
        held, shrunk = max(self._held_mol, 0.0), swollen - swollen_mol
        return (
            Allowance(drained + swollen, slow * drained + fast * swollen),
            Allowance(held + shrunk, slow * held + fast * shrunk),
        )
