"""Vapour-liquid equilibrium, as CasADi expressions."""

from collections.abc import Sequence
from itertools import combinations
from math import log
from typing import Any, Protocol, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from kaibel.plant.arrays import Array
from kaibel.plant.rig.schema.process import Mixture
from kaibel.plant.thermodynamics.components import antoine_constants
from kaibel.plant.thermodynamics.peng_robinson import PengRobinson

Expression: TypeAlias = Any
"""A CasADi symbol or a plain number; CasADi itself is untyped."""

ZERO_CELSIUS_K = 273.15
LN_PRESSURE_PER_K = 0.038
"""The slope of a vapour pressure near the boiling point, for small corrections."""
_LN10 = log(10)


class Equilibrium(Protocol):
    def bubble(
        self,
        x: Expression,
        temperature_k: Expression,
        pressure_kpa: Expression,
        ln_pressure_error: Expression,
        ln_activity_error: Expression,
    ) -> tuple[Expression, Expression]:
        """The ratios y / x over the liquid `x`, and a residual that is zero at its bubble point.

        The two errors let an estimator correct the data: one is added to the logarithm of each
        component's vapour pressure, the other to each pair's ln γ at infinite dilution.
        """

    def boiling_points_k(self, pressure_kpa: float) -> Array: ...


class Wilson:
    """Modified Raoult's law with Wilson's activity coefficients (J. Am. Chem. Soc. 86, 127).

    With no pair parameters every Λ is 1, which is Raoult's law.
    """

    def __init__(self, mixture: Mixture) -> None:
        names = mixture.components
        given = {name: (c.a, c.b, c.c) for name, c in mixture.antoine.items()}
        self._antoine = np.array([given.get(name) or antoine_constants(name) for name in names])
        self._a, self._b_k = np.zeros((2, len(names), len(names)))
        for entry in mixture.wilson if mixture.vle == "wilson" else ():
            i, j = (names.index(name) for name in entry.pair)
            self._a[i, j], self._a[j, i] = entry.a
            self._b_k[i, j], self._b_k[j, i] = entry.b_k

    def bubble(
        self,
        x: Expression,
        temperature_k: Expression,
        pressure_kpa: Expression,
        ln_pressure_error: Expression,
        ln_activity_error: Expression,
    ) -> tuple[Expression, Expression]:
        a, b, c = self._antoine.T
        ln_lambda = ca.SX(self._a) + ca.SX(self._b_k) * (1 / temperature_k)
        for pair, (i, j) in enumerate(combinations(range(len(a)), 2)):
            ln_lambda[i, j] -= ln_activity_error[pair] / 2
            ln_lambda[j, i] -= ln_activity_error[pair] / 2
        lambdas = ca.exp(ln_lambda)
        sums = ca.mtimes(lambdas, x)
        ln_kpa = ca.DM(_LN10 * (a - 3)) - ca.DM(_LN10 * b) / (temperature_k + ca.DM(c))
        # γ = exp(1 - Σ x Λ / sums) / sums, folded into the vapour pressure's exponential.
        exponent = ln_kpa + ln_pressure_error + 1 - ca.mtimes(lambdas.T, x / sums)
        volatility_kpa = ca.exp(exponent) / sums
        total_kpa = ca.dot(x, volatility_kpa)
        return volatility_kpa / total_kpa, ca.log(total_kpa / pressure_kpa)

    def boiling_points_k(self, pressure_kpa: float) -> Array:
        a, b, c = self._antoine.T
        return np.asarray(b / (a - np.log10(1e3 * pressure_kpa)) - c)


