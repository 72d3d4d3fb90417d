"""Checks a run's values against what its tags, and this rig, can have had."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaibel.history.tables.missing import OVERLOAD, are_error_codes
from kaibel.history.tables.options import ReadOptions
from kaibel.history.tables.rows import column_flag
from kaibel.history.tables.summary import ColumnSummary, Summary
from kaibel.history.tables.units import Target, conversion
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.tags import sd_tag, tags_of
from kaibel.plant.thermodynamics.vle import ZERO_CELSIUS_K, equilibrium_of
from kaibel.plant.units.tag_values import liquid_of

Values = NDArray[np.float64]

_OUTPUT_RANGE = (-0.02, 1.5)
"""As shares of an output's limit."""
_PRESSURE_RANGE = (0.5, 2.0)
_ABOVE_BOILING_K = 25.0
_DRY_STAGE_K = 150.0
"""How far above the highest boiling point a number such as 327.67 may still be a reading."""
_COLDEST_C = -40.0
_USUAL_PERCENTILE = 90
_NEAR = 3.0
"""A unit is likely if it brings the values within this factor of their nominal one."""
_OTHER_UNITS = {
    "°C": ("K", "°F"),
    "kPa": ("mbar", "Pa", "bar", "atm", "MPa", "mmHg", "psi"),
    "kW": ("W", "MW"),
    "mol/min": ("mol/h", "mol/s", "mmol/min", "g/min", "mL/min", "g/h", "mL/h"),
    "%": ("fraction",),
    **dict.fromkeys(["fraction", "mol/mol", "g/g"], ("%",)),
}


class Limits(NamedTuple):
    low: float = -inf
    high: float = inf
    nominal: float = 0.0
    stated: str = ""
    """The range as the rig file has it, without the margin."""


def limits_of(rig: Rig) -> dict[str, Limits]:
    """The values that each tag can have, if only for a moment. Those of sensors are the scan's."""
    kpa = rig.column.pressure_kpa
    by_kind = {
        "temperature": Limits(-100, 500),
        "pressure": Limits(_PRESSURE_RANGE[0] * kpa, _PRESSURE_RANGE[1] * kpa, kpa),
        "level": Limits(-10, 110),
    }
    by_unit = {
        "°C": Limits(-ZERO_CELSIUS_K),
        "bool": Limits(0, 1),
        **dict.fromkeys(["fraction", "mol/mol", "g/g"], Limits(-0.05, 1.05, 0, "0 to 1")),
    }
    limits, outputs = {}, rig.all_outputs
    for name, tag in tags_of(rig).items():
        limits[name] = by_unit.get(tag.unit, Limits())
        if name in rig.sensors:
            limits[name] = by_kind.get(rig.sensors[name].kind, limits[name])
        elif tag.role == "estimate" and name.endswith(sd_tag("")):
            limits[name] = Limits(0)
        elif tag.role == "setpoint" and tag.unit == "°C":
            limits[name] = Limits(-ZERO_CELSIUS_K, 2000)
        elif name in outputs and tag.unit not in ("bool", "fraction"):
            output = outputs[name]
            low, high = (output.min + s * (output.max - output.min) for s in _OUTPUT_RANGE)
            limits[name] = Limits(low, high, output.usual, f"{output.min:g} to {output.max:g}")
    return limits


def reject_error_codes(values: Mapping[str, Values], summary: Summary, rig: Rig) -> None:
    """Make missing such numbers as 99999, where they cannot be readings: 999.9 mbar can."""
    boiling_c = _boiling_points_c(rig)
    stage = Limits(min(_COLDEST_C, boiling_c.min()), boiling_c.max() + _DRY_STAGE_K)
    for name, limits in (limits_of(rig) | dict.fromkeys(rig.temperature_stages, stage)).items():
        if (column := values.get(name)) is None:
            continue
        about = summary.columns[name]
        ends = np.fmin.reduce(column), np.fmax.reduce(column)
        if limits.low <= ends[0] and ends[1] <= limits.high < inf:
            continue
        raw, is_temperature = _as_written(column, about), name in rig.temperature_stages
        codes = are_error_codes(raw, temperature=is_temperature)
        if is_temperature:
            codes |= are_error_codes(column, temperature=True)
        impossible = (column < limits.low) | (column > limits.high) | (np.abs(raw) >= OVERLOAD)
        if limits.high == inf:  # With no limits, a code shows by being far from the other values.
            largest = np.fmax.reduce(np.abs(raw[~codes]), initial=0 if (~codes).any() else 999)
            impossible |= np.abs(raw) > 10 * largest
        summary.reject(name, column, codes & impossible)


