"""What every figure shares: colours, lines, and the file that it is saved to."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, TypeAlias

from plotly import graph_objects as go

from kaibel.plant.errors import InputError

Figure: TypeAlias = Any
"""Plotly is untyped."""

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PINK, SKY, GREY, BLACK = "#CC79A7", "#56B4E9", "#999999", "#222222"
COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY)


def plain(text: str) -> str:
    """Plotly reads tags in its labels, so names from users are escaped."""
    return escape(text, quote=False)


def line(
    points: Sequence[Sequence[float | None]],
    name: str,
    colour: str,
    dash: str = "solid",
    width: float = 2,
    **more: Any,
) -> Figure:
    x, y = [point[0] for point in points], [point[1] for point in points]
    style = {"color": colour, "dash": dash, "width": width}
    return go.Scatter(x=x, y=y, name=plain(name), line=style, **({"mode": "lines"} | more))


def marks(
    points: Sequence[Sequence[float]], labels: Sequence[str], colour: str, **more: Any
) -> Figure:
    """Labelled points, left out of the legend."""
    style: dict[str, Any] = {"mode": "markers+text", "textposition": "top center"} | more
    text = [plain(label) for label in labels]
    return line(
        points,
        "",
        colour,
        text=text,
        marker={"size": 9},
        cliponaxis=False,
        showlegend=False,
        **style,
    )


def titled(figure: Figure, title: str) -> Figure:
    legend = {"orientation": "h", "y": -0.13}
    return figure.update_layout(title=plain(title), template="simple_white", legend=legend)


def save(figure: Figure, path: Path) -> None:
    """One HTML file that needs no network."""
    try:
        figure.write_html(path, include_plotlyjs=True, config={"displaylogo": False})
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
