"""McCabe-Thiele diagrams of the column with a postfractionator, at its least boil-up."""

from typing import Any

import numpy as np
from plotly.subplots import make_subplots

from kaibel.plant.html_report import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Figure,
    line,
    plain,
    titled,
)

_ROLES = {
    "end": ("ends of the main column, II and VI", BLUE, "solid"),
    "link": ("between the links, III and V", GREEN, "solid"),
    "post": ("postfractionator, VII", RED, "solid"),
    "pre": ("net flow from the prefractionator, I", ORANGE, "dash"),
}


def mccabe_thiele_figure(result: dict[str, Any]) -> Figure:
    """Plots a `minimum_vapour` result: A from B above the side draw, and B from C below it."""
    names, alpha = result["feed"]["names"], result["feed"]["alpha"]
    light, heavy = result["link_impurity"]
    halves = (("upper", "II", "III", 1.0, light), ("lower", "VI", "V", 0.0, 1 - heavy))
    titles = [plain(f"{names[n]} from {names[n + 1]}") for n in (0, 1)]
    figure, x = make_subplots(cols=2, subplot_titles=titles), np.linspace(0, 1, 101)
    for n, (half, end, link, product_x, post_x) in enumerate(halves):
        lines, ratio = result["operating_lines"][half], alpha[n] / alpha[n + 1]
        meeting = (lines[end][1] - lines[link][1]) / (lines[link][0] - lines[end][0])
        side_x, (slope, intercept) = 1 - product_x, lines["I"]
        spans = {
            "end": (end, product_x, meeting),
            "link": (link, meeting, post_x if "VII" in lines else side_x),
            "post": ("VII", post_x, side_x),
            "pre": ("I", meeting, intercept / (1 - slope)),
        }
        curve = np.column_stack([x, ratio * x / (1 + (ratio - 1) * x)]).tolist()
        traces = [
            line(curve, "equilibrium", BLACK),
            line([[0, 0], [1, 1]], "total reflux, IV", GREY, width=1),
            *(
                line([[at, float(np.polyval(lines[name], at))] for at in ends], *_ROLES[role])
                for role, (name, *ends) in spans.items()
                if name in lines
            ),
        ]
        for trace in traces:
            figure.add_trace(trace.update(showlegend=not n, legendgroup=trace.name), 1, n + 1)
        figure.update_xaxes(title=plain(f"{names[n]} in the liquid"), range=[0, 1], col=n + 1)
        figure.update_yaxes(title=plain(f"{names[n]} in the vapour"), range=[0, 1], col=n + 1)
    controlling = " and ".join(result["controlling"])
    return titled(figure, f"Least boil-up {result['boilup']:.4g}, pinched in {controlling}")
