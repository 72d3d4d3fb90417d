"""A feed for the shortcut methods: volatilities, mole fractions and a liquid fraction."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from string import ascii_uppercase

import numpy as np

from kaibel.design.shortcut.underwood import Array
from kaibel.plant.errors import InputError

MAX_COMPONENTS = 50
_ABSENT = 1e-30
_CLOSEST_RATIO = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Feed:
    """A validated feed, with the lightest component first. Get one from `make_feed`."""

    names: list[str]
    alpha: Array
    z: Array
    q: float
    flow: float

    @property
    def flows(self) -> Array:
        return self.flow * self.z

    @property
    def vapour(self) -> float:
        return (1 - self.q) * self.flow

    def as_data(self) -> dict[str, object]:
        return vars(self) | {"alpha": self.alpha.tolist(), "z": self.z.tolist()}


def check_range(name: str, values: float | Sequence[float], low: float, high: float) -> None:
    for value in np.atleast_1d(values):
        if not low <= value <= high:
            raise InputError(f"{name} must be from {low:g} to {high:g}, not {value:g}")


def mole_fractions(z: Sequence[float], count: int) -> Array:
    if not 2 <= count <= MAX_COMPONENTS:
        raise InputError(f"a feed has from 2 to {MAX_COMPONENTS} components, not {count}")
    if len(z) != count:
        raise InputError(f"z has {len(z)} mole fractions for {count} components")
    check_range("each mole fraction in z", z, 0, 1)
    if abs(sum(z) - 1) > 1.001e-3:
        raise InputError(f"z sums to {sum(z):g}, not 1")
    return np.array([fraction / sum(z) for fraction in z])


def make_feed(
    alpha: Sequence[float],
    z: Sequence[float],
    q: float = 1.0,
    flow: float = 1.0,
    names: Sequence[str] | None = None,
) -> Feed:
    """Components may come in any order. Those with z = 0 are left out."""
    fractions = mole_fractions(z, len(alpha))
    check_range("each relative volatility in alpha", alpha, 1e-9, 1e9)
    check_range("q", q, -100, 100)
    check_range("the feed flow", flow, 1e-12, 1e12)
    by_volatility = sorted(range(len(alpha)), key=lambda i: -alpha[i])
    if names is None:
        letters = [*ascii_uppercase, *(f"A{letter}" for letter in ascii_uppercase)]
        names = [letters[by_volatility.index(i)] for i in range(len(alpha))]
    kept = [i for i in by_volatility if fractions[i] > _ABSENT]
    for lighter, heavier in pairwise(kept):
        if alpha[lighter] < _CLOSEST_RATIO * alpha[heavier]:
            raise InputError(
                f"{names[lighter]} and {names[heavier]} have the same volatility, "
                f"{alpha[lighter]:g}, so no column separates them; give them as one component"
            )
    volatilities = np.array(alpha, dtype=float)[kept]
    return Feed([names[i] for i in kept], volatilities, fractions[kept], float(q), float(flow))


def product_of_each(count: int, groups: Sequence[int] | None, products: int) -> list[int]:
    """Each component's product, from the number of components in each, lightest first."""
    if count < products:
        raise InputError(
            f"{products} products need at least {products} components with z above 0, not {count}"
        )
    if groups is None and count > products:
        example = ",".join(map(str, [count - products + 1] + [1] * (products - 1)))
        raise InputError(
            f"say with groups how many of the {count} components go to each of the {products} "
            f"products, lightest first, such as {example}"
        )
    sizes = [1] * products if groups is None else groups
    if len(sizes) != products or sum(sizes) != count or any(n < 1 or n % 1 for n in sizes):
        raise InputError(
            f"groups must be {products} whole numbers, each 1 or more, that sum to the {count} "
            "components with z above 0"
        )
    return [product for product, size in enumerate(sizes) for _ in range(int(size))]


def product_flows(flows: Array, owners: Array, recovery: Sequence[float]) -> Array:
    """The flows by product and component. Only a split's two keys distribute across it.

    `recovery` is the share of a key that stays on its own side of a split: one value for all,
    one for each split, or the light and the heavy key's for each split in turn.
    """
    splits = int(owners.max())
    if len(recovery) not in (1, splits, 2 * splits):
        raise InputError(f"recovery takes 1, {splits} or {2 * splits} values, not {len(recovery)}")
    check_range("each recovery", recovery, 0.501, 1)
    lost = 1 - np.repeat(recovery, 2 * splits // len(recovery)).reshape(splits, 2)
    shares = (owners == np.arange(splits + 1)[:, None]).astype(float)
    for upper, light_key in enumerate(np.flatnonzero(np.diff(owners))):
        light, heavy = lost[upper]
        shares[upper : upper + 2, light_key : light_key + 2] += [[-light, heavy], [light, -heavy]]
    return np.asarray(shares * flows)
