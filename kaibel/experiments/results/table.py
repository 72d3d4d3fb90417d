"""The table of results, with a row for each case."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from math import nan
from pathlib import Path
from statistics import fmean
from typing import NamedTuple, TypeAlias

import pandas as pd

from kaibel.experiments.plans.steps import shown
from kaibel.experiments.plans.units import upset_unit
from kaibel.experiments.records.record import Record
from kaibel.experiments.records.rows import true_tag
from kaibel.experiments.reports.balances import balance_of, component_errors, energy_of
from kaibel.experiments.results.cases import Case, cases_of, samples_of
from kaibel.experiments.results.display import units_of
from kaibel.plant.errors import InputError
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.model.disturbances import upset_ranges
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED
from kaibel.plant.tags import bias_tag, mass_tag, purity_tag, sd_tag, tags_of
from kaibel.plant.thermodynamics.components import molar_mass
from kaibel.plant.units.conversion import conversion
from kaibel.plant.units.display import DisplayUnit, display_unit, display_unit_of
from kaibel.plant.units.parsing import UnitError
from kaibel.plant.units.tag_values import liquid_of

Run: TypeAlias = Record | str | Path
"""A record, or its directory."""
_AMOUNTS = ("mol", "kg", "L")


class _Cell(NamedTuple):
    name: str
    value: float | str | bool | None
    unit: str = ""


def results_table(*runs: Run) -> pd.DataFrame:
    """A row for each case of each run. `attrs["units"]` has the unit of each column that has one.

    The units are those that the run's rig file chooses for display.
    """
    rows, units = [], dict[str, str]()
    for record in records_of(runs):
        for cells in _Rows(record):
            rows.append({cell.name: cell.value for cell in cells})
            for name, _, unit in cells:
                if units.setdefault(name, unit) != unit:
                    raise InputError(
                        f"{record.directory}: its {name} is in {unit or 'no unit'}, and an earlier "
                        f"case has it in {units[name] or 'no unit'}"
                    )
    table = pd.DataFrame(rows)
    table.attrs["units"] = {name: unit for name, unit in units.items() if unit}
    return table


def records_of(runs: Sequence[Run]) -> list[Record]:
    records = [run if isinstance(run, Record) else Record(Path(run)) for run in runs]
    if not records:
        raise InputError("give at least one run")
    if empty := [record.info.id for record in records if not len(record.data)]:
        raise InputError(f"run {empty[0]} has no data")
    return records


def heat_unit(rig: Rig) -> DisplayUnit:
    """Of the heat for each mole, kilogram or litre of feed, as the feed's flow is shown."""
    shown_as = display_unit_of(rig, tags_of(rig), FEED).unit
    for amount in _AMOUNTS if shown_as != "mol/min" else ():
        with suppress(UnitError):
            conversion(shown_as, f"{amount}/min")
            unit = f"kJ/{amount}"
            return DisplayUnit(unit, conversion("kJ/mol", unit, liquid_of(rig, FEED)))
    return DisplayUnit("kJ/mol")


