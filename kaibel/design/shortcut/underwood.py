"""Underwood's equations (Chem. Eng. Progress 44, 603) for columns with infinitely many stages.

Volatilities are constant and in falling order, and molar flows are constant. The last axis of an
array is the component; leading axes hold any number of feeds.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

_HALVINGS = 64
_NEAREST = 1e-150


def bisect(is_past: Callable[[Array], Mask], low: Array, high: Array) -> Array:
    """Where `is_past` turns true between positive bounds, to full relative precision."""
    for _ in range(_HALVINGS):
        middle = np.sqrt(low) * np.sqrt(high)
        past = is_past(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return high


def root_gaps(alpha: Array, flows: Array, feed_vapour: ArrayLike) -> Array:
    """α - θ, by root and component, for the roots of Σ α f / (α - θ) = feed vapour.

    A trace component draws a root so near to its volatility that θ itself would round onto it,
    so each root is sought as a distance from the nearer volatility.
    """
    alpha, flows = np.broadcast_arrays(alpha, flows)
    weights = (alpha * flows)[..., None, :]
    vapour = np.asarray(feed_vapour, dtype=float)[..., None]

    def is_above_root(gaps: Array) -> Mask:
        return np.asarray((weights / gaps).sum(axis=-1) > vapour)

    upper, lower = alpha[..., :-1], alpha[..., 1:]
    half = (upper - lower) / 2
    nearer_lower = is_above_root(alpha[..., None, :] - lower[..., None] - half[..., None])
    offsets = alpha[..., None, :] - np.where(nearer_lower, lower, upper)[..., None]
    direction = np.where(nearer_lower, 1.0, -1.0)

    def gaps_at(distance: Array) -> Array:
        return np.asarray(offsets - (direction * distance)[..., None])

    return gaps_at(
        bisect(lambda d: is_above_root(gaps_at(d)) == nearer_lower, _NEAREST * half, half)
    )


def vapour_by_root(alpha: Array, gaps: Array, top: Array) -> Array:
    """The top vapour that each root requires: Σ α d / (α - θ)."""
    return np.asarray(((alpha * top)[..., None, :] / gaps).sum(axis=-1))


def least_top_vapour(alpha: Array, top: Array, bottom: Array, feed_vapour: float = 0.0) -> float:
    """The minimum top vapour of one column with these component flows in its two products.

    A thermally coupled feed is one whose `feed_vapour` exceeds its net flow, or is negative.
    """
    present = top + bottom > 0
    gaps = root_gaps(alpha[present], (top + bottom)[present], feed_vapour)
    demanded = vapour_by_root(alpha[present], gaps, top[present]).max()
    # A very loose split would otherwise ask for negative reflux or boil-up.
    return float(max(demanded, top.sum(), feed_vapour))
