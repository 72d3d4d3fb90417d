"""A rig's profiles at its optimum, and its scaled gains, stage by stage."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from plotly import graph_objects as go
from plotly.subplots import make_subplots

from kaibel.design.operation.disturbance_losses import Study
from kaibel.design.operation.gains import ControlSet, Gains
from kaibel.design.operation.optimum import Optimum
from kaibel.plant.arrays import Array
from kaibel.plant.html_report import BLACK, COLOURS, Figure, line, marks, plain, titled
from kaibel.plant.model.layout import Layout


def optimum_figure(optimum: Optimum) -> Figure:
    steady, model = optimum.steady, optimum.steady.model
    figure = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.06)
    celsius, sensors = model.temperatures_c(steady.state), model.rig.temperature_stages
    figure.add_trace(_profile(model.layout, celsius, "temperature", BLACK))
    ring = {"symbol": "circle-open", "size": 11}
    points = [[stage, celsius[stage]] for stage in sensors.values()]
    figure.add_trace(
        line(points, "sensors", BLACK, mode="markers", text=list(sensors), marker=ring)
    )
    for name, x, colour in zip(model.rig.mixture.components, steady.fractions.T, cycle(COLOURS)):
        figure.add_trace(_profile(model.layout, x, name, colour), 2, 1)
    figure.update_layout(yaxis_title="°C", yaxis2_title="mole fraction", xaxis2_title="stage")
    _name_sections(figure, model.layout)
    return titled(figure, f"The column at its least boil-up, {optimum.boilup:.4g} mol/min")


def gains_figure(study: Study, gains: Gains, chosen: ControlSet) -> Figure:
    layout, figure = study.optimum.steady.model.layout, go.Figure()
    scaled = np.abs(gains.scaled[[gains.candidates.index(name) for name in gains.stages]])
    for tag, gain, colour in zip(gains.inputs, scaled.T, cycle(COLOURS)):
        figure.add_trace(_profile(layout, gain, tag, colour))
        if (name := chosen.pairs.get(tag)) in gains.stages:
            stage = gains.stages[name]
            figure.add_trace(marks([[stage, gain[stage]]], [name], colour))
    figure.update_layout(xaxis_title="stage", yaxis_title="size of the scaled gain")
    _name_sections(figure, layout)
    return titled(figure, "Each input's effect on the temperatures, and the one chosen for it")


def _profile(layout: Layout, values: Array, name: str, colour: str) -> Figure:
    """A line over the stages, broken wherever the liquid does not flow to the next number."""
    points: list[Sequence[float | None]] = []
    for stage, value in enumerate(values.tolist()):
        points.append([stage, value])
        if all(stream.target != stage + 1 for stream in layout.liquid.get(stage, [])):
            points.append([None, None])
    return line(points, name, colour, mode="lines+markers", marker={"size": 4})


def _name_sections(figure: Figure, layout: Layout) -> None:
    for number, (name, stages) in enumerate(list(layout.ranges.items())[1:-1]):
        start, end = stages[0] - 0.5, stages[-1] + 0.5
        shade = {"fillcolor": BLACK, "opacity": 0.05 * (number % 2), "line_width": 0}
        figure.add_shape(type="rect", x0=start, x1=end, y0=0, y1=1, yref="paper", **shade)
        figure.add_annotation(
            x=(start + end) / 2,
            y=1,
            yref="paper",
            yanchor="bottom",
            text=plain(name),
            showarrow=False,
        )
