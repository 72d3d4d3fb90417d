"""The calibration's report, as one HTML page."""

import numpy as np
from plotly import graph_objects as go
from plotly.subplots import make_subplots

from kaibel.calibration import summary
from kaibel.calibration.commissioning import Commissioned
from kaibel.calibration.held_out import HeldOutCheck
from kaibel.estimator.offline.validation import Z_95
from kaibel.plant.html_report import BLACK, BLUE, GREY, Figure, Report, line, plain, titled
from kaibel.plant.rig import Rig
from kaibel.plant.steady import operating_point


def calibration_report(result: Commissioned) -> Report:
    report = Report(f"Calibration of {result.rig.name}")
    for finding in summary.findings(result):
        report.paragraph(finding)
    if result.check:
        report.heading("The check on data that the fit did not use")
        report.paragraph(
            "The column was fitted once more without the end of the run. The estimator then "
            "followed that end with no samples, from that fit and from the old rig file."
        )
        report.figure(_purities(result.rig, result.check))
        report.figure(_residuals(result.rig, result.check))
    report.heading("The loops")
    report.table(summary.LOOP_HEADER, summary.loop_rows(result))
    report.figure(_profiles(result))
    report.heading("The fitted values")
    report.figure(_efficiencies(result))
    report.table(summary.PARAMETER_HEADER, summary.parameter_rows(result))
    return report


def _purities(rig: Rig, check: HeldOutCheck) -> Figure:
    names = list(rig.products)
    figure = make_subplots(len(names), 1, shared_xaxes=True, vertical_spacing=0.03)
    for n, name in enumerate(names):
        after, width = check.after.purities[:, n], Z_95 * check.after.purities_sd[:, n]
        traces = [
            line(np.c_[60 * found.hours, values].tolist(), label, colour, dash, thickness)
            for found, values, label, colour, dash, thickness in (
                (check.before, check.before.purities[:, n], "Old file", GREY, "dash", 2),
                (check.after, after, "Fitted", BLUE, "solid", 2),
                (check.after, after - width, "95 % interval", BLUE, "dot", 1),
                (check.after, after + width, "", BLUE, "dot", 1),
            )
        ]
        drawn = [
            ((c.sample.drawn - check.run.times[0]).total_seconds() / 60, c.measured)
            for c in check.after.comparisons
            if c.sample.stream == name
        ]
        for trace in (*traces, line(drawn, "Sample", BLACK, mode="markers", marker={"size": 9})):
            figure.add_trace(trace.update(showlegend=bool(trace.name and not n)), n + 1, 1)
        figure.update_yaxes(title_text=f"{plain(name)}, mol/mol", row=n + 1)
    figure.update_xaxes(title_text="Minutes", row=len(names))
    return titled(figure, "Estimated purities and samples").update_layout(
        height=170 * len(names) + 150
    )


def _residuals(rig: Rig, check: HeldOutCheck) -> Figure:
    tags, figure = [*map(plain, rig.temperature_stages)], go.Figure()
    for found, label, colour in ((check.before, "Old file", GREY), (check.after, "Fitted", BLUE)):
        residuals = np.ma.masked_invalid(found.residuals_k)
        spread = {"array": residuals.std(axis=0).filled(0).tolist()}
        means = residuals.mean(axis=0).tolist()
        figure.add_bar(x=tags, y=means, error_y=spread, name=label, marker_color=colour)
    figure.update_yaxes(title_text="Reading less model, K")
    return titled(figure, "Temperature residuals: mean and standard deviation")


def _profiles(result: Commissioned) -> Figure:
    figure = go.Figure()
    for rig, label, colour in ((result.original, "Old file", GREY), (result.rig, "Fitted", BLUE)):
        celsius = operating_point(rig).temperature
        points = [(stage, celsius[tag]) for tag, stage in rig.temperature_stages.items()]
        figure.add_trace(line(points, label, colour, mode="markers"))
    figure.update_xaxes(title_text="Stage").update_yaxes(title_text="°C")
    return titled(figure, "The temperatures at the operating point")


def _efficiencies(result: Commissioned) -> Figure:
    found = [p for p in result.fit.parameters if p.name.startswith("efficiency.")]
    names = [plain(p.name.removeprefix("efficiency.")) for p in found]
    figure = go.Figure()
    style = {"x": names, "mode": "markers"}
    figure.add_scatter(y=[p.stated for p in found], name="Old file", marker_color=GREY, **style)
    widths = {"array": [p.half_width for p in found]}
    values = [p.value for p in found]
    figure.add_scatter(y=values, error_y=widths, name="Fitted", marker_color=BLUE, **style)
    figure.update_yaxes(title_text="Murphree efficiency")
    return titled(figure, "The packing's efficiency, with 95 % intervals")
