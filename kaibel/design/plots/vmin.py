"""The Vmin diagram, beside the arrangements that it compares."""

from typing import Any

from plotly import graph_objects as go
from plotly.subplots import make_subplots

from kaibel.design.shortcut.vmin import ARRANGEMENTS, PRODUCTS
from kaibel.plant.html_report import BLUE, GREY, RED, Figure, line, marks, titled


def vmin_figure(result: dict[str, Any]) -> Figure:
    diagram, vmin = result["diagram"], result["vmin"]
    figure = make_subplots(cols=2, column_widths=[0.72, 0.28], horizontal_spacing=0.2)
    inner = [point for path in diagram["lines"] for point in [*path, [None, None]]]
    upper, lower = diagram["kaibel_peaks"]
    first, middle, last = diagram["peaks"]
    splits = [f"{PRODUCTS[n]}/{PRODUCTS[n + 1]}" for n in range(3)]
    start, *_, end = diagram["outline"]
    figure.add_traces(
        [
            line(inner, "a component starts to distribute", GREY, width=1),
            line(diagram["outline"], "sharp splits in one column", BLUE),
            line([start, upper, middle, lower, end], "Kaibel column", RED, "dash"),
            marks(
                [first, middle, last],
                [f"  {s} {v:.3g}" for s, v in zip(splits, result["peaks"], strict=True)],
                BLUE,
                textposition="middle right",
            ),
            marks([upper, lower], [f"top {upper[1]:.3g}", f"bottom {lower[1]:.3g}"], RED),
            marks([diagram["preferred"]], ["preferred split"], GREY, textposition="bottom center"),
        ]
    )
    bars = go.Bar(
        x=list(vmin.values()),
        y=[ARRANGEMENTS[name] for name in vmin],
        text=[f"{vapour:.3g}" for vapour in vmin.values()],
        marker_color=[RED if name == "kaibel" else BLUE for name in vmin],
        orientation="h",
        showlegend=False,
    )
    figure.add_trace(bars, row=1, col=2)
    figure.update_layout(
        xaxis_title="net flow to the top",
        yaxis={"title": "top vapour", "rangemode": "tozero"},
        xaxis2_title="least top vapour",
        yaxis2_autorange="reversed",
    )
    feed = result["feed"]
    return titled(figure, f"Minimum energy for a feed flow of {feed['flow']:g}, q = {feed['q']:g}")