def check_plausible(
    path: Path,
    lines: Sequence[int],
    values: Mapping[str, Values],
    summary: Summary,
    rig: Rig,
    options: ReadOptions,
) -> None:
    """Refuse impossible values, or make them missing, as `options.impossible` says.

    If it says nothing, a sensor's are made missing unless another unit would explain them.
    """
    if options.impossible == "keep":
        return
    check, problems = _Check(rig, values, summary, options), []
    for name, limits in limits_of(rig).items():
        if (column := values.get(name)) is None or np.isnan(column).all():
            continue
        wrong, cause = check.wrong_values(name, column, limits)
        if not wrong.any():
            continue
        units = list(check.likely_units(name, column, limits))
        is_fault = name in rig.sensors and not units and limits.nominal == 0
        if (options.impossible == "missing" and not units) or (not options.impossible and is_fault):
            summary.reject(name, column, wrong)
            summary.notes.append(f"{name} {cause}, so {int(wrong.sum()):,} values are rejected")
            continue
        advice = check.advice(name, column[wrong], units)
        problems.append(f"line {lines[int(np.argmax(wrong))]}: {name} {cause}; {advice}")
    if problems:
        shown = list({text.partition("; ")[2]: text for text in problems[::-1]}.values())[::-1]
        shown.sort(key=problems.index)
        more = [f"and {len(shown) - 8} more columns"] * (len(shown) > 8)
        raise InputError(f"{path}, " + "\n".join([*shown[:8], *more]))


def _boiling_points_c(rig: Rig) -> Values:
    kpa = rig.column.pressure_kpa
    return equilibrium_of(rig.mixture, kpa).boiling_points_k(kpa) - ZERO_CELSIUS_K


def _as_written(column: Values, about: ColumnSummary) -> Values:
    return (column - about.conversion[1]) / about.conversion[0]


