"""The Petlyuk column with a postfractionator, for sharp splits and infinitely many stages.

After Ruíz-Marín et al., "Analysis of minimum vapor flowrate requirements for the fully thermally
coupled distillation system with postfractionator". Their sections are:

    I      the prefractionator
    II     the main column's top, down to its link with I
    III    from there down to its upper link with VII
    IV     beside VII, at total reflux
    V, VI  like III and II, in the lower half
    VII    the postfractionator: a stripper above the side draw and a rectifier below it
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from kaibel.design.shortcut.feed import Feed, check_range
from kaibel.design.shortcut.petlyuk import petlyuk_of
from kaibel.design.shortcut.underwood import least_top_vapour
from kaibel.plant.errors import InputError

_TIE = 1e-6
_EDGE = 1e-9


def minimum_vapour(
    feed: Feed,
    share: float = 0.5,
    link_impurity: Sequence[float] = (0.05, 0.05),
    beta: float | None = None,
) -> dict[str, Any]:
    """The least vapour of each section, and the boil-up that it takes, as JSON-ready data.

    `share` of the main column's vapour goes through the postfractionator. So does the whole side
    product, unless the share is 0: there is then no postfractionator. `link_impurity` is the
    fraction of A in the liquid at the upper link, and of C at the lower. Without `beta`, the
    prefractionator makes the split that needs least boil-up.
    """
    petlyuk = petlyuk_of(feed)
    if share != 0:
        check_range("a share other than 0", share, 1e-6, 1)
    if len(link_impurity) != 2:
        raise InputError("the link impurity takes two values: A at the top, and C at the bottom")
    check_range("each link impurity", link_impurity, 0, 0.999)

    def demands(split: float) -> dict[str, tuple[float, float]]:
        top = float(petlyuk.prefractionator_vapour(split))
        return _demands(feed, share, link_impurity, split, top)

    def boilup_for(split: float) -> float:
        return max(boilup for _, boilup in demands(split).values())

    if beta is None:
        preferred = float(petlyuk.corners(petlyuk.boilup)[0].beta)
        best = minimize_scalar(boilup_for, bounds=(_EDGE, 1 - _EDGE), options={"xatol": 1e-10})
        is_better = best.fun < (1 - _EDGE) * boilup_for(preferred)
        beta = float(best.x) if is_better else preferred
    else:
        check_range("beta", beta, _EDGE, 1 - _EDGE)
    sections, boilup = demands(beta), boilup_for(beta)
    bypassed = boilup - sections["I"][1]
    return {
        "feed": feed.as_data(),
        "beta": beta,
        "share": share,
        "link_impurity": list(link_impurity),
        "boilup": feed.flow * boilup,
        "petlyuk_boilup": feed.flow * float(petlyuk.boilup),
        "sufficient_share": _sufficient_share(feed, link_impurity),
        "sections": {
            name: {"least_vapour": feed.flow * vapour, "boilup": feed.flow * needed}
            for name, (vapour, needed) in sections.items()
        },
        "controlling": [name for name, (_, v) in sections.items() if v > (1 - _TIE) * boilup],
        "operating_lines": _operating_lines(feed, share, beta, boilup, bypassed),
    }


def _demands(
    feed: Feed, share: float, link_impurity: Sequence[float], beta: float, pre_top: float
) -> dict[str, tuple[float, float]]:
    """By section: its least vapour, and the boil-up that gives it that much."""
    a, b, c = np.diag(feed.z)
    fed = 1 - feed.q
    pre_bottom = pre_top - fed
    # The pinches at the links with the prefractionator (equations 7 and 13).
    top = least_top_vapour(feed.alpha, a, beta * b, pre_top)
    bottom = least_top_vapour(feed.alpha, (1 - beta) * b, c, -pre_bottom) + pre_bottom
    demands = {"I": (pre_top, pre_bottom), "II": (top, top - fed)}
    demands["III"] = (top - pre_top, top - fed)
    if share:
        stripping, rectifying = _post_vapours(feed, link_impurity, beta)
        demands["VII upper"] = (stripping, pre_bottom + stripping / share)
        demands["VII lower"] = (rectifying, pre_bottom + rectifying / share)
    return demands | {"V": (bottom - pre_bottom, bottom), "VI": (bottom, bottom)}


def _post_vapours(feed: Feed, link_impurity: Sequence[float], beta: float) -> list[float]:
    """Equations 8 and 12: the pinches at the two links with the postfractionator.

    A binary liquid's root is αα' / (Σ α x), which turns Underwood's sum into these. A liquid that
    arrives pure needs no vapour.
    """
    alpha_a, alpha_b, alpha_c = feed.alpha.tolist()
    return [
        part * float(feed.z[1]) * (alpha_b + alpha * x / (1 - x)) / abs(alpha - alpha_b) * (x > 0)
        for part, alpha, x in zip((beta, 1 - beta), (alpha_a, alpha_c), link_impurity, strict=True)
    ]


def _sufficient_share(feed: Feed, link_impurity: Sequence[float]) -> float | None:
    """The least share with which the Petlyuk column's boil-up is enough, if any is."""
    petlyuk = petlyuk_of(feed)
    preferred, _, balanced, _ = petlyuk.corners(petlyuk.boilup)

    def share(along: float) -> float:
        beta = float(preferred.beta + along * (balanced.beta - preferred.beta))
        main = petlyuk.boilup + petlyuk.feed_vapour - petlyuk.prefractionator_vapour(beta)
        return max(_post_vapours(feed, link_impurity, beta)) / float(main)

    inside = minimize_scalar(share, bounds=(0, 1), options={"xatol": 1e-10})
    least = min(float(inside.fun), share(0), share(1))
    return least if least <= 1 else None


def _operating_lines(
    feed: Feed, share: float, beta: float, boilup: float, main: float
) -> dict[str, dict[str, list[float]]]:
    """The McCabe-Thiele lines as [slope, intercept]: for A above the draw, and B below it."""
    z_a, z_b, z_c = feed.z.tolist()
    above, below, top = beta * z_b, (1 - beta) * z_b, boilup + 1 - feed.q

    def line(vapour: float, net_up: float, light_up: float) -> list[float]:
        return [1 - net_up / vapour, light_up / vapour]

    upper = {
        "I": line(top - main, z_a + above, z_a),
        "II": line(top, z_a, z_a),
        "III": line(main, -above, 0.0),
    }
    lower = {
        "I": line(boilup - main, -below - z_c, -below),
        "V": line(main, below, below),
        "VI": line(boilup, -z_c, 0.0),
    }
    if share:
        upper["VII"] = line(share * main, -above, 0.0)
        lower["VII"] = line(share * main, below, below)
    return {"upper": upper, "lower": lower}
