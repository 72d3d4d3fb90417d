"""The Petlyuk column's boil-up over its two splits, and its saving over the feed triangle."""

from typing import Any

import numpy as np
from plotly import graph_objects as go

from kaibel.design.shortcut.feed import Feed
from kaibel.design.shortcut.petlyuk import Petlyuk, petlyuk_of
from kaibel.plant.html_report import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    RED,
    Figure,
    Report,
    line,
    marks,
    plain,
    titled,
)

_HEIGHT = 620


def petlyuk_report(feed: Feed, result: dict[str, Any], triangle: dict[str, Any]) -> Report:
    """`result` is from `operation`, with that of `fixed_vapour_split` as its `feed_range`.

    `triangle` is from `savings_triangle`.
    """
    report = Report("Operation of a Petlyuk column")
    report.table(
        [f"feed, q = {feed.q:g}", "volatility", "mole fraction"],
        (
            [n, f"{a:.4g}", f"{z:.4g}"]
            for n, a, z in zip(feed.names, feed.alpha, feed.z, strict=True)
        ),
    )
    for figure in (
        _surface(result),
        _with_fixed_vapour_split(feed, result),
        _triangle(feed, result["feed_range"], triangle),
    ):
        report.figure(figure.update_layout(height=_HEIGHT))
    return report


def _surface(result: dict[str, Any]) -> Figure:
    """The contours are straight between the corner lines, so they are drawn exactly."""
    contours, least = result["contours"], result["boilup"]["petlyuk"]
    figure = go.Figure()
    for number, contour in enumerate(contours[:0:-1]):
        corners, excess = contour["corners"], f"+{contour['boilup'] / least - 1:.0%}"
        fill: dict[str, Any] = {
            "fill": "toself",
            "fillcolor": "rgba(0, 114, 178, 0.07)",
            "showlegend": not number,
        }
        figure.add_trace(line([*corners, corners[0]], "equal boil-up", BLUE, width=1, **fill))
        (x, y), above = corners[2], {"xanchor": "right", "yanchor": "bottom"}
        figure.add_annotation(x=x, y=y, text=excess, showarrow=False, **above)
    for n in range(4):
        path = [contour["corners"][n] for contour in contours]
        figure.add_trace(line(path, "corner lines", GREY, "dash", 1, showlegend=not n))
        figure.add_trace(marks(path[-1:], [f"C{n + 1}"], GREY, textposition="middle right"))
    ends = [
        [result[k]["liquid_split"], result[k]["vapour_split"]] for k in ("preferred", "balanced")
    ]
    figure.add_trace(line(ends, f"flat region, at the least boil-up of {least:.4g}", RED, width=4))
    figure.add_trace(marks(ends, ["P*", "R*"], RED, textposition="top left"))
    figure.update_layout(xaxis_title="liquid split", yaxis_title="vapour split")
    return titled(figure, "Boil-up for pure products, over the two splits")


def _with_fixed_vapour_split(feed: Feed, result: dict[str, Any]) -> Figure:
    splits, boilup = np.linspace(0.01, 0.99, 393), result["boilup"]
    needed = feed.flow * petlyuk_of(feed).boilup_with_vapour_split(splits)
    conventional, tested = min(boilup["direct"], boilup["indirect"]), result["feed_range"]
    top = 1.25 * conventional
    figure = go.Figure(
        [
            line(np.column_stack([splits, needed]).tolist(), "Petlyuk column", BLUE),
            line([[0, conventional], [1, conventional]], "better sequence", GREY, "dash"),
            line([[tested["vapour_split"], v] for v in (0, top)], "split tested", GREEN, "dot"),
        ]
    )
    figure.update_layout(xaxis_title="vapour split", yaxis={"title": "boil-up", "range": [0, top]})
    return titled(figure, "Boil-up with the vapour split fixed and the liquid split at its best")


def _triangle(feed: Feed, tested: dict[str, Any], triangle: dict[str, Any]) -> Figure:
    z, split, spread = np.array(triangle["z"]), tested["vapour_split"], tested["z_spread"]
    column = Petlyuk(feed.alpha, z, feed.q)
    preferred, _, balanced, _ = column.corners(column.boilup)
    served = z[(preferred.vapour_split <= split) & (split <= balanced.vapour_split)]
    hexagon = [(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1), (1, 0)]
    savings = go.Contour(
        x=z[:, 0],
        y=z[:, 1],
        z=100 * np.array(triangle["saving"]),
        connectgaps=False,
        colorscale=[[0, "#ffffff"], [1, "#7db9de"]],
        contours={"showlabels": True},
        colorbar_title="saving, %",
        name="",
    )
    dots: dict[str, Any] = {"mode": "markers", "marker": {"size": 2.5}, "hoverinfo": "skip"}
    largest = triangle["largest"]
    figure = go.Figure(
        [
            savings,
            line([[0, 1], [1, 0]], "", GREY, width=1, showlegend=False),
            line(served.tolist(), f"served by a vapour split of {split:.3g}", GREEN, **dots),
            line(triangle["boundary"], "boundary curve, where P* is R*", RED, width=3),
            line((feed.z[:2] + spread * np.array(hexagon)).tolist(), "range of feeds", BLACK),
            marks([feed.z.tolist()], ["feed"], BLACK),
            marks([largest["z"]], [f"{largest['saving']:.1%}"], RED, textposition="middle right"),
        ]
    )
    figure.update_layout(
        xaxis={"title": plain(f"{feed.names[0]} in the feed"), "range": [0, 1]},
        yaxis={"title": plain(f"{feed.names[1]} in the feed"), "range": [0, 1]},
    )
    return titled(figure, "Saving on the better conventional sequence, over the feed triangle")
