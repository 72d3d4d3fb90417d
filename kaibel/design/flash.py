"""Bubble and dew points of hydrocarbons, from the Peng-Robinson equation in `thermo`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import thermo

from kaibel.design.feed import check_range
from kaibel.plant.errors import InputError
from kaibel.plant.peng_robinson import MAX_PRESSURE_KPA, critical_constants
from kaibel.plant.vle import Array

_TRACE = 1e-14


class Flash:
    """With the stage model's constants and, like it, no interaction parameters."""

    def __init__(self, components: Sequence[str], pressure_kpa: float) -> None:
        check_range("the pressure in kPa", pressure_kpa, 1, MAX_PRESSURE_KPA)
        columns = np.array([critical_constants(name) for name in components]).T.tolist()
        given = dict(zip(("Tcs", "Pcs", "omegas"), columns, strict=True))
        # Molar masses are required, but nothing here is by mass.
        constants = thermo.ChemicalConstantsPackage(MWs=[1.0] * len(components), **given)
        self._pressure_kpa = pressure_kpa
        self._flasher = thermo.FlashVL(
            constants,
            thermo.PropertyCorrelationsPackage(constants, skip_missing=True),
            gas=thermo.CEOSGas(thermo.PRMIX, given),
            liquid=thermo.CEOSLiquid(thermo.PRMIX, given),
        )

    def vapour_over(self, x: Array) -> Array:
        return np.array(self._flash(x, 0).gas.zs)

    def liquid_under(self, y: Array) -> Array:
        return np.array(self._flash(y, 1).liquid0.zs)

    def latent_heat_kj_mol(self, x: Array) -> float:
        """Of the vapour that boils off this liquid."""
        boiling = self._flash(x, 0)
        return float(boiling.gas.H_dep() - boiling.liquid0.H_dep()) / 1e3

    def _flash(self, fractions: Array, vapour_fraction: int) -> Any:
        present = np.maximum(fractions, _TRACE)
        zs = (present / present.sum()).tolist()
        try:
            return self._flasher.flash(P=1e3 * self._pressure_kpa, VF=vapour_fraction, zs=zs)
        except Exception as error:  # thermo's solvers share no base class for their failures
            raise InputError(
                f"Peng-Robinson finds no boiling point of this mixture at "
                f"{self._pressure_kpa:g} kPa"
            ) from error
