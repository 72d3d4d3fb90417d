"""Figures for a paper. Each is a matplotlib Figure, which its caller may go on to change."""

import io
from collections.abc import Iterable, Sequence
from itertools import cycle, product
from math import ceil
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas.api.types import is_numeric_dtype

from kaibel.control.cross_checks.temperature.neighbours import neighbouring_pairs
from kaibel.experiments.reports.balances import elapsed_s
from kaibel.experiments.results.display import displayed, units_of
from kaibel.experiments.results.labels import axis_label, plain, words_for, wrapped
from kaibel.experiments.results.table import Run, records_of, results_table
from kaibel.plant.errors import InputError
from kaibel.plant.html_report import BLACK, COLOURS
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.error_messages import suggestion
from kaibel.plant.tags import mass_tag, purity_tag

FigureFormat = Literal["pdf", "svg", "png"]

_COLUMN_IN, _PAGE_IN = 3.5, 7.2
"""The widths of one column of a journal, and of two."""
_FONT_PT = 8
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": _FONT_PT}
_LEGEND_CHARACTERS, _LEGEND_ROW_IN = 48, 0.17
"""What fits across a column's width, and the height of one row."""
_MARKERS, _DASHES = "osD^v<>p", ("-", "--", ":", "-.")


def profile_figure(*runs: Run) -> Figure:
    """The temperature down the column in each case. Open markers are on the feed's side."""
    records = records_of(runs)
    table = results_table(*records)
    figure, (axes,) = _figure(_COLUMN_IN, 3.8, 1)
    styles = zip(cycle(COLOURS), cycle(_MARKERS))
    for record in records:
        rig, own = record.rig, results_table(record) if len(records) > 1 else table
        depths, pairs = _depths(rig), neighbouring_pairs(rig)
        if not depths:
            raise InputError(f"run {record.info.id} has no temperature sensors")
        beside = _beside_the_feed(rig)
        for number, (_, row) in enumerate(own.iterrows(), 1):
            colour, marker = next(styles)
            for pair in pairs:
                dash = "--" if beside & set(pair) else "-"
                axes.plot([row[t] for t in pair], [depths[t] for t in pair], dash, c=colour, lw=0.9)
            name = [f"run {record.info.id}"] * (len(records) > 1)
            name += [row["case"] or f"No. {number}"] * (len(own) > 1)
            for tags, fill, label in (depths.keys() - beside, colour, name), (beside, "white", []):
                points = [[row[t] for t in sorted(tags)], [depths[t] for t in sorted(tags)]]
                axes.plot(
                    *points, marker, c=colour, mfc=fill, ms=3.5, label=plain(", ".join(label))
                )
    unit = table.attrs["units"][next(iter(depths))]
    axes.set(xlabel=axis_label(["temperature"], unit), ylabel="Stages below the condenser")
    axes.invert_yaxis()
    return _with_legends(figure)


def trend_figure(*runs: Run, tags: Sequence[str] = ()) -> Figure:
    """Tags against time, by default the purities. Those with one unit share a panel.

    Several runs are laid over each other, each from its own start and with its own dashes.
    """
    records = records_of(runs)
    rig, units = records[0].rig, units_of(records[0].rig)
    tags = list(dict.fromkeys(tags)) or [_purity_shown(rig, name) for name in rig.products]
    for record, tag in product(records, tags):
        _require(tag, record.data.columns, f"run {record.info.id} has no tag")
        _require(tag, units, f"run {records[0].info.id} has no tag")
    panels = {
        units[tag].unit: [t for t in tags if units[t].unit == units[tag].unit] for tag in tags
    }
    figure, all_axes = _figure(_PAGE_IN, 0.6 + 1.6 * len(panels), len(panels))
    in_hours = max(elapsed_s(record.data).iloc[-1] for record in records) > 3 * 3600
    for record, dash in zip(records, cycle(_DASHES)):
        data = displayed(rig, record.data[tags])
        times = elapsed_s(data) / (3600 if in_hours else 60)
        for axes, (unit, own) in zip(all_axes, panels.items(), strict=True):
            for tag, colour in zip(own, cycle(COLOURS)):
                label = [words_for(tag)] * (len(own) > 1)
                label += [f"run {record.info.id}"] * (len(records) > 1)
                axes.plot(times, data[tag], dash, c=colour, lw=0.9, label=plain(", ".join(label)))
            axes.set_ylabel(wrapped(axis_label(own, unit)))
            if unit == "bool":
                axes.set_yticks([0, 1], ["No", "Yes"])
            axes.margins(x=0)
    all_axes[-1].set_xlabel(axis_label(["time"], "h" if in_hours else "min"))
    return _with_legends(figure, beside=True)


