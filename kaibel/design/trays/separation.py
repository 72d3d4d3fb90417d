"""A liquid feed of named hydrocarbons, and the three products wanted from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaibel.design.column_rigs import PETLYUK
from kaibel.design.shortcut.feed import (
    check_range,
    make_feed,
    mole_fractions,
    product_flows,
    product_of_each,
)
from kaibel.design.shortcut.petlyuk import petlyuk_of
from kaibel.design.trays.flash import Flash
from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError

PRODUCTS = PETLYUK.products
MAX_COMPONENTS = 20


class MinimumFlows(NamedTuple):
    """Kim, Hwang and Nakaiwa's Table 3, with each group of components taken as one."""

    alpha_a: float
    alpha_b: float
    beta: float
    """The share of the middle group that leaves the prefractionator's top."""
    reflux: float
    prefractionator_reflux: float


@dataclass(frozen=True, eq=False)
class Separation:
    """The feed is at its bubble point. Get one from `make_separation`."""

    components: list[str]
    owners: NDArray[np.int_]
    """Each component's group: 0 is light, 1 middle and 2 heavy."""
    products: Array
    """Flows, by product and component."""
    pressure_kpa: float = 101.325

    @cached_property
    def flash(self) -> Flash:
        return Flash(self.components, self.pressure_kpa)

    @property
    def feed(self) -> Array:
        return np.asarray(self.products.sum(axis=0))

    @property
    def keys(self) -> list[int]:
        """The most plentiful component of each group."""
        return [int((self.feed * (self.owners == group)).argmax()) for group in range(3)]

    def grouped(self, amounts: Array) -> Array:
        """Sums the last axis, the components, into the three groups."""
        return np.asarray(amounts @ (self.owners[:, None] == np.arange(3)))

    def purities(self, products: Array) -> dict[str, float]:
        """The share of each product that belongs to its own group."""
        shares = np.diagonal(self.grouped(products)) / products.sum(axis=1)
        return dict(zip(PRODUCTS, shares.tolist(), strict=True))

    def minimum_flows(self, alpha: Sequence[float] | None = None) -> MinimumFlows:
        """The minimum flows, at the preferred split (Fidkowski and Krolikowski, AIChE J. 32, 537).

        The volatilities are the keys' at the feed's bubble point, unless `alpha` gives all three.
        """
        total = float(self.feed.sum())
        z = self.feed / total
        if alpha is None:
            alpha = (self.flash.vapour_over(z) / z)[self.keys].tolist()
        elif len(alpha) != 3 or not alpha[0] > alpha[1] > alpha[2]:
            raise InputError("alpha takes three falling volatilities: light, middle and heavy")
        feed = make_feed(alpha, self.grouped(z).tolist())
        column = petlyuk_of(feed)
        preferred = column.corners(column.boilup)[0]
        reflux = total * float(column.boilup - feed.z[0])
        return MinimumFlows(
            alpha[0] / alpha[2],
            alpha[1] / alpha[2],
            float(preferred.beta),
            reflux,
            reflux * float(preferred.liquid_split),
        )


def make_separation(
    components: Sequence[str],
    z: Sequence[float],
    flow: float = 1.0,
    groups: Sequence[int] | None = None,
    recovery: Sequence[float] = (0.99,),
    pressure_kpa: float = 101.325,
) -> Separation:
    """Components may come in any order. `recovery` is as for `product_flows`, but below 1."""
    check_range("the number of components", len(components), 3, MAX_COMPONENTS)
    fractions = mole_fractions(z, len(components))
    check_range("each mole fraction in z", z, 1e-6, 1)
    check_range("each recovery, for a finite column,", recovery, 0.501, 0.99999)
    ratios = Flash(components, pressure_kpa).vapour_over(fractions) / fractions
    feed = make_feed((ratios / ratios.min()).tolist(), z, 1.0, flow, components)
    owners = np.array(product_of_each(len(feed.z), groups, len(PRODUCTS)))
    return Separation(feed.names, owners, product_flows(feed.flows, owners, recovery), pressure_kpa)
