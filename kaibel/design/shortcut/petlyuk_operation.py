"""Where to run a Petlyuk column, what it saves, and which feeds one vapour split serves.

Sections 3 to 5 of Halvorsen and Skogestad's shortcut analysis. Results can be serialised as JSON.
"""

from itertools import product
from typing import Any

import numpy as np

from kaibel.design.shortcut.feed import Feed, check_range
from kaibel.design.shortcut.petlyuk import Petlyuk, Point, petlyuk_of
from kaibel.design.shortcut.underwood import Array, bisect
from kaibel.plant.errors import InputError

_EDGE = 1e-6
_TRIANGLE_STEPS = 100
_RANGE_STEPS = 13
_CONTOURS = (1.0, 1.1, 1.25, 1.5, 2.0, 3.0)
"""The contours' levels, as multiples of the minimum boil-up."""


def petlyuk_operation(feed: Feed) -> dict[str, Any]:
    """A contour's `corners` are C1 to C4, each [liquid split, vapour split]."""
    column = petlyuk_of(feed)
    preferred, _, balanced, _ = column.corners(column.boilup)
    direct, indirect = column.conventional_boilups()
    boilups = {"petlyuk": column.boilup, "direct": direct, "indirect": indirect}
    return {
        "feed": feed.as_data(),
        "roots": column.roots.tolist(),
        "boilup": {name: feed.flow * float(boilup) for name, boilup in boilups.items()},
        "saving": float(column.saving()),
        "preferred": _as_data(preferred),
        "balanced": _as_data(balanced),
        "contours": [
            {
                "boilup": feed.flow * float(boilup),
                "corners": [[float(x) for x in corner[1:]] for corner in column.corners(boilup)],
            }
            for boilup in column.boilup * np.array(_CONTOURS)
        ],
    }


def boilup_at_splits(feed: Feed, liquid_split: float, vapour_split: float) -> float | None:
    """A point of the surface V(Rl, Rv); None where no boil-up gives pure products."""
    check_range("each split", [liquid_split, vapour_split], 0.001, 0.999)
    boilup = feed.flow * float(petlyuk_of(feed).boilup_at(liquid_split, vapour_split))
    return boilup if np.isfinite(boilup) else None


def savings_triangle(feed: Feed) -> dict[str, Any]:
    """The saving for every composition on a grid of 0.01, at this feed's volatilities and q."""
    steps = _TRIANGLE_STEPS
    grid = [(a, b, steps - a - b) for a in range(1, steps) for b in range(1, steps - a)]
    z = np.array(grid) / steps
    saving = Petlyuk(feed.alpha, z, feed.q).saving()
    return {
        "z": z.tolist(),
        "saving": saving.tolist(),
        "largest": {"z": z[saving.argmax()].tolist(), "saving": float(saving.max())},
        "boundary": boundary_curve(feed.alpha, feed.q).tolist(),
    }


def boundary_curve(alpha: Array, q: float) -> Array:
    """The compositions at which the preferred split also balances the main column."""
    z_b = np.linspace(_EDGE, 1 - _EDGE, 2 * _TRIANGLE_STEPS)

    def composition(a_over_c: Array) -> Array:
        z_c = (1 - z_b) / (1 + a_over_c)
        return np.column_stack([a_over_c * z_c, z_b, z_c])

    def top_controls(a_over_c: Array) -> np.ndarray:
        column = Petlyuk(alpha, composition(a_over_c), q)
        return column.upper_boilup > column.lower_boilup

    low, high = np.full_like(z_b, _EDGE), np.full_like(z_b, 1 / _EDGE)
    at_high = top_controls(high)
    crossing = bisect(lambda ratio: top_controls(ratio) == at_high, low, high)
    return np.asarray(composition(crossing)[top_controls(low) != at_high])


def fixed_vapour_split(
    feed: Feed,
    z_spread: float = 0.0,
    q_spread: float = 0.0,
    alpha_spread: float = 0.0,
    vapour_split: float | None = None,
) -> dict[str, Any]:
    """Whether one vapour split keeps the full saving over a range of feeds (section 5).

    Each mole fraction and q may be off by their spread, and the middle volatility by its spread as
    a share of itself. Without a `vapour_split`, the split with the smallest worst-case loss is
    tested.
    """
    petlyuk_of(feed)
    check_range("the spread of z", z_spread, 0, 1)
    check_range("the spread of q", q_spread, 0, 2)
    check_range("the spread of alpha", alpha_spread, 0, 1)
    z = feed.z + z_spread * _hexagon()
    alpha = feed.alpha * (1 + np.outer([-1, 0, 1], [0, alpha_spread, 0]))
    if z.min() < _EDGE or (np.diff(alpha) >= 0).any():
        raise InputError(
            "the spreads are too wide: each component must stay in the feed, and the "
            "volatilities in their order"
        )
    q = feed.q + q_spread * np.array([-1.0, 0.0, 1.0])
    column = Petlyuk(alpha[:, None, None], z[:, None], q)
    preferred, _, balanced, _ = column.corners(column.boilup)
    low, high = float(preferred.vapour_split.max()), float(balanced.vapour_split.min())
    if vapour_split is None:
        vapour_split = (low + high) / 2 if low <= high else _least_losing(column, high, low)
    else:
        check_range("the vapour split", vapour_split, 0.001, 0.999)
    top_controls = column.upper_boilup > column.lower_boilup
    return {
        "vapour_split": vapour_split,
        "serves_all": low <= vapour_split <= high,
        "serving_splits": [low, high] if low <= high else None,
        "crosses_boundary": bool(top_controls.any() and not top_controls.all()),
        "worst_loss": _worst_loss(column, vapour_split),
        "z_spread": z_spread,
    }


def _hexagon() -> Array:
    """Shifts of three mole fractions, each within ±1, that sum to zero."""
    pairs = product(np.linspace(-1, 1, _RANGE_STEPS), repeat=2)
    return np.array([(a, b, -a - b) for a, b in pairs if abs(a + b) < 1 + _EDGE])


def _worst_loss(column: Petlyuk, vapour_split: float) -> float:
    return round(
        float((column.boilup_with_vapour_split(vapour_split) / column.boilup).max() - 1), 9
    )


def _least_losing(column: Petlyuk, low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar  # late: most ranges never need it

    return float(minimize_scalar(lambda split: _worst_loss(column, split), bounds=(low, high)).x)


def _as_data(point: Point) -> dict[str, float]:
    return {name: float(value) for name, value in point._asdict().items()}
