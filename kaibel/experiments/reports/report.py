"""A run's report, and the overlay of two runs."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from math import isnan

from kaibel.experiments.plans.durations import format_duration
from kaibel.experiments.records.record import Record
from kaibel.experiments.records.rows import true_tag
from kaibel.experiments.reports import figures
from kaibel.experiments.reports.balances import energy_of
from kaibel.experiments.reports.tuning import Proposal, proposals_of
from kaibel.experiments.results.display import units_of
from kaibel.experiments.results.files import heading
from kaibel.experiments.results.table import heat_unit, results_table
from kaibel.history.records import Event
from kaibel.plant.errors import InputError
from kaibel.plant.html_report import Report
from kaibel.plant.rig import Rig, rig_text
from kaibel.plant.rig.schema.instruments import FEED
from kaibel.plant.tags import purity_tag

_MAX_EVENTS, _MAX_CASES = 2000, 6
_PURITY_LEGEND = "Solid: estimated. Dotted: true, in a simulation. Dashed: the limit."


def report_of(record: Record) -> Report:
    info, rig = record.info, record.rig
    report = Report(f"Run {info.id}: {info.name}")
    if info.description:
        report.paragraph(info.description)
    _summary(report, [record])
    if len(record.data):
        _plots(report, rig, {info.name: record.data})
        report.heading("All temperatures")
        report.figure(figures.temperature_figure(rig, record.data))
        _cases(report, record)
        _results(report, record)
        if proposals := proposals_of(record):
            add_tuning(report, proposals)
    report.heading("Events")
    events = [event for event in record.events if event.kind != "move"][-_MAX_EVENTS:]
    if (others := len(record.events) - len(events)) > 0:
        report.paragraph(f"The record has {others} more: purity control's moves, or the earliest.")
    began = info.started or info.queued
    rows = (_event_row(event, began) for event in events)
    report.table(["minute", "time", "who", "what", "details"], rows)
    report.heading("Files")
    report.listing("The plan", record.plan_text)
    report.listing("The rig file", rig_text(rig))
    return report


def overlay_of(records: Sequence[Record]) -> Report:
    if empty := [record.info.id for record in records if not len(record.data)]:
        raise InputError(f"run {empty[0]} has no data to overlay")
    report = Report("Runs " + " and ".join(str(record.info.id) for record in records))
    _summary(report, records)
    spans = {f"{n}. run {r.info.id}: {r.info.name}": r.data for n, r in enumerate(records, 1)}
    _plots(report, records[0].rig, spans)
    return report


def add_tuning(report: Report, proposals: Sequence[Proposal]) -> None:
    report.heading("Step tests and proposed tunings")
    report.paragraph("By the SIMC rules. Nothing is applied until an engineer says so.")
    report.table(TUNING_HEADER, map(tuning_row, proposals))
    report.figure(figures.fit_figure(proposals))


TUNING_HEADER = ("loop", "sensor", "fitted model", "misfit", "gain, Ti then", "gain, Ti proposed")


def tuning_row(each: Proposal) -> list[str]:
    then, new = (t and f"{t.gain:g}, {t.integral_time_s:g} s" for t in (each.present, each.tuning))
    misfit = f"{each.misfit:.0%}" if each.model else ""
    return [
        each.loop,
        each.sensor,
        each.model_text,
        misfit,
        str(then),
        new or f"none: {each.objection}",
    ]


def _summary(report: Report, records: Sequence[Record]) -> None:
    columns = [dict(_facts(record)) for record in records]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = ([name, *(column.get(name, "") for column in columns)] for name in names)
    report.table(["", *(f"Run {record.info.id}" for record in records)], rows)


def _facts(record: Record) -> Iterator[tuple[str, str]]:
    info, data, rig = record.info, record.data, record.rig
    yield "Outcome", ": ".join(filter(None, [info.status, info.reason]))
    yield "Rig", f"{rig.name} ({'SIMULATED' if info.simulated else 'real'})"
    yield "Owner, version, seed", f"{info.owner}, kaibel {info.version}, {info.seed}"
    if not len(data):
        return
    lasted_s = (data.index[-1] - data.index[0]).total_seconds()
    yield "Started", f"{_clock(data.index[0])}, for {format_duration(lasted_s)}"
    energy = energy_of(data)
    yield "Heat", f"{energy.kwh:.2f} kWh"
    yield "Feed", f"{energy.feed_mol:.1f} mol"
    unit, convert = heat_unit(rig)
    yield "Heat for the feed", f"{_number(convert(energy.kj_per_mol))} {unit}"
    feeding = data[data[FEED] > 0]
    for name, product in rig.products.items():
        unit, convert = units_of(rig)[purity_tag(name)]
        last = f"{_number(convert(data[purity_tag(name)].iloc[-1]))} {unit} estimated"
        if true_tag(name) in data:
            last += f", {_number(convert(data[true_tag(name)].iloc[-1]))} true"
        if len(known := feeding[purity_tag(name)].dropna()):
            share = (known >= product.min_purity).mean()
            last += (
                f"; at least {convert(product.min_purity):g} for {share:.0%} of the time with feed"
            )
        yield f"Last purity of {name}", last


def _plots(report: Report, rig: Rig, spans: figures.Spans) -> None:
    report.heading("Purities")
    report.paragraph(_PURITY_LEGEND)
    report.figure(figures.purity_figure(rig, spans))
    report.heading("The loops' temperatures")
    report.figure(figures.loop_figure(rig, spans))
    if setpoints := figures.setpoint_figure(rig, spans):
        report.heading("Setpoints that moved")
        report.figure(setpoints)
    report.heading("Outputs")
    report.figure(figures.output_figure(rig, spans))
    if own := figures.own_tags_figure(rig, spans):
        report.heading("Other sensors and computed tags")
        report.figure(own)


def _cases(report: Report, record: Record) -> None:
    marks = [mark for mark in record.info.marks if mark.kind == "case"]
    cases = {f"{n}. {mark.label}": record.between(mark) for n, mark in enumerate(marks, 1)}
    if 2 <= len(cases) <= _MAX_CASES and all(map(len, cases.values())):
        report.heading("The cases side by side")
        report.paragraph(f"Each from its own start. {_PURITY_LEGEND}")
        report.figure(figures.purity_figure(record.rig, cases))
        report.figure(figures.loop_figure(record.rig, cases))


def _results(report: Report, record: Record) -> None:
    report.heading("Results, mass balance and energy")
    report.paragraph(
        "Means over each case's last steady state, or over its last minutes if it had none. Draws "
        "are not metered: they follow from the funnels, the heater and the rig file's heat loss."
    )
    table = results_table(record).drop(columns="run").dropna(axis="columns", how="all")
    names = [name for name in table.columns if not name.endswith(("_std", "_sd"))]
    rows = ([heading(table, name), *map(_cell, table[name])] for name in names)
    report.table(["", *(f"No. {n}" for n in range(1, len(table) + 1))], rows)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return _number(value, 5) if isinstance(value, float) else str(value)


def _event_row(event: Event, began: datetime) -> list[str]:
    values = [json.dumps(v, ensure_ascii=False) for v in (event.old, event.new) if v is not None]
    details = [" → ".join(values) if event.kind == "command" else "", event.message]
    what = f"{'' if event.accepted else 'REFUSED '}{event.action.replace('_', ' ')} {event.target}"
    return [
        f"{(event.time - began).total_seconds() / 60:.1f}",
        f"{event.time:%H:%M:%S}",
        event.actor or event.kind,
        event.target if event.action == "step" else what,
        "; ".join(filter(None, details))[:500],
    ]


def _clock(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC"


def _number(value: float, digits: int = 4) -> str:
    return "–" if isnan(value) else f"{value:.{digits}g}"
