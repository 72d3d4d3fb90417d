"""The estimated compositions by mass, for a rig that shows mass fractions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from kaibel.plant.arrays import Array
from kaibel.plant.tags import feed_fraction_tag, mass_tag, purity_tag, sd_tag
from kaibel.plant.thermodynamics.components import molar_mass

if TYPE_CHECKING:
    from kaibel.plant.rig.schema.rig import Rig


class MassFractions:
    """A purity by mass depends on what the impurities are, so it is a tag of its own."""

    def __init__(self, rig: "Rig") -> None:
        names = rig.mixture.components
        self._molar_masses = np.array([molar_mass(name) for name in names])
        self._feed_tags = [feed_fraction_tag(name) for name in names]
        self._tags = [*map(purity_tag, rig.products), *self._feed_tags]
        self._components = [*(names.index(p.component) for p in rig.products.values())]
        self._components += range(len(names))

    def __call__(self, products: Array, estimates: Mapping[str, float]) -> dict[str, float]:
        """`products` has a row of mole fractions for each product. `estimates` are by tag.

        A standard deviation is scaled by dw/dx, with the other components in fixed proportions.
        """
        feed = [estimates[tag] for tag in self._feed_tags]
        streams = np.vstack([products, *[feed] * len(feed)])
        streams = np.maximum(streams, 1e-12)
        streams /= streams.sum(axis=1, keepdims=True)
        masses = streams * self._molar_masses
        masses /= masses.sum(axis=1, keepdims=True)
        places = np.arange(len(self._tags)), self._components
        x, w = streams[places], masses[places]
        slopes = w * (1 - w) / (x * (1 - x))
        values = {}
        for tag, share, slope in zip(self._tags, w.tolist(), slopes.tolist(), strict=True):
            values[mass_tag(tag)] = share
            values[sd_tag(mass_tag(tag))] = slope * estimates[sd_tag(tag)]
        return values
