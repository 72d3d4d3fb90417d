"""Minimum energy for four products, and the Vmin diagram.

After Halvorsen and Skogestad, "Minimum energy for the four-product Kaibel-column" (2006).
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from kaibel.design.shortcut.feed import Feed, product_flows, product_of_each
from kaibel.design.shortcut.underwood import Array, least_top_vapour, root_gaps

PRODUCTS = ("D", "S1", "S2", "B")
ARRANGEMENTS = {
    "petlyuk": "Four-product Petlyuk column",
    "kaibel": "Kaibel column",
    "petlyuk_and_column": "Three-product Petlyuk and a column",
    "prefractionator_and_column": "Prefractionator and one column",
    "prefractionator_and_two_columns": "Prefractionator and two columns",
    "direct": "Direct sequence",
    "indirect": "Indirect sequence",
}


def minimum_energy(
    feed: Feed, groups: Sequence[int] | None = None, recovery: Sequence[float] = (1.0,)
) -> dict[str, Any]:
    """Least top vapour of each arrangement, with the Vmin diagram, as JSON-ready data.

    `groups` counts the components in each product, lightest first. `recovery` is as for
    `product_flows`.
    """
    owners = np.array(product_of_each(len(feed.z), groups, len(PRODUCTS)))
    flows = product_flows(feed.flows, owners, recovery)
    d, s1, s2, b = flows

    def column(top: Array, bottom: Array, feed_vapour: float = 0.0) -> float:
        return least_top_vapour(feed.alpha, top, bottom, feed_vapour)

    peaks = [column(flows[:n].sum(axis=0), flows[n:].sum(axis=0), feed.vapour) for n in (1, 2, 3)]
    first, middle, last = peaks
    # The prefractionator's vapour carries its roots over to the main column (equations 3 to 7).
    kaibel_peaks = [column(d, s1, middle), middle + column(s2, b, feed.vapour - middle)]
    upper, centre, lower = column(d, s1), column(s1, s2), column(s2, b)
    vmin = {
        "petlyuk": max(peaks),
        "kaibel": max(kaibel_peaks),
        "petlyuk_and_column": max(first, last) + centre,
        "prefractionator_and_column": middle + max(upper, lower),
        "prefractionator_and_two_columns": middle + upper + lower,
        "direct": first + column(s1, s2 + b) + lower,
        "indirect": last + column(d + s1, s2) + upper,
    }
    gaps = root_gaps(feed.alpha, feed.flows, feed.vapour)
    totals = flows.sum(axis=1)
    return {
        "feed": feed.as_data(),
        "roots": (feed.alpha[1:] - np.diagonal(gaps, offset=1)).tolist(),
        "peaks": peaks,
        "kaibel_peaks": kaibel_peaks,
        "vmin": vmin,
        "boilup": {name: vapour - feed.vapour for name, vapour in vmin.items()},
        "saving": {name: 1 - vapour / vmin["direct"] for name, vapour in vmin.items()},
        "products": {
            name: {
                "components": [feed.names[i] for i in np.flatnonzero(owners == n)],
                "flow": float(totals[n]),
                "purity": float(flows[n, owners == n].sum() / totals[n]),
            }
            for n, name in enumerate(PRODUCTS)
        },
        "diagram": _diagram(feed, gaps, np.cumsum(totals).tolist(), peaks, kaibel_peaks),
    }


def _diagram(
    feed: Feed, gaps: Array, cuts: list[float], peaks: list[float], kaibel_peaks: list[float]
) -> dict[str, Any]:
    """Every point is [net top flow, top vapour]. The lines are those of sharp splits."""
    count = len(feed.z)
    points = {keys: _sharp_point(feed, gaps, *keys) for keys in combinations(range(count), 2)}
    outline = [[0.0, 0.0]]
    for light in range(count - 1):
        outline += [points[k] for k in ((light, light + 1), (light, light + 2)) if k in points]
    inner = [
        [point, points[wider]]
        for (light, heavy), point in points.items()
        for wider in ((light - 1, heavy), (light, heavy + 1))
        if heavy - light > 1 and wider in points
    ]
    ends = [[0.0, 0.0], points[0, count - 1], [feed.flow, feed.vapour]]
    return {
        "outline": [*outline, ends[-1]],
        "lines": [ends, *inner, *_fans(points, count, ends)],
        "preferred": ends[1],
        "peaks": [[cut, peak] for cut, peak in zip(cuts, peaks, strict=False)],
        "kaibel_peaks": [[cuts[0], kaibel_peaks[0]], [cuts[2], kaibel_peaks[1]]],
    }


def _fans(
    points: dict[tuple[int, int], list[float]], count: int, ends: list[list[float]]
) -> list[list[list[float]]]:
    """Boundaries along which the lightest or the heaviest component distributes too."""
    inside = range(2, count - 1)
    return [
        *([ends[0], points[0, heavy]] for heavy in inside),
        *([points[heavy - 1, count - 1], ends[-1]] for heavy in inside),
    ]


def _sharp_point(feed: Feed, gaps: Array, light: int, heavy: int) -> list[float]:
    """The least vapour that separates two keys sharply, while those between them distribute.

    Every root between the keys is then active, which makes the recoveries a linear system.
    """
    terms = (feed.alpha * feed.flows / gaps)[light:heavy]
    between = slice(light + 1, heavy)
    matrix = np.column_stack([np.ones(heavy - light), -terms[:, between]])
    vapour, *recoveries = np.linalg.solve(matrix, terms[:, : light + 1].sum(axis=1))
    top = feed.flows[: light + 1].sum() + feed.flows[between] @ np.array(recoveries)
    return [float(top), float(vapour)]
