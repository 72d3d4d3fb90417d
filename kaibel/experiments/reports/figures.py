"""The plots of a report."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
from plotly import graph_objects as go
from plotly.colors import sample_colorscale
from plotly.subplots import make_subplots

from kaibel.experiments.records.rows import true_tag
from kaibel.experiments.reports.balances import elapsed_s
from kaibel.experiments.reports.tuning import Proposal
from kaibel.experiments.results.display import displayed, units_of
from kaibel.plant.html_report import BLUE, COLOURS, GREY, RED, Figure, plain
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import LEVEL
from kaibel.plant.tags import purity_tag, setpoint_tag, tags_of
from kaibel.plant.units.display import display_unit

_MAX_POINTS = 1200
_PANEL_HEIGHT = 220

Spans = Mapping[str, pd.DataFrame]
"""By label: runs, or the cases of one run. Each is drawn from its own start."""


class _Panel(NamedTuple):
    title: str
    tag: str
    beside: str = ""
    """A second tag, drawn dotted."""
    limit: float | None = None


def purity_figure(rig: Rig, spans: Spans) -> Figure:
    panels = [
        _Panel(f"{name}: {each.component}", purity_tag(name), true_tag(name), each.min_purity)
        for name, each in rig.products.items()
    ]
    return _panels(rig, panels, spans)


def loop_figure(rig: Rig, spans: Spans) -> Figure:
    """The sensors of every set of loops, in use or not."""
    sensors = {
        loop.sensor: output
        for choice in rig.control.choices
        for output, loop in rig.control.loops_in(choice).items()
        if loop.sensor != LEVEL
    }
    return _panels(rig, [_Panel(f"{tag} ({out})", tag) for tag, out in sensors.items()], spans)


def output_figure(rig: Rig, spans: Spans) -> Figure:
    tags = [name for name, tag in tags_of(rig).items() if tag.role == "output"]
    return _panels(rig, [_Panel(t, t) for t in [*tags, *{LEVEL} & rig.sensors.keys()]], spans)


def own_tags_figure(rig: Rig, spans: Spans) -> Figure | None:
    """The lab's own sensors and computed tags, if it has any."""
    tags = [*(tag for tag, sensor in rig.sensors.items() if sensor.kind == "other"), *rig.computed]
    return _panels(rig, [_Panel(tag, tag) for tag in tags], spans) if tags else None


def setpoint_figure(rig: Rig, spans: Spans) -> Figure | None:
    """None unless a setpoint moved."""
    tags = [setpoint_tag(name) for name in rig.control.loops_in(rig.control.active_set)]
    moved = [t for t in tags if any(t in data and data[t].nunique() > 1 for data in spans.values())]
    return _panels(rig, [_Panel(tag, tag) for tag in moved], spans) if moved else None


def temperature_figure(rig: Rig, data: pd.DataFrame) -> Figure:
    sensors = list(rig.temperature_stages)
    data, unit = displayed(rig, data), display_unit(rig, "°C").unit
    colours = sample_colorscale("Viridis", np.linspace(0, 0.9, len(sensors)).tolist())
    traces = [_trace(data, tag, tag, c) for tag, c in zip(sensors, colours, strict=True)]
    figure = go.Figure(traces).update_layout(xaxis_title="minutes", yaxis_title=unit)
    return _styled(figure, 2.5).update_layout(legend={"y": -0.15, "yanchor": "top"})


def fit_figure(proposals: Sequence[Proposal]) -> Figure:
    figure = _grid([f"{p.sensor} after {p.loop} {p.size:+g}" for p in proposals], "seconds")
    for number, each in enumerate(proposals):
        shared = {"x": each.times_s, "showlegend": number == 0}
        dots = {"color": BLUE, "size": 4}
        measured = go.Scatter(y=each.change, name="change", mode="markers", marker=dots, **shared)
        fitted = go.Scatter(y=each.fitted, name="fit", mode="lines", line={"color": RED}, **shared)
        figure.add_traces([measured, fitted], *_cell(number))
    return figure.update_xaxes(matches=None)


def _panels(rig: Rig, panels: Sequence[_Panel], spans: Spans) -> Figure:
    units, spans = units_of(rig), {label: displayed(rig, data) for label, data in spans.items()}
    figure = _grid(
        [f"{panel.title}, {units[panel.tag].unit}".rstrip(", ") for panel in panels], "minutes"
    )
    for number, panel in enumerate(panels):
        for (label, data), colour in zip(spans.items(), cycle(COLOURS)):
            for tag, dash in ((panel.tag, "solid"), (panel.beside, "dot")):
                if tag in data:
                    trace = _trace(data, tag, label, colour, dash)
                    trace.update(showlegend=len(spans) > 1 and (number, dash) == (0, "solid"))
                    figure.add_trace(trace, *_cell(number))
        if panel.limit is not None:
            style = {"color": GREY, "dash": "dash", "width": 1}
            row, column = _cell(number)
            figure.add_hline(
                units[panel.tag].convert(panel.limit), row=row, col=column, line=style, opacity=1
            )
    return figure


def _cell(number: int) -> tuple[int, int]:
    return number // 2 + 1, number % 2 + 1


def _grid(titles: Sequence[str], unit: str) -> Figure:
    rows = max(ceil(len(titles) / 2), 1)
    figure = make_subplots(
        rows, 2, subplot_titles=list(map(plain, titles)), vertical_spacing=0.28 / rows
    )
    figure.update_annotations(font_size=13).update_xaxes(matches="x")
    return _styled(figure.update_xaxes(title_text=unit, row=rows), rows)


def _styled(figure: Figure, rows: float) -> Figure:
    return figure.update_layout(
        template="simple_white",
        height=rows * _PANEL_HEIGHT + 90,
        margin={"l": 60, "r": 10, "t": 60, "b": 50},
        legend={"orientation": "h", "yref": "container", "y": 1, "yanchor": "top"},
    )


def _trace(data: pd.DataFrame, tag: str, label: str, colour: str, dash: str = "solid") -> Figure:
    """A long run is drawn as the means of equal blocks; a block with a bad value is a gap."""
    block = np.arange(len(data)) // max(ceil(len(data) / _MAX_POINTS), 1)
    minutes = (elapsed_s(data) / 60).groupby(block).first()
    values = data[tag].groupby(block).mean().mask(data[tag].isna().groupby(block).any())
    return go.Scatter(
        x=minutes.to_numpy(np.float32),
        y=values.to_numpy(np.float32),
        name=plain(label),
        legendgroup=plain(label),
        mode="lines",
        line={"color": colour, "dash": dash, "width": 1.5},
    )