class _Rows:
    def __init__(self, record: Record) -> None:
        self._record, self._rig, self._cases = record, record.rig, cases_of(record)
        self._units, self._tags = units_of(record.rig), tags_of(record.rig)

    def __iter__(self) -> Iterator[list[_Cell]]:
        for case in self._cases:
            window, samples = (
                self._record.between(case.window),
                list(samples_of(self._record, case)),
            )
            # An output's last row is its mean over the time that follows.
            window = window.iloc[:-1] if len(window) > 1 else window
            cells = [
                *self._conditions(case),
                *self._purities(window, samples),
                *self._balances(window, samples),
            ]
            means = [*self._means(window, skipped={cell.name for cell in cells})]
            yield [*cells, *self._answers(case, {cell.name for cell in cells + means}), *means]

    def _conditions(self, case: Case) -> Iterator[_Cell]:
        def minutes(time: datetime) -> float:
            return round(float((time - self._record.data.index[0]).total_seconds()) / 60, 1)

        yield _Cell("run", self._record.info.id)
        yield _Cell("case", case.label)
        for name, value in case.settings.items():
            unit = self._units.get(name, DisplayUnit(""))
            if name in upset_ranges(self._rig) and name not in self._units:
                unit = display_unit(self._rig, upset_unit(name))
            if isinstance(value, float):
                yield _Cell(f"set_{name}", unit.convert(value), unit.unit)
            else:
                yield _Cell(f"set_{name}", shown(value))
        yield _Cell("steady", case.is_steady)
        yield _Cell("window_start", minutes(case.window.start), "min")
        yield _Cell("window_end", minutes(case.window.end), "min")

    def _purities(self, window: pd.DataFrame, samples: list[LabSample]) -> Iterator[_Cell]:
        rig = self._rig
        for name, product in rig.products.items():
            tag, own = purity_tag(name), [s for s in samples if s.stream == name]
            yield self._mean(window, tag)
            found = [
                s.fractions[product.component] for s in own if product.component in s.fractions
            ]
            unit = self._units[tag]
            yield _Cell(f"gc_{name}", unit.convert(fmean(found or [nan])), unit.unit)
            if rig.display.by_mass:
                yield self._mean(window, mass_tag(tag))
                unit = display_unit(rig, "g/g")
                found = [_mass_fraction(s, product.component) for s in own if _is_whole(s)]
                yield _Cell(f"gc_{name}_mass", unit.convert(fmean(found or [nan])), unit.unit)
            if true_tag(name) in window:
                yield self._mean(window, true_tag(name))

    def _balances(self, window: pd.DataFrame, samples: list[LabSample]) -> Iterator[_Cell]:
        rig, balance = self._rig, balance_of(self._rig, window)
        unit = heat_unit(rig)
        yield _Cell("heat_per_feed", unit.convert(energy_of(window).kj_per_mol), unit.unit)
        for name, flow in balance.products.items():
            unit = display_unit(rig, "mol/min", name)
            yield _Cell(f"flow_{name}", unit.convert(flow), unit.unit)
        error = balance.unaccounted / balance.feed if balance.feed else nan
        yield _Cell("balance_error", 100 * error, "%")
        analyses = {s.stream: s.fractions for s in samples if _is_whole(s)}
        for component, error in component_errors(rig, balance, analyses).items():
            yield _Cell(f"balance_error_{component}", 100 * error, "%")

    def _answers(self, case: Case, taken: set[str]) -> Iterator[_Cell]:
        """A value that was entered outside every case holds for the cases after it."""
        answers = [answer for answer in self._record.answers if answer.name]
        spans = [(each.start, each.end) for each in self._cases]
        values = {
            answer.name: answer.value
            for answer in answers
            if case.start < answer.time <= case.end
            or (answer.time <= case.start and not any(a < answer.time <= b for a, b in spans))
        }
        for name, unit in {answer.name: answer.unit for answer in answers}.items():
            yield _Cell(f"entered_{name}" if name in taken else name, values.get(name, nan), unit)

    def _means(self, window: pd.DataFrame, skipped: set[str]) -> Iterator[_Cell]:
        biases = set(map(bias_tag, self._rig.sensors))
        for tag in sorted(self._tags.values(), key=lambda tag: tag.role != "output"):
            if tag.name in biases or tag.name not in window:
                continue
            if tag.name not in skipped:
                yield self._mean(window, tag.name)
            if not (tag.role == "estimate" and tag.name.endswith(sd_tag(""))):
                unit = self._units[tag.name]
                deviation = float(window[tag.name].std()) * unit.convert.factor
                yield _Cell(f"{tag.name}_std", round(deviation, 12), unit.unit)

    def _mean(self, window: pd.DataFrame, tag: str) -> _Cell:
        """Missing unless the tag was known for at least half of the window."""
        values, unit = window[tag], self._units[tag]
        mean = float(values.mean()) if 2 * values.count() >= len(values) else nan
        return _Cell(tag, unit.convert(mean), unit.unit)


def _is_whole(sample: LabSample) -> bool:
    return sum(sample.fractions.values()) > 0.995


def _mass_fraction(sample: LabSample, component: str) -> float:
    grams = {name: x * molar_mass(name) for name, x in sample.fractions.items()}
    return grams.get(component, 0.0) / sum(grams.values())
