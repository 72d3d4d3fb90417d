"""Tray counts and positions of a Petlyuk column, from stage-to-stage balances.

After Kim, Hwang and Nakaiwa, "Design of a fully thermally coupled distillation column for hexane
process using a semi-rigorous model" (2004). Profiles are stepped out from the feed and from the
side product, joined where they come nearest, and carried on to the two end products.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaibel.design.shortcut.feed import check_range
from kaibel.design.trays.separation import MinimumFlows, Separation
from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError

PREFRACTIONATOR_FACTOR = 1.7
"""Kim, Hwang and Nakaiwa's allowance for assuming that the feed tray has the feed's composition."""
_MAX_TRAYS = 150
_PINCHED = 0.005
"""A profile ends once no mole fraction grows by this share of itself from tray to tray."""
_STUCK = 1e-7
_LINKS_TRIED = 20
_TINY = 1e-300


class Trays(NamedTuple):
    """Counted from the top of each column, without condenser and reboiler."""

    prefractionator: int
    feed: int
    main: int
    upper_link: int
    """The prefractionator takes liquid from this tray, and returns vapour to it."""
    side: int
    lower_link: int

    def times(self, factor: float) -> "Trays":
        """Lengthen every section in proportion, as Kim, Hwang and Nakaiwa do before rating."""
        check_range("the tray factor", factor, 1, 20)
        # The feed and the lower link are the first trays of their sections; the rest are the last.
        starts = {"feed", "lower_link"}
        return Trays(
            *(
                int(factor * (tray - 1)) + 1 if name in starts else int(factor * tray)
                for name, tray in self._asdict().items()
            )
        )


class CoupledFlows(NamedTuple):
    boilup: float
    prefractionator_vapour: float
    prefractionator_reflux: float


@dataclass(frozen=True)
class Structure:
    minimum: MinimumFlows
    flows: CoupledFlows
    trays: Trays
    prefractionator: Array
    """Liquid mole fractions from the top down, before `PREFRACTIONATOR_FACTOR` is applied."""
    main: Array
    """Liquid mole fractions from the top down. The last row is the reboiler's."""


def design_flows(separation: Separation, minimum: MinimumFlows, factor: float) -> CoupledFlows:
    """The flows with both refluxes at `factor` times their minimum."""
    light, middle, _ = separation.grouped(separation.feed).tolist()
    reflux = factor * minimum.prefractionator_reflux
    boilup = factor * minimum.reflux + float(separation.products[0].sum())
    return CoupledFlows(boilup, reflux + light + minimum.beta * middle, reflux)


def design_structure(
    separation: Separation, reflux_factor: float = 1.5, alpha: Sequence[float] | None = None
) -> Structure:
    check_range("the reflux factor", reflux_factor, 1.01, 100)
    minimum = separation.minimum_flows(alpha)
    flows = design_flows(separation, minimum, reflux_factor)
    feed, (top, side, bottom) = separation.feed, separation.products
    pre_top = feed * np.array([1.0, minimum.beta, 0.0])[separation.owners]
    main_vapour = flows.boilup - flows.prefractionator_vapour
    sections = [
        _Section(separation, vapour, net_up)
        for vapour, net_up in (
            (flows.prefractionator_vapour, pre_top),
            (main_vapour, top - pre_top),
            (flows.boilup, top),
            (flows.prefractionator_vapour, pre_top - feed),
            (main_vapour, top + side - pre_top),
            (flows.boilup, -bottom),
        )
    ]
    pre_up, upper, summit = _half(separation, sections[:3], upwards=True)
    pre_down, lower, base = _half(separation, sections[3:], upwards=False)
    above, below = (round(PREFRACTIONATOR_FACTOR * n) for n in (len(pre_up) - 1, len(pre_down)))
    side_tray = len(summit) + len(upper)
    main = [*summit[::-1], *upper[::-1], *lower[1:], *base]
    trays = Trays(
        above + below, above + 1, len(main) - 1, len(summit), side_tray, side_tray + len(lower)
    )
    return Structure(
        minimum, flows, trays, np.array([*pre_up[::-1], *pre_down[1:]]), np.array(main)
    )


