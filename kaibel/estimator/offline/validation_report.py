"""The validation as one HTML file."""

from collections.abc import Sequence
from datetime import UTC

from plotly import graph_objects as go
from plotly.subplots import make_subplots

from kaibel.estimator.offline.validation import Comparison, Score, scores
from kaibel.plant.html_report import BLUE, GREY, RED, Figure, Report, line, plain
from kaibel.plant.rig import Rig

SCORE_HEADER = ("Product", "Samples", "RMS error", "Bias", "95 % interval held", "Soft sensor RMS")
_METHOD = (
    "Each sample is compared with the estimate as it stood when the sample was drawn, so before "
    "that sample was used. A residual is the estimate less the analysis, in mole fraction. Its "
    "95 % interval allows for the errors of both. Outliers count, and withdrawn samples do not."
)


def score_cells(score: Score) -> list[str]:
    """In the order of `SCORE_HEADER`."""
    held = f"{score.held} of {score.samples} ({score.held / score.samples:.0%})"
    static = "-" if score.static_rms is None else f"{score.static_rms:.4f}"
    numbers = [str(score.samples), f"{score.rms:.4f}", f"{score.bias:+.4f}"]
    return [score.product, *numbers, held, static]


def validation_report(rig: Rig, comparisons: Sequence[Comparison], source: str) -> Report:
    report = Report(f"Estimate against lab samples: {rig.name}")
    report.paragraph(f"From {source}. {_METHOD}")
    if not comparisons:
        report.paragraph("No sample of a product was drawn while there was a good estimate.")
        return report
    scored = scores(rig, comparisons)
    shown = len(SCORE_HEADER) - all(score.static_rms is None for score in scored)
    report.table(SCORE_HEADER[:shown], (score_cells(score)[:shown] for score in scored))
    by_product = {
        score.product: [c for c in comparisons if c.sample.stream == score.product]
        for score in scored
    }
    report.heading("Parity")
    report.figure(_parity(by_product))
    report.heading("Residuals")
    report.figure(_residuals(by_product))
    report.heading("Samples")
    report.table(
        [
            "Drawn (UTC)",
            "Product",
            "Label",
            "Analysis",
            "Estimate",
            "Residual",
            "Interval",
            "Status",
        ],
        (
            [
                f"{c.sample.drawn.astimezone(UTC):%Y-%m-%d %H:%M:%S}",
                c.sample.stream,
                c.sample.label,
                f"{c.measured:.4f}",
                f"{c.estimated:.4f}",
                f"{c.residual:+.4f}",
                f"±{c.half_width:.4f}" + ("" if c.held else ", missed"),
                c.status,
            ]
            for c in comparisons
        ),
    )
    return report


def _points(own: Sequence[Comparison], x: Sequence[object], y: Sequence[float]) -> Figure:
    """A sample that its interval missed is a red cross."""
    return go.Scatter(
        x=x,
        y=y,
        mode="markers",
        marker={
            "size": 8,
            "color": [BLUE if c.held else RED for c in own],
            "symbol": ["circle" if c.held else "x" for c in own],
        },
        error_y={"array": [c.half_width for c in own], "color": GREY, "thickness": 1, "width": 2},
        text=[plain(f"{c.sample.label} {c.status}") for c in own],
        name="",
    )


def _parity(by_product: dict[str, list[Comparison]]) -> Figure:
    rows = (len(by_product) + 1) // 2
    figure = make_subplots(rows, 2, subplot_titles=list(by_product), vertical_spacing=0.3 / rows)
    for index, own in enumerate(by_product.values()):
        place = {"row": index // 2 + 1, "col": index % 2 + 1}
        low = min(min(c.measured, c.estimated - c.half_width) for c in own)
        high = max(max(c.measured, c.estimated + c.half_width) for c in own)
        figure.add_trace(line([(low, low), (high, high)], "", GREY, "dot", 1), **place)
        points = _points(own, [c.measured for c in own], [c.estimated for c in own])
        figure.add_trace(points, **place)
    figure.update_xaxes(title="Analysis").update_yaxes(title="Estimate")
    return _styled(figure, 360 * rows)


def _residuals(by_product: dict[str, list[Comparison]]) -> Figure:
    figure = make_subplots(len(by_product), 1, shared_xaxes=True)
    for row, (product, own) in enumerate(by_product.items(), 1):
        times = [c.sample.drawn.astimezone(UTC).replace(tzinfo=None) for c in own]
        figure.add_trace(_points(own, times, [c.residual for c in own]), row=row, col=1)
        figure.update_yaxes(title=product, zeroline=True, row=row, col=1)
    figure.update_xaxes(title="Drawn (UTC)", row=len(by_product), col=1)
    return _styled(figure, 80 + 150 * len(by_product))


def _styled(figure: Figure, height: int) -> Figure:
    return figure.update_layout(
        template="simple_white", showlegend=False, height=height, margin={"t": 30}
    )
