"""Each component's enthalpies and liquid volume, for the energy balance and the level.

Mixing is ideal. A vapour is an ideal gas, and a liquid lies one heat of vaporisation below it.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.polynomial import polynomial

from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.rig.schema.process import Mixture, StatedProperties
from kaibel.plant.thermodynamics.vle import Expression, equilibrium_of

_GAS_CONSTANT_KJ_MOL_K = 8.314462e-3
_MARGIN_K, _POINTS = 10.0, 9
_MAX_REDUCED_TEMPERATURE = 0.95
_TYPICAL_HEAT_CAPACITY_PER_K = 0.004
"""A liquid's heat capacity over its heat of vaporisation, for a component without data."""


class PureProperties(NamedTuple):
    """Functions of the temperature in K."""

    liquid_kj_mol: Callable[[float], float]
    vapour_kj_mol: Callable[[float], float]
    ml_per_mol: Callable[[float], float]


@cache
def _from_databank(name: str) -> PureProperties | None:
    """Perry's Handbook, 8th edition, tables 2-150 and 2-32, and Poling's heat capacities."""
    from chemicals import dippr, heat_capacity, identifiers, phase_change, volume  # late: pandas

    try:
        cas = identifiers.CAS_from_any(name)
        latent = phase_change.phase_change_data_Perrys2_150.loc[cas]
        density = volume.rho_data_Perry_8E_105_l.loc[cas]
        capacity = heat_capacity.Cp_data_Poling.loc[cas]
    except (ValueError, KeyError):
        return None
    gas = _GAS_CONSTANT_KJ_MOL_K * polynomial.polyint([capacity[f"a{n}"] for n in range(5)])
    if np.isnan(gas).any():
        return None
    critical_k = float(latent["Tc"])
    highest_k = _MAX_REDUCED_TEMPERATURE * critical_k
    of_latent, of_density = ([float(row[f"C{n}"]) for n in "1234"] for row in (latent, density))

    def vapour(kelvin: float) -> float:
        return float(polynomial.polyval(kelvin, gas))

    return PureProperties(
        lambda k: vapour(k) - dippr.EQ106(min(k, highest_k), critical_k, *of_latent) / 1e3,
        vapour,
        lambda k: 1e6 / dippr.EQ105(min(k, highest_k), *of_density),
    )


def _from_constants(stated: StatedProperties) -> PureProperties:
    capacity = stated.heat_capacity_kj_mol_k
    return PureProperties(
        lambda k: capacity * k,
        lambda k: capacity * k + stated.heat_of_vaporisation_kj_mol,
        lambda k: stated.molar_volume_ml,
    )


def pure_properties(mixture: Mixture) -> list[PureProperties]:
    found = []
    for name in mixture.components:
        stated = mixture.properties.get(name)
        if not (pure := _from_constants(stated) if stated else _from_databank(name)):
            raise InputError(
                f"no enthalpies or density are known for `{name}`; "
                "give them under [mixture.properties]"
            )
        found.append(pure)
    return found


class Properties:
    """Quadratics in temperature over the mixture's boiling range, for use in the equations.

    If a component has no data, all get typical values, which amount to constant molar flow.
    """

    def __init__(self, mixture: Mixture, pressure_kpa: float) -> None:
        self.are_known = True
        try:
            pure = pure_properties(mixture)
        except InputError:
            latent = mixture.heat_of_vaporisation_kj_mol
            typical = StatedProperties(
                heat_of_vaporisation_kj_mol=latent,
                heat_capacity_kj_mol_k=_TYPICAL_HEAT_CAPACITY_PER_K * latent,
                molar_volume_ml=1.0,
            )
            self.are_known, pure = False, [_from_constants(typical)] * len(mixture.components)
        boiling_k = equilibrium_of(mixture, pressure_kpa).boiling_points_k(pressure_kpa)
        kelvins = np.linspace(boiling_k.min() - _MARGIN_K, boiling_k.max() + _MARGIN_K, _POINTS)
        self._middle_k = float(kelvins.mean())
        values = np.array([[[f(k) for f in one] for k in kelvins.tolist()] for one in pure])
        fits = np.array([polynomial.polyfit(kelvins - self._middle_k, v, 2) for v in values])
        self._liquid, self._vapour, self._volume = fits.T
        """By power and component."""
        # Each liquid is at zero in the middle of the range, which keeps the sensible terms small.
        self._vapour[0] -= self._liquid[0]
        self._liquid[0] = 0.0

    def liquid_kj_mol(self, x: Expression, kelvin: Expression) -> Expression:
        return self._mixed(self._liquid, x, kelvin)

    def vapour_kj_mol(self, y: Expression, kelvin: Expression) -> Expression:
        return self._mixed(self._vapour, y, kelvin)

    def heat_capacity_kj_mol_k(self, x: Expression) -> Expression:
        return ca.dot(ca.DM(self._liquid[1]), x)

    def volume_l(self, moles: Array, kelvin: float) -> float:
        constant, slope, curvature = self._volume.dot(moles).tolist()
        above_k = kelvin - self._middle_k
        return float(constant + above_k * (slope + above_k * curvature)) / 1e3

    def _mixed(self, fit: Array, fractions: Expression, kelvin: Expression) -> Expression:
        constant, slope, curvature = (ca.dot(ca.DM(row), fractions) for row in fit)
        above_k = kelvin - self._middle_k
        return constant + above_k * (slope + above_k * curvature)
