"""Cells as numbers, with decimal points or decimal commas."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaibel.history.tables.missing import are_error_codes, is_below_limit, is_empty, is_fault
from kaibel.history.tables.rows import Formatted, Unreadable, half_width, quoted
from kaibel.history.tables.units import (
    SAME,
    SHARE,
    Conversion,
    Target,
    conversion,
    is_unconvertible,
    plain,
    sample_unit,
)

_SWITCH = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
_CONTACT = ("open", "nc")
"""For a switch these are states, and not faults."""
_NUMBER = re.compile(r"([<≤>≥]?)=?\s*([-+]?) ?([0-9.,]+)((?:[eE][-+]?[0-9]+)?)\s*([^0-9]*)")
_GROUP_SPACE = re.compile(r"(?<=[0-9])[\s'\u2019](?=[0-9]{3}(?![0-9]))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}
_LIMIT_AND_WORD = re.compile(
    r"(?i)(?:<? ?lo[dq]|n\.?d\.?) ?\(<? ?([\d.,]+ ?%?)\)|(?:< ?([\d.,]+ ?%?)) ?\(lo[dq]\)"
)
_NOT_PLAIN = re.compile(r"[^-+0-9.,eE \n]")
_OTHER = {".": ",", ",": "."}


class CellNote(NamedTuple):
    """What a cell says besides its number."""

    unit: str = ""
    below: float | None = None
    """For a result below a limit, which is read as zero: that limit as written, or 0."""
    is_fault: bool = False


def cell_note(cell: Any) -> CellNote:
    if not isinstance(cell, str):
        has_unit = isinstance(cell, Formatted) and sample_unit(cell.unit)
        return CellNote(cell.unit if has_unit else "")
    text = _cleaned(cell)
    if not (parts := _NUMBER.fullmatch(text)):
        word = text.casefold()
        return CellNote("", 0.0 if is_below_limit(word) else None, is_fault(word) or "#" in word)
    with suppress(ValueError):
        if parts[1] in ("<", "≤"):
            return CellNote(parts[5], float(parts[3].replace(",", ".") + parts[4]))
    return CellNote(parts[5])


def may_be_grouped(text: str) -> bool:
    """Whether a number's first mark may separate thousands."""
    return bool(re.match(r"\s*[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9])", text))


def converted(values: NDArray[np.float64], conversion: Any) -> NDArray[np.float64]:
    """To 13 digits, so that 1012 mbar is 101.2 kPa and not 101.20000000000002."""
    result = np.clip(values, -1e200, 1e200) * conversion[0] + conversion[1]
    size = np.maximum(np.abs(result), np.maximum(np.abs(conversion[1]), 1e-9))
    steps = 10.0 ** np.maximum(12 - np.floor(np.log10(size)), 0)
    rounded: NDArray[np.float64] = np.round(result * steps) / steps
    return rounded


def _cleaned(cell: Any) -> str:
    text = half_width(str(cell)).strip().removeprefix("'").replace("−", "-")
    if text[-1:] == ")" and (limit := _LIMIT_AND_WORD.fullmatch(text)):
        return f"<{limit[1] or limit[2]}"
    return _GROUP_SPACE.sub("", text[2:-1] if text[:2] + text[-1:] == '=""' else text)