def results_figure(table: pd.DataFrame, x: str, y: Sequence[str], by: str | None = None) -> Figure:
    """Columns of a table of results against another, with a line for each value of `by`.

    Without `by`, there is a line for each run. Error bars are the deviations over each case's
    window, and a case that was not steady has an open marker.
    """
    for name in (x, *y, *filter(None, [by])):
        _require(name, table.columns, "the results have no column")
    for name in (x, *y):
        if table[name].isna().all() or (name in y and not is_numeric_dtype(table[name])):
            raise InputError(f"{name} has no numbers to draw")
    units, by = table.attrs.get("units", {}), by or ("run" if "run" in table else None)
    panels = {units.get(n, n): [m for m in y if units.get(m, m) == units.get(n, n)] for n in y}
    figure, all_axes = _figure(_COLUMN_IN, 0.7 + 2.0 * len(panels), len(panels))
    groups = list(table.groupby(by, sort=False, dropna=False)) if by else [("", table)]
    is_number = is_numeric_dtype(table[x])
    for axes, own in zip(all_axes, panels.values(), strict=True):
        lines = zip(product(own, groups), cycle(COLOURS), cycle(_MARKERS))
        for (name, (value, rows)), colour, marker in lines:
            rows = rows.sort_values(x) if is_number else rows
            along = rows[x] if is_number else rows[x].map(lambda text: plain(str(text)))
            shown = f"{value:.4g}" if isinstance(value, float) else str(value)
            group = f"{words_for(str(by))} {shown} {units.get(by, '')}".rstrip()
            parts = [words_for(name)] * (len(own) > 1) + [group] * (len(groups) > 1)
            label = plain(", ".join(parts))
            axes.plot(
                along, rows[name], marker=marker, c=colour, ms=4, lw=0.9 * is_number, label=label
            )
            if f"{name}_std" in rows:
                axes.errorbar(along, rows[name], rows[f"{name}_std"], fmt="none", c=colour, lw=0.7)
            if "steady" in rows:
                drifting = ~rows["steady"].astype(bool)
                axes.plot(
                    along[drifting], rows[name][drifting], marker, c=colour, mfc="white", ms=4
                )
        axes.set_ylabel(wrapped(axis_label(own, units.get(own[0], ""))))
    all_axes[-1].set_xlabel(axis_label([x], units.get(x, "")))
    return _with_legends(figure)


def figure_file(figure: Figure, suffix: FigureFormat) -> bytes:
    """Text stays text, and a PDF has TrueType fonts, as publishers ask."""
    content = io.BytesIO()
    with rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        figure.savefig(content, format=suffix, dpi=300)
    return content.getvalue()


def _figure(width_in: float, height_in: float, panels: int) -> tuple[Figure, list[Axes]]:
    figure = Figure((width_in, height_in), layout="constrained")
    all_axes = list(figure.subplots(max(panels, 1), squeeze=False, sharex=True)[:, 0])
    for axes in all_axes:
        axes.tick_params(direction="in", top=True, right=True, labelsize=_FONT_PT, color=BLACK)
        axes.ticklabel_format(useOffset=False)
        axes.xaxis.label.set_fontsize(_FONT_PT + 1)
        axes.yaxis.label.set_fontsize(_FONT_PT + 1)
    return figure, all_axes


def _with_legends(figure: Figure, beside: bool = False) -> Figure:
    """Each goes above its axes or `beside` them, so that it hides no data."""
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        if not labels:
            continue
        if beside:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), **_LEGEND)
            continue
        columns = max(_LEGEND_CHARACTERS // (max(map(len, labels)) + 8), 1)
        labels = [wrapped(label, _LEGEND_CHARACTERS - 8) for label in labels]
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderpad": 0}
        axes.legend(handles, labels, ncols=columns, **place, **_LEGEND)
        rows = ceil(sum(label.count("\n") + 1 for label in labels) / columns)
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_IN * rows)
    figure.align_ylabels()
    return figure


def _require(name: str, known: Iterable[str], complaint: str) -> None:
    if name not in (names := list(known)):
        raise InputError(f"{complaint} {name!r:.40}{suggestion(name[:40], names)}")


def _purity_shown(rig: Rig, product: str) -> str:
    return mass_tag(purity_tag(product)) if rig.display.by_mass else purity_tag(product)


def _depths(rig: Rig) -> dict[str, int]:
    """The number of stages that the liquid passes from the condenser to each sensor."""
    layout = Layout(rig)
    depths = np.zeros(layout.count, dtype=int)
    for stage, streams in layout.liquid.items():
        for stream in streams:
            if isinstance(stream.target, int):
                depths[stream.target] = max(depths[stream.target], depths[stage] + 1)
    return {tag: int(depths[stage]) for tag, stage in rig.temperature_stages.items()}


def _beside_the_feed(rig: Rig) -> set[str]:
    """The sensors of the prefractionator, if the column has one."""
    ranges = rig.column.stage_ranges()
    fed = {*ranges[rig.feed.liquid_to], *ranges[rig.feed.vapour_to]}
    stages = rig.temperature_stages if rig.column.vapour_splits else {}
    return {tag for tag, stage in stages.items() if stage in fed}
