"""The three-product Petlyuk column with sharp splits and infinitely many stages.

After Halvorsen and Skogestad, "Shortcut analysis of optimal operation of Petlyuk distillation"
(Ind. Eng. Chem. Res. 43, 3994). Flows are for each unit of feed. β is the share of the middle
component B that leaves the prefractionator's top. The liquid split is the share of the reflux
that goes to the prefractionator, and the vapour split its share of the boil-up.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaibel.design.shortcut.feed import Feed
from kaibel.design.shortcut.underwood import Array, bisect, root_gaps
from kaibel.plant.errors import InputError

_ROUNDING = 1e-9
_FAR_ABOVE = 1e12


class Point(NamedTuple):
    beta: Array
    liquid_split: Array
    vapour_split: Array


class Limit(NamedTuple):
    """A bound on the prefractionator's top vapour that is linear in the top flow of B."""

    intercept: Array
    slope: Array


class Petlyuk:
    """Leading axes of `alpha`, `z` and `q` may hold many feeds; results then have those axes."""

    def __init__(self, alpha: Array, z: Array, q: ArrayLike) -> None:
        self._alpha, self._z = np.moveaxis(alpha, -1, 0), np.moveaxis(z, -1, 0)
        self.feed_vapour = 1 - np.asarray(q, dtype=float)
        gaps = root_gaps(alpha, z, self.feed_vapour)
        self.roots = alpha[..., 1:] - np.diagonal(gaps, offset=1, axis1=-2, axis2=-1)
        (alpha_a, alpha_b, _), (z_a, z_b, _) = self._alpha, self._z
        # Equation 4: the two branches of the prefractionator's V-shaped minimum.
        self._left, self._right = (
            Limit(alpha_a * z_a / gaps[..., root, 0], alpha_b / gaps[..., root, 1])
            for root in (0, 1)
        )
        self.upper_boilup: Array = self._left.intercept - self.feed_vapour
        """The boil-up that the A/B split needs."""
        self.lower_boilup: Array = (
            self._right.intercept + self._right.slope * z_b - self.feed_vapour
        )
        self.boilup: Array = np.maximum(self.upper_boilup, self.lower_boilup)
        """The minimum: equation 2."""

    def prefractionator_vapour(self, beta: ArrayLike) -> Array:
        """The prefractionator's minimum top vapour (equation 4)."""
        flow = np.asarray(beta) * self._z[1]
        left, right = (limit.intercept + limit.slope * flow for limit in (self._left, self._right))
        return np.asarray(np.maximum(left, right))

    def corners(self, boilup: ArrayLike) -> list[Point]:
        """The corners C1 to C4 of the contour at this boil-up.

        At the minimum, C1 is the preferred split P*, C3 the balanced main column R*, and the
        flat region lies between them.
        """
        vapour = np.asarray(boilup, dtype=float)
        upper, lower = self._main_column_limits(vapour)
        left, right = self._left, self._right
        pairs = (left, right), (left, lower), (upper, lower), (upper, right)
        return [self._crossing(*pair, vapour) for pair in pairs]

    def boilup_at(self, liquid_split: ArrayLike, vapour_split: ArrayLike) -> Array:
        """The surface V(Rl, Rv); infinite where no boil-up gives pure products.

        Each of the four limits is a polynomial in V, so the answer is the least of their roots
        that satisfies them all.
        """
        rl, rv = np.broadcast_arrays(np.asarray(liquid_split), np.asarray(vapour_split))
        (alpha_a, alpha_b, alpha_c), (z_a, z_b, z_c) = self._alpha, self._z
        fed = self.feed_vapour
        # B leaves the prefractionator's top at slope × V + offset.
        slope, offset = rv - rl, (1 - rl) * (fed - z_a)
        main = 1 - rv
        with np.errstate(divide="ignore", invalid="ignore"):
            candidates = [
                (limit.intercept + limit.slope * offset - fed) / (rv - limit.slope * slope)
                for limit in (self._left, self._right)
            ]
            candidates.append(
                (main * alpha_c * z_c + alpha_b * (z_b - offset))
                / (main * (alpha_b - alpha_c) + alpha_b * slope)
            )
            a = main * (alpha_a - alpha_b) - alpha_b * slope
            b = main * ((alpha_a - alpha_b) * fed - alpha_a * z_a)
            b, c = b - alpha_b * (offset + slope * fed), -alpha_b * offset * fed
            half = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
            boilup = np.fmax([*candidates, half / a, c / half], self.boilup)
            flow, vapour = slope * boilup + offset, rv * boilup + fed
            slack = [vapour - self.prefractionator_vapour(flow / z_b)]
            slack += [
                m.intercept + m.slope * flow - vapour for m in self._main_column_limits(boilup)
            ]
            feasible = np.min(slack, axis=0) > -_ROUNDING * boilup
        return np.asarray(np.where(feasible, boilup, np.inf).min(axis=0))

    def boilup_with_vapour_split(self, vapour_split: float | Array) -> Array:
        """The boil-up with the best liquid split for this vapour split: the path C1, P*, R*, C3."""

        def suffices(boilup: Array) -> np.ndarray:
            preferred, _, balanced, _ = self.corners(boilup)
            return (preferred.vapour_split <= vapour_split) & (
                vapour_split <= balanced.vapour_split
            )

        return bisect(suffices, self.boilup, _FAR_ABOVE * self.boilup)

    def conventional_boilups(self) -> tuple[Array, Array]:
        """Boil-ups of the direct sequence, and the indirect one with a vapour feed to column 2."""
        (alpha_a, alpha_b, alpha_c), (z_a, z_b, z_c) = self._alpha, self._z
        second_of_direct = (alpha_b * z_b + alpha_c * z_c) / (alpha_b - alpha_c)
        second_of_indirect = alpha_b * (z_a + z_b) / (alpha_a - alpha_b)
        return self.upper_boilup + second_of_direct, self.lower_boilup + second_of_indirect

    def saving(self) -> Array:
        """The relative saving in boil-up over the better conventional sequence."""
        return np.asarray(1 - self.boilup / np.minimum(*self.conventional_boilups()))

    def _main_column_limits(self, boilup: Array) -> tuple[Limit, Limit]:
        """The bounds that the main column's upper and lower parts set (equations 5 and 6)."""
        (alpha_a, alpha_b, alpha_c), (z_a, z_b, z_c) = self._alpha, self._z
        top = boilup + self.feed_vapour
        # The distance from B's volatility to the Underwood root at each end's vapour flow.
        upper_gap = alpha_a - alpha_b - alpha_a * z_a / top
        lower_gap = alpha_b - alpha_c - alpha_c * z_c / boilup
        return (
            Limit(top, -alpha_b / upper_gap),
            Limit(top - alpha_b * z_b / lower_gap, alpha_b / lower_gap),
        )

    def _crossing(self, first: Limit, second: Limit, boilup: Array) -> Point:
        z_a, z_b, _ = self._z
        flow = (second.intercept - first.intercept) / (first.slope - second.slope)
        top = first.intercept + first.slope * flow
        reflux = boilup + self.feed_vapour - z_a
        return Point(flow / z_b, (top - z_a - flow) / reflux, (top - self.feed_vapour) / boilup)


def petlyuk_of(feed: Feed) -> Petlyuk:
    if len(feed.z) != 3:
        raise InputError(f"this method needs 3 components with z above 0, not {len(feed.z)}")
    if feed.z.min() < 1e-6:
        raise InputError("this method needs at least 1e-06 of each component in the feed")
    return Petlyuk(feed.alpha, feed.z, feed.q)