class Numbers:
    """Reads a file's numbers, and checks at the end that one decimal mark explains them all."""

    def __init__(self, decimal: str | None, missing: Sequence[str] = ()) -> None:
        self._mark = {"point": ".", "comma": ","}.get(decimal or "")
        self._first: dict[str, tuple[int, str]] = {}
        self._comma_is_certain = False
        self._missing_words = {_cleaned(word).casefold() for word in missing}
        self._missing_numbers = []
        for word in self._missing_words:
            with suppress(ValueError):
                self._missing_numbers.append(float(word.replace(",", ".")))
        self.rejected = Counter[str]()
        """By column, the cells that held an instrument's word for a fault."""

    def read(
        self,
        cells: Sequence[Any],
        lines: Sequence[int],
        name: str,
        unit: str | Target = "",
        convert: Conversion = SAME,
    ) -> NDArray[np.float64]:
        """A column's values in `unit`, with NaN for those that are missing."""
        values = self._plain(cells)
        factors: Any = convert
        if values is None:
            target = Target(unit) if isinstance(unit, str) else unit
            pairs = zip(cells, lines, strict=True)
            read = [self._cell(cell, line, name, target, convert) for cell, line in pairs]
            values = np.array([value for value, _ in read])
            if any(own != convert for _, own in read):
                factors = np.array([own for _, own in read]).T
        if self._mark is None and factors is convert:
            _check_thousands(cells, values, lines)
        if self._missing_numbers:
            coded = np.isin(values, self._missing_numbers)
            self.rejected[name] += int(coded.sum())
            values[coded] = np.nan
        if factors is convert and convert == SAME:
            return values
        return converted(values, factors)

    @property
    def mark(self) -> str | None:
        """The file's decimal mark, if it is given or has been seen."""
        return self._mark or next(iter(self._first), None)

    def check(self) -> None:
        if "," in self._first and "." in self._first:
            (line, text), (other_line, other) = sorted(self._first.values(), reverse=True)
            advice = "correct one of them"
            if may_be_grouped(text) or may_be_grouped(other):
                advice = "if one separates thousands, give --decimal point or --decimal comma"
            raise Unreadable(
                f"{quoted(text)} and {quoted(other)} on line {other_line} differ in their decimal "
                f"mark; {advice}",
                line,
            )
        if "," in self._first and not self._comma_is_certain:
            line, text = self._first[","]
            raise Unreadable(
                f"in {quoted(text)}, is the comma a decimal mark? "
                "Give --decimal comma, or --decimal point if it separates thousands",
                line,
            )

    def _plain(self, cells: Sequence[Any]) -> NDArray[np.float64] | None:
        """The fast path, for plain numbers whose decimal mark is known."""
        if cells and type(cells[0]) is float and set(map(type, cells)) == {float}:
            values = np.array(cells)
            return None if np.isinf(values).any() else values
        try:
            text = "\n".join(cells)
            for mark in ".,":
                settled = mark in self._first and (mark == "." or self._comma_is_certain)
                if mark in text and not (mark == self._mark or settled):
                    return None
            if _NOT_PLAIN.search(text):
                return None
            values = np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\n")])
        except (TypeError, ValueError):
            return None
        return values if len(values) == len(cells) and not np.isinf(values).any() else None

    def _cell(
        self, cell: Any, line: int, name: str, target: Target, convert: Conversion
    ) -> tuple[float, Conversion]:
        """The number as it is written, and its conversion."""
        if isinstance(cell, Formatted):
            return cell, _format_conversion(cell, line, name, target, convert)
        is_misplaced = isinstance(cell, bool) and target.unit not in ("bool", "")
        if isinstance(cell, int | float) and not abs(cell) >= 1e308 and not is_misplaced:
            return float(cell), convert
        text = _cleaned(cell)
        word, is_switch = text.casefold(), target.unit == "bool"
        parts = None if word in self._missing_words else _NUMBER.fullmatch(text)
        if parts:
            bound, sign, digits, exponent, unit = parts.groups()
            own = conversion(unit, target) if unit else convert
            value = 0.0 if bound else self._value(sign + digits, exponent, line)
            if own and math.isfinite(value) and (not unit or plain(unit)):
                if not bound:
                    return value, own
                if target.unit != SHARE:  # Beyond the instrument's range.
                    self.rejected[name] += 1
                    return math.nan, convert
                if bound in "<≤":
                    return 0.0, convert
        if is_switch and word in _SWITCH:
            return _SWITCH[word], convert
        if target.unit == SHARE and is_below_limit(word):
            return 0.0, convert
        if is_empty(word):
            return math.nan, convert
        if word in self._missing_words or (is_fault(word) and not (is_switch and word in _CONTACT)):
            self.rejected[name] += 1
            return math.nan, convert
        marked = (
            f" with --decimal {'point' if self._mark == '.' else 'comma'}" if self._mark else ""
        )
        advice = f"; if it stands for no value, give --missing {quoted(cell)}"
        is_word = name != "the time" and not (parts and not parts[1]) and len(text) <= 40
        raise Unreadable(
            f"{name} is {quoted(cell)}, which is not a number{marked}{advice * is_word}", line
        )

    def _value(self, digits: str, exponent: str, line: int) -> float:
        marks = [character for character in digits if character in ".,"]
        mark = self._mark or (marks[-1] if marks else ".")
        if marks and self._mark is None:
            self._first.setdefault(mark, (line, digits))
            self._comma_is_certain |= mark == "," and not _GROUPED[","].fullmatch(digits)
        whole, _, fraction = digits.partition(mark)
        if _GROUPED[_OTHER[mark]].fullmatch(whole):
            whole = whole.replace(_OTHER[mark], "")
        try:
            return float(f"{whole}.{fraction}{exponent}")
        except ValueError:
            return math.nan


def _check_thousands(
    cells: Sequence[Any], values: NDArray[np.float64], lines: Sequence[int]
) -> None:
    """Beside 950, 1.050 is more likely 1050, if each point has three digits after it."""
    large = (values >= 100) & (values < 1000)
    if not large.any() or not (values < 0.2 * values[large].max()).any():
        return
    texts = [cell.strip() if isinstance(cell, str) else "" for cell in cells]
    pointed = [row for row, text in enumerate(texts) if "." in text]
    large &= ~are_error_codes(values, temperature=True)
    is_bare = any(texts[row].isdigit() for row in np.flatnonzero(large))
    if is_bare and pointed and all(_GROUPED["."].fullmatch(texts[row]) for row in pointed):
        raise Unreadable(
            f"in {quoted(texts[pointed[0]])}, is the point a decimal mark? "
            "Give --decimal point, or --decimal comma if it separates thousands",
            lines[pointed[0]],
        )


def _format_conversion(
    cell: Formatted, line: int, name: str, target: Target, convert: Conversion
) -> Conversion:
    own = conversion(cell.unit, target) if target.unit else SAME
    if own is None and not is_unconvertible(cell.unit):  # The format's text may be no unit at all.
        return convert
    if own is None or (convert not in (SAME, own) and cell.unit != "%"):
        raise Unreadable(
            f"{name} is formatted as {quoted(cell.unit)}, which is not the column's unit; correct "
            "the format or the header",
            line,
        )
    return own
