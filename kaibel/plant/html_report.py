"""Colours and lines for all figures, and reports as one HTML file that needs no network."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, TypeAlias

from plotly import graph_objects as go
from plotly.offline import get_plotlyjs

from kaibel.plant.errors import InputError

Figure: TypeAlias = Any
"""Plotly is untyped."""

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PINK, SKY, GREY, BLACK = "#CC79A7", "#56B4E9", "#999999", "#222222"
COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY)

_CONFIG = {"displaylogo": False}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 70rem; margin: 2rem auto;
  padding: 0 1rem }
h2 { margin-top: 2rem; font-size: 1.2rem }
.wide, pre { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.2rem .2rem 0;
  border-bottom: 1px solid #ddd }
pre { background: #f4f4f4; padding: .8rem }
"""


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
    """Save one figure as an HTML page."""
    _write(path, figure.to_html(include_plotlyjs=True, config=_CONFIG))


class Report:
    """A page of headings, paragraphs, tables and figures. All text is escaped."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def listing(self, summary: str, text: str) -> None:
        """Add preformatted text in a collapsed section."""
        summary, text = escape(summary), escape(text)
        self._parts.append(f"<details><summary>{summary}</summary><pre>{text}</pre></details>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        def row(cells: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(row(cells, "td") for cells in rows)
        self._parts.append(f'<div class="wide"><table>{row(header, "th")}{body}</table></div>')

    def figure(self, figure: Figure) -> None:
        name = f"figure-{len(self._parts)}"
        self._parts.append(
            figure.to_html(full_html=False, include_plotlyjs=False, config=_CONFIG, div_id=name)
        )

    def html(self) -> str:
        return (
            '<!doctype html><html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<link rel="icon" href="data:,"><title>{self._title}</title><style>{_STYLE}</style>'
            f"<script>{get_plotlyjs()}</script></head><body>{''.join(self._parts)}</body></html>"
        )

    def save(self, path: Path) -> None:
        _write(path, self.html())


def _write(path: Path, html: str) -> None:
    try:
        path.write_text(html, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
