"""Feeds for the shortcut methods from component names, or from a rig's mixture."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from kaibel.design.shortcut.feed import Feed, check_range, make_feed, mole_fractions
from kaibel.design.shortcut.vmin import PRODUCTS, minimum_energy
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.process import Mixture
from kaibel.plant.thermodynamics.components import antoine_constants
from kaibel.plant.thermodynamics.vle import BubblePoint

_TRACE = 1e-9


def named_feed(
    components: Sequence[str],
    z: Sequence[float],
    q: float = 1.0,
    flow: float = 1.0,
    pressure_kpa: float = 101.325,
) -> Feed:
    """A feed with the volatilities of Raoult's law at its bubble point."""
    mole_fractions(z, len(components))
    check_range("the pressure in kPa", pressure_kpa, 1, 2000)
    for name in components:
        try:
            antoine_constants(name)
        except InputError:
            raise InputError(
                f"no vapour pressure is known for `{name}`; check its spelling, or give the "
                "feed by relative volatilities"
            ) from None
    # Not validated as a rig's table, which allows fewer components than the shortcuts do.
    mixture = Mixture.model_construct(
        components=list(components), vle="raoult", heat_of_vaporisation_kj_mol=1.0
    )
    return _at_bubble_point(mixture, pressure_kpa, z, q, flow)


def rig_feed(
    rig: Rig, z: Sequence[float] | None = None, q: float | None = None, flow: float = 1.0
) -> Feed:
    """A feed with the volatilities of the rig's mixture model at its bubble point."""
    return _at_bubble_point(
        rig.mixture,
        rig.column.pressure_kpa,
        rig.feed.composition if z is None else z,
        rig.feed.q if q is None else q,
        flow,
    )


def rig_groups(rig: Rig, feed: Feed) -> list[int]:
    """The number of components in each product. Each cut is at the largest volatility ratio."""
    wanted = {product.component for product in rig.products.values()}
    keys = [index for index, name in enumerate(feed.names) if name in wanted]
    if len(keys) != len(PRODUCTS):
        raise InputError(
            f"the Vmin diagram needs {len(PRODUCTS)} products of different components, all in "
            f"the feed; this rig and feed have {len(keys)}"
        )
    ratios = feed.alpha[:-1] / feed.alpha[1:]
    cuts = [light + 1 + int(ratios[light:heavy].argmax()) for light, heavy in pairwise(keys)]
    return [end - start for start, end in pairwise([0, *cuts, len(feed.z)])]


def rig_minimum_energy(
    rig: Rig, z: Sequence[float] | None = None, q: float | None = None, flow: float = 1.0
) -> dict[str, Any]:
    """`minimum_energy` for a feed in the rig's order of components, such as an estimated one.

    An estimate may reach or just pass zero, so each component is kept as a trace at least.
    """
    fractions = np.maximum(rig.feed.composition if z is None else z, _TRACE)
    feed = rig_feed(rig, (fractions / fractions.sum()).tolist(), q, flow)
    return minimum_energy(feed, rig_groups(rig, feed))


def _at_bubble_point(
    mixture: Mixture, pressure_kpa: float, z: Sequence[float], q: float, flow: float
) -> Feed:
    fractions = mole_fractions(z, len(mixture.components))
    try:
        ratios = BubblePoint(mixture, pressure_kpa)(fractions, pressure_kpa)[1][0]
    except ArithmeticError:
        raise InputError(f"this feed has no bubble point at {pressure_kpa:g} kPa") from None
    return make_feed((ratios / ratios.min()).tolist(), z, q, flow, mixture.components)