class _Check:
    def __init__(
        self, rig: Rig, values: Mapping[str, Values], summary: Summary, options: ReadOptions
    ) -> None:
        self._rig, self._summary, self._options = rig, summary, options
        self._boiling_c = float(_boiling_points_c(rig).max())
        bare = [t for t in rig.temperature_stages if t in values and not summary.columns[t].stated]
        highest = np.array([np.fmax.reduce(values[tag]) for tag in bare])
        hot = highest[~np.isnan(highest)] > self._boiling_c + _ABOVE_BOILING_K
        self._most_are_hot = 2 * hot.sum() > len(hot)

    def wrong_values(
        self, name: str, column: Values, limits: Limits
    ) -> tuple[NDArray[np.bool_], str]:
        about = self._summary.columns[name]
        wrong: NDArray[np.bool_] = (column < limits.low) | (column > limits.high)
        known, unit = column[~np.isnan(column)], "" if about.unit == "bool" else f" {about.unit}"
        if name in self._rig.temperature_stages and self._options.temperature_unit != "C":
            hottest = self._boiling_c + _ABOVE_BOILING_K
            if (usual := np.percentile(known, _USUAL_PERCENTILE, method="lower")) > hottest:
                cause = f"is about {usual:g} °C, but the mixture boils at {self._boiling_c:.0f} °C"
                return wrong | (column > hottest), f"{cause} at most"
            if (usual := np.median(known)) < _COLDEST_C:
                return wrong | (column < _COLDEST_C), f"is about {usual:g} °C"
        is_bare_level = about.unit == "%" and limits.high == 110 and not about.stated
        if is_bare_level and 0.05 < known.min() <= known.max() <= 1:
            return ~np.isnan(column), "never exceeds 1 %"
        is_pressure = about.unit == "kPa" and limits.nominal and name in self._rig.sensors
        if is_pressure and 2 * wrong.sum() > len(known):
            cause = f"is about {np.median(known):g} kPa, but the rig runs at {limits.nominal:g} kPa"
            return wrong, cause
        highest = known.max()
        if limits.stated and about.conversion[0] < 1 and 0 < known.min() < limits.nominal:
            as_written = highest / about.conversion[0] / limits.nominal
            if highest < limits.nominal / 200 and 1 / _NEAR < as_written < _NEAR:
                return ~np.isnan(column), f"never exceeds {highest:g}{unit}"
        allowed = limits.stated or f"{limits.low:g} to {limits.high:g}"
        return wrong, f"is {column[np.argmax(wrong)]:g}, outside the rig's {allowed}{unit}"

    def likely_units(self, name: str, column: Values, limits: Limits) -> Iterator[str]:
        """Those in which most of the numbers in the file would be possible and usual."""
        about = self._summary.columns[name]
        raw = _as_written(column[~np.isnan(column)], about)
        low, usual = np.percentile(
            raw, [100 - _USUAL_PERCENTILE, _USUAL_PERCENTILE], method="nearest"
        )
        if name in self._rig.temperature_stages:
            limits = Limits(0, self._boiling_c + _ABOVE_BOILING_K)
        elif about.unit == "%":
            limits = Limits(5, 100)
        as_read = np.array([np.median(raw), usual]) * about.conversion[0] + about.conversion[1]
        is_tiny = 0 < as_read.max() < limits.nominal / 200
        if limits.low <= as_read.min() and as_read.max() <= limits.high and not is_tiny:
            return  # Only a few values are wrong.
        target = Target(about.unit, liquid_of(self._rig, name))
        for unit in (about.unit, *_OTHER_UNITS.get(about.unit, ())):
            factor, offset = conversion(unit, target) or (np.nan, 0.0)
            lowest, value = low * factor + offset, usual * factor + offset
            is_near = not limits.nominal or 1 / _NEAR < value / limits.nominal < _NEAR
            if about.unit == "kPa" and limits.nominal:
                is_near = abs(value / limits.nominal - 1) < 0.1
            if limits.low <= lowest and value <= limits.high and is_near:
                yield unit

    def advice(self, name: str, wrong: Values, units: list[str]) -> str:
        about = self._summary.columns[name]
        leave_out = f"leave the column out with {column_flag(about.label, '')}"
        if units and about.is_file_unit:
            as_likely = conversion(units[0], about.unit) or (0.0, 0.0)
            is_thousandth = round(as_likely[0] / about.conversion[0]) == 1000
            marks = "if its points separate thousands, give --decimal comma; otherwise "
            return (
                f"the file says {about.stated}, but the values look like {' or '.join(units)}: "
                f"{marks * is_thousandth}correct the file, or {leave_out}"
            )
        if units:
            flags = [column_flag(about.label, f"{name}[{unit}]") for unit in units]
            is_bare = name in self._rig.temperature_stages and not about.stated
            if is_bare and self._most_are_hot:
                flags = [f"--temperature-unit {unit[-1]}" for unit in units]
            choices = [f"if it is in {u}, give {f}" for u, f in zip(units, flags, strict=True)]
            if is_bare and not self._most_are_hot and "°F" in units:
                choices.append("if all temperatures are, give --temperature-unit F")
            if about.unit == "%":
                choices.append(f"if in %, give {column_flag(about.label, f'{name}[%]')}")
            return "; ".join(choices)
        written = np.unique(np.round(_as_written(wrong, about), 6))
        code = f"if that is an error code, give --missing={written[0]:.12g}; " * (len(written) == 1)
        return (
            f"{code}to take such values as missing, give --impossible missing; if the unit is "
            f"wrong, state it as in {column_flag(about.label, f'{name}[UNIT]')}, or {leave_out}"
        )