class ConstantAlpha:
    """Constant relative volatility; the temperature is the mole average of the boiling points."""

    _LN_PRESSURE_PER_K = 0.035  # Trouton's rule, near 300 K to 400 K

    def __init__(self, mixture: Mixture, pressure_kpa: float) -> None:
        self._alpha = ca.DM(mixture.relative_volatility)
        self._boiling_k: Array = np.array(mixture.boiling_point_c) + ZERO_CELSIUS_K
        self._pressure_kpa = pressure_kpa

    def bubble(
        self,
        x: Expression,
        temperature_k: Expression,
        pressure_kpa: Expression,
        ln_pressure_error: Expression,
        ln_activity_error: Expression,
    ) -> tuple[Expression, Expression]:
        alpha = self._alpha * ca.exp(ln_pressure_error)
        superheat_k = temperature_k - ca.dot(x, ca.DM(self._boiling_k))
        residual = (
            self._LN_PRESSURE_PER_K * superheat_k
            + ca.dot(x, ln_pressure_error)
            - ca.log(pressure_kpa / self._pressure_kpa)
        )
        return alpha / ca.dot(x, alpha), residual

    def boiling_points_k(self, pressure_kpa: float) -> Array:
        shift_k = log(pressure_kpa / self._pressure_kpa) / self._LN_PRESSURE_PER_K
        return self._boiling_k + shift_k


class Corrected:
    """Another model, with the corrections that a calibration has found."""

    def __init__(self, model: Equilibrium, mixture: Mixture) -> None:
        self._model = model
        self._higher_k: Array = np.array(mixture.boiling_point_correction_k or [0.0])
        self._ln_activity = ca.DM(mixture.ln_activity_correction or 0.0)

    def bubble(
        self,
        x: Expression,
        temperature_k: Expression,
        pressure_kpa: Expression,
        ln_pressure_error: Expression,
        ln_activity_error: Expression,
    ) -> tuple[Expression, Expression]:
        ln_pressure = ln_pressure_error - ca.DM(LN_PRESSURE_PER_K * self._higher_k)
        ln_activity = ln_activity_error + self._ln_activity
        return self._model.bubble(x, temperature_k, pressure_kpa, ln_pressure, ln_activity)

    def boiling_points_k(self, pressure_kpa: float) -> Array:
        return self._model.boiling_points_k(pressure_kpa) + self._higher_k


def equilibrium_of(mixture: Mixture, pressure_kpa: float) -> Equilibrium:
    """The mixture's model. `pressure_kpa` is where given boiling points hold."""
    model: Equilibrium
    if mixture.vle == "constant_alpha":
        model = ConstantAlpha(mixture, pressure_kpa)
    elif mixture.vle == "peng_robinson":
        model = PengRobinson(mixture.components, pressure_kpa)
    else:
        model = Wilson(mixture)
    is_corrected = mixture.boiling_point_correction_k or mixture.ln_activity_correction
    return Corrected(model, mixture) if is_corrected else model


def pair_count(components: Sequence[str]) -> int:
    return len(components) * (len(components) - 1) // 2


class BubblePoint:
    """Solves a mixture's bubble point numerically."""

    def __init__(self, mixture: Mixture, pressure_kpa: float = 101.325) -> None:
        self._equilibrium = equilibrium_of(mixture, pressure_kpa)
        count = len(mixture.components)
        x, temperature, pressure = ca.SX.sym("x", count), ca.SX.sym("T"), ca.SX.sym("P")
        exact = ca.DM.zeros(count), ca.DM.zeros(pair_count(mixture.components))
        ratios, residual = self._equilibrium.bubble(x, temperature, pressure, *exact)
        step = -residual / ca.jacobian(residual, temperature)
        self._newton = ca.Function("newton", [x, temperature, pressure], [step, ratios])

    def __call__(self, x: ArrayLike, pressure_kpa: float) -> tuple[Array, Array]:
        """Temperatures in °C and the ratios y / x, for one liquid in each row of `x`."""
        liquids = np.atleast_2d(np.asarray(x, dtype=float))
        # The residual is concave in T, so Newton's method rises to the root from below.
        kelvin = np.full(len(liquids), self._equilibrium.boiling_points_k(pressure_kpa).min())
        for _ in range(50):
            step, ratios = map(np.array, self._newton(liquids.T, kelvin[None, :], pressure_kpa))
            kelvin += step[0]
            if np.abs(step).max() < 1e-10:
                return kelvin - ZERO_CELSIUS_K, ratios.T
        raise ArithmeticError("the bubble point did not converge")
