"""Bubble and dew points of hydrocarbons, from the Peng-Robinson equation in `thermo`.

Its own flash fails on nearly pure mixtures, which is what the ends of a column hold, so only its
fugacity coefficients and enthalpies are used.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import thermo

from kaibel.design.shortcut.feed import check_range
from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.thermodynamics.peng_robinson import (
    MAX_PRESSURE_KPA,
    PengRobinson,
    critical_constants,
)

_MAX_ITERATIONS = 100
_TOLERANCE = 1e-11
_LONGEST_STEP_K = 20.0
_LEAST_DENSITY_RATIO = 2.0


class Flash:
    """Uses the stage model's constants and, like it, no interaction parameters."""

    def __init__(self, components: Sequence[str], pressure_kpa: float) -> None:
        check_range("the pressure in kPa", pressure_kpa, 1, MAX_PRESSURE_KPA)
        columns = np.array([critical_constants(name) for name in components]).T.tolist()
        constants = dict(zip(("Tcs", "Pcs", "omegas"), columns, strict=True))
        self._pressure_kpa = pressure_kpa
        self._boiling_k = PengRobinson(components, pressure_kpa).boiling_points_k(pressure_kpa)
        self._liquid = thermo.CEOSLiquid(thermo.PRMIX, constants)
        self._gas = thermo.CEOSGas(thermo.PRMIX, constants)

    def vapour_over(self, x: Array) -> Array:
        return np.array(self._saturated(x, self._liquid, self._gas)[1].zs)

    def liquid_under(self, y: Array) -> Array:
        return np.array(self._saturated(y, self._gas, self._liquid)[1].zs)

    def latent_heat_kj_mol(self, x: Array) -> float:
        """The latent heat of the vapour that boils off this liquid."""
        liquid, gas = self._saturated(x, self._liquid, self._gas)
        return float(gas.H_dep() - liquid.H_dep()) / 1e3

    def _saturated(self, z: Array, bulk: Any, new: Any) -> tuple[Any, Any]:
        """A saturated phase of composition `z`, and the incipient phase in equilibrium with it.

        Newton's method in temperature, with substitution for the new phase's composition.
        """
        kelvin, pascal, forming = float(z @ self._boiling_k), 1e3 * self._pressure_kpa, z
        for _ in range(_MAX_ITERATIONS):
            bulk = bulk.to(T=kelvin, P=pascal, zs=z.tolist())
            new = new.to(T=kelvin, P=pascal, zs=forming.tolist())
            if max(bulk.Z() / new.Z(), new.Z() / bulk.Z()) < _LEAST_DENSITY_RATIO:
                break
            amounts = z * np.exp(np.subtract(bulk.lnphis(), new.lnphis()))
            if np.abs(amounts - forming).max() < _TOLERANCE:
                return bulk, new
            forming = amounts / amounts.sum()
            slope = forming @ np.subtract(bulk.dlnphis_dT(), new.dlnphis_dT())
            step = np.clip(np.log(amounts.sum()) / slope, -_LONGEST_STEP_K, _LONGEST_STEP_K)
            kelvin -= float(step)
        raise InputError(
            f"Peng-Robinson finds no boiling point of this mixture at {self._pressure_kpa:g} kPa"
        )