class _Section:
    """Trays with constant molar flows, through which each component has a net flow upwards."""

    def __init__(self, separation: Separation, vapour: float, net_up: Array) -> None:
        self._separation, self._flash = separation, separation.flash
        self.vapour, self.net_up, self.liquid = vapour, net_up, vapour - net_up.sum()
        if min(self.vapour, self.liquid) <= 0:
            raise InputError("at this reflux a section runs dry; raise the reflux factor")

    def sends(self, x: Array, upwards: bool) -> Array:
        """The component flows that a tray with this liquid passes on."""
        return self.vapour * self._flash.vapour_over(x) if upwards else self.liquid * x

    def receives(self, flows: Array, upwards: bool) -> Array | None:
        """The liquid of the next tray (equations 1, 2, 4 and 5); None if there can be none."""
        passing = flows - self.net_up if upwards else flows + self.net_up
        grouped, owners = self._separation.grouped, self._separation.owners
        totals, left = np.maximum(grouped(passing), 0), np.maximum(passing, 0)
        if not totals[1]:
            return None
        # Where the balance has used a component up, the rest of its group makes up for it.
        fractions: Array = left * (totals / np.maximum(grouped(left), _TINY))[owners] / totals.sum()
        return fractions if upwards else self._flash.liquid_under(fractions)

    def profile(
        self, start: Array, upwards: bool, is_done: Callable[[Array], bool] | None = None
    ) -> list[Array]:
        """Step from tray to tray until `is_done`, or without it until the profile pinches."""
        liquids = [start / start.sum()]
        # Near a pure product the main component grows ever more slowly, and that is no pinch.
        least_growth = _PINCHED if is_done is None else _STUCK
        while len(liquids) < _MAX_TRAYS and not (is_done and is_done(liquids[-1])):
            x = self.receives(self.sends(liquids[-1], upwards), upwards)
            if x is None or (x <= (1 + least_growth) * liquids[-1]).all():
                break
            liquids.append(x)
        return liquids


def _half(
    separation: Separation, sections: Sequence[_Section], upwards: bool
) -> tuple[list[Array], list[Array], list[Array]]:
    """Outward profiles: from the feed tray, from the side tray, and from the link to the end."""
    pre, main, end = sections
    group, product = (0, "D") if upwards else (2, "B")
    purity = separation.purities(separation.products)[product]

    def is_pure(x: Array) -> bool:
        drawn = separation.flash.vapour_over(x) if upwards else x
        return bool(separation.grouped(drawn)[group] >= purity)

    from_feed = pre.profile(separation.feed, upwards)
    from_side = main.profile(separation.products[1], upwards)
    # Equation 3: the difference in each component, weighted by its flow through the link.
    mismatch = np.abs(np.array(from_feed)[:, None] - np.array(from_side)) @ np.abs(pre.net_up)
    pairs = sorted(np.ndindex(mismatch.shape), key=lambda pair: mismatch[pair])
    for m, n in [pair for pair in pairs if min(pair) > 0][:_LINKS_TRIED]:
        arriving = pre.sends(from_feed[m], upwards) + main.sends(from_side[n], upwards)
        link = end.receives(arriving, upwards)
        if link is not None and is_pure((rest := end.profile(link, upwards, is_pure))[-1]):
            # A link is a tray, so a reboiler follows even if the link is pure enough.
            reboiler = rest if len(rest) == 1 and not upwards else []
            return from_feed[: m + 1], from_side[: n + 1], rest + reboiler
    raise InputError(
        f"stepping from tray to tray does not reach the purity of {product}, {purity:.5g}; "
        "raise the reflux factor or change the recoveries"
    )
