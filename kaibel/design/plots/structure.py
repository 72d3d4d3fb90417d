"""Tray compositions in the triangle of the light, middle and heavy groups."""

from plotly import graph_objects as go
from plotly.subplots import make_subplots

from kaibel.design.trays.rating import Rating
from kaibel.design.trays.separation import PRODUCTS, Separation
from kaibel.design.trays.structure import Structure
from kaibel.plant.arrays import Array
from kaibel.plant.html_report import BLACK, BLUE, GREY, RED, Figure, line, marks, titled


def structure_figure(separation: Separation, design: Structure) -> Figure:
    profiles = {"prefractionator": design.prefractionator, "main column": design.main}
    figure = go.Figure(_triangle(separation, separation.products, profiles))
    return _finished(figure, "The liquid on each tray, as stepped out from feed and side draw")


def rating_figure(separation: Separation, coupled: Rating, conventional: Rating) -> Figure:
    titles = [f"coupled, {coupled.duty:.4g} GJ/h", f"conventional, {conventional.duty:.4g} GJ/h"]
    figure = make_subplots(cols=2, subplot_titles=titles)
    (steady,), (first, second) = coupled.columns, conventional.columns
    x, top = steady.fractions, steady.model.layout.ranges["top"][0]
    wall = {"prefractionator": x[1:top], "main column": x[top:]}
    sequence = {"first column": first.fractions[1:], "second column": second.fractions[1:]}
    figure.add_traces(_triangle(separation, coupled.products, wall), 1, 1)
    figure.add_traces(_triangle(separation, conventional.products, sequence, "dot"), 1, 2)
    return _finished(figure, "The liquid on each tray, at the least duty")


def _triangle(
    separation: Separation, products: Array, profiles: dict[str, Array], dash: str = "solid"
) -> list[Figure]:
    def points(amounts: Array) -> list[list[float]]:
        groups = separation.grouped(amounts)
        return list((groups / groups.sum(axis=1, keepdims=True))[:, :2].tolist())

    trays = {"mode": "lines+markers", "marker": {"size": 6}}
    return [
        line([[0, 1], [1, 0]], "", GREY, width=1, showlegend=False),
        *(
            line(points(x), name, colour, dash, 1.5, **trays)
            for (name, x), colour in zip(profiles.items(), (RED, BLUE), strict=True)
        ),
        marks(
            points(products) + points(separation.feed[None]),
            [*PRODUCTS, "feed"],
            BLACK,
            textposition="top right",
        ),
    ]


def _finished(figure: Figure, title: str) -> Figure:
    figure.update_xaxes(title="light components", range=[-0.02, 1])
    figure.update_yaxes(title="middle components", range=[-0.02, 1])
    return titled(figure, title)
