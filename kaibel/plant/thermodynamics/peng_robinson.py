"""Peng and Robinson's equation of state (Ind. Eng. Chem. Fundam. 15, 59) for both phases.

It suits hydrocarbons. There are no interaction parameters, so a phase's attraction is the square
of the mole average of √a, and the work grows only linearly with the number of components.
"""

from collections.abc import Sequence
from functools import cache
from math import sqrt
from statistics import median_low
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from kaibel.plant.errors import InputError

MAX_PRESSURE_KPA = 500.0
"""Nearer to the critical point, the fixed numbers of iterations here are not enough."""
_AGREEMENT = 0.01
_OMEGA_A, _OMEGA_B = 0.4572355289213822, 0.07779607390388846
_LIQUID_STEPS, _VAPOUR_STEPS, _VAPOUR_ROUNDS = 7, 3, 2


@cache
def critical_constants(name: str) -> tuple[float, float, float]:
    """The critical temperature in K, the critical pressure in Pa, and the acentric factor."""
    from chemicals import acentric, critical, identifiers  # late: it loads pandas

    try:
        cas = identifiers.CAS_from_any(name)
    except ValueError:
        raise InputError(f"`{name}` is not a known compound; check its spelling") from None
    kelvins = {source: critical.Tc(cas, source) for source in critical.Tc_methods(cas)}
    sources = [source for source in critical.Pc_methods(cas) if source in kelvins]
    omega = acentric.omega(cas)
    if not sources or omega is None:
        raise InputError(f"no critical constants are known for `{name}`; choose another compound")
    # Use the first source near the median: one gives cyclohexane's value for methylcyclopentane.
    usual = median_low(kelvins[source] for source in sources)
    source = next(s for s in sources if abs(kelvins[s] - usual) < _AGREEMENT * usual)
    return float(kelvins[source]), float(critical.Pc(cas, source)), float(omega)


class PengRobinson:
    """An `Equilibrium`. It has no activity coefficients, so their errors have no effect."""

    def __init__(self, components: Sequence[str], pressure_kpa: float) -> None:
        if pressure_kpa > MAX_PRESSURE_KPA:
            raise InputError(
                f"the peng_robinson model is for up to {MAX_PRESSURE_KPA:g} kPa, "
                f"not {pressure_kpa:g}"
            )
        self._constants = [critical_constants(name) for name in components]
        kelvin, pascal, omega = np.array(self._constants).T
        kappa = 0.37464 + 1.54226 * omega - 0.26992 * omega**2
        # With the gas constant divided out: √a = cold - softening × √T.
        critical_root_a = kelvin * np.sqrt(_OMEGA_A / pascal)
        self._cold = ca.DM(critical_root_a * (1 + kappa))
        self._softening = ca.DM(critical_root_a * kappa / np.sqrt(kelvin))
        self._b = ca.DM(_OMEGA_B * kelvin / pascal)

    def bubble(
        self,
        x: Any,
        temperature_k: Any,
        pressure_kpa: Any,
        ln_pressure_error: Any,
        ln_activity_error: Any,
    ) -> tuple[Any, Any]:
        root_a = self._cold - self._softening * ca.sqrt(temperature_k)

        def ln_fugacity_coefficients(amounts: Any, is_liquid: bool) -> Any:
            total = ca.sum1(amounts)
            mixed_root_a, mixed_b = (
                ca.dot(amounts, root_a) / total,
                ca.dot(amounts, self._b) / total,
            )
            a = 1e3 * pressure_kpa * (mixed_root_a / temperature_k) ** 2
            b = 1e3 * pressure_kpa * mixed_b / temperature_k
            z = _compressibility(a, b, is_liquid)
            spread = ca.log((z + (1 + sqrt(2)) * b) / (z + (1 - sqrt(2)) * b))
            attraction = a / (sqrt(8) * b) * spread
            return (
                self._b * ((z - 1 + attraction) / mixed_b)
                - root_a * (2 * attraction / mixed_root_a)
                - ca.log(z - b)
            )

        ln_ratios = liquid = ln_fugacity_coefficients(x, True) + ln_pressure_error
        # The vapour's coefficients depend weakly on its composition, so substitution is quick.
        for _ in range(_VAPOUR_ROUNDS):
            ln_ratios = liquid - ln_fugacity_coefficients(x * ca.exp(ln_ratios), False)
        ratios = ca.exp(ln_ratios)
        total = ca.dot(x, ratios)
        return ratios / total, ca.log(total)

    def boiling_points_k(self, pressure_kpa: float) -> NDArray[np.float64]:
        from thermo.eos import PR  # late: it is slow to import

        pascal = 1e3 * pressure_kpa
        if pascal >= min(critical for _, critical, _ in self._constants):
            raise InputError(f"{pressure_kpa:g} kPa is above a component's critical pressure")
        return np.array([PR(*c, T=c[0] / 2, P=pascal).Tsat(pascal) for c in self._constants])


def _compressibility(a: Any, b: Any, is_liquid: bool) -> Any:
    """The cubic's root by Newton's method: the smallest from b, and the largest from 1."""
    square, linear, constant = b - 1, a - b * (3 * b + 2), b * (b * (b + 1) - a)
    z = b if is_liquid else 1 + b - a
    for _ in range(_LIQUID_STEPS if is_liquid else _VAPOUR_STEPS):
        z -= (((z + square) * z + linear) * z + constant) / ((3 * z + 2 * square) * z + linear)
    return z
