"""Cells as numbers, with decimal points or decimal commas."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kaibel.history.tables.rows import Unreadable, quoted
from kaibel.history.tables.units import SAME, Conversion, conversion

_MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "--", "---", "–", "—", "inf", "-inf"}
_MISSING |= {"+inf", "#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#nv", "nd", "n.d.", "n.d"}
_SWITCH = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
_NUMBER = re.compile(r"([-+]?[0-9.,]+)((?:[eE][-+]?[0-9]+)?)\s*([^0-9]*)")
_GROUP_SPACE = re.compile(r"(?<=[0-9])[\s'\u2019](?=[0-9]{3}(?![0-9]))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}
_NOT_PLAIN = re.compile(r"[^-+0-9.,eE \n]")
_OTHER = {".": ",", ",": "."}


class Numbers:
    """Reads a file's numbers, and checks at the end that one decimal mark explains them all."""

    def __init__(self, decimal: str | None) -> None:
        self._mark = {"point": ".", "comma": ","}.get(decimal or "")
        self._first: dict[str, tuple[int, str]] = {}
        self._comma_is_certain = False

    def read(
        self,
        cells: Sequence[Any],
        lines: Sequence[int],
        name: str,
        unit: str = "",
        convert: Conversion = SAME,
    ) -> NDArray[np.float64]:
        """A column's values in `unit`, with NaN for those that are missing."""
        values = self._plain(cells)
        if values is not None:
            return values if convert == SAME else values * convert[0] + convert[1]
        pairs = zip(cells, lines, strict=True)
        return np.array([self._cell(cell, line, name, unit, convert) for cell, line in pairs])

    def check(self) -> None:
        if "," in self._first and "." in self._first:
            (line, text), (other_line, other) = sorted(self._first.values(), reverse=True)
            raise Unreadable(
                f"{quoted(text)} and {quoted(other)} on line {other_line} differ in their decimal "
                "mark; if one separates thousands, give --decimal point or --decimal comma",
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

    def _cell(self, cell: Any, line: int, name: str, unit: str, convert: Conversion) -> float:
        if isinstance(cell, int | float) and abs(cell) < 1e308:
            return float(cell) * convert[0] + convert[1]
        text = _GROUP_SPACE.sub("", str(cell).strip().removeprefix("'").replace("−", "-"))
        if text.casefold() in _MISSING:
            return math.nan
        if unit == "bool" and text.casefold() in _SWITCH:
            return _SWITCH[text.casefold()]
        if parts := _NUMBER.fullmatch(text):
            own = conversion(parts[3], unit) if parts[3] else convert
            value = self._value(parts[1], parts[2], line)
            if own and math.isfinite(value) and (not parts[3] or parts[3].strip("-–—._()[] ")):
                return value * own[0] + own[1]
        marked = (
            f" with --decimal {'point' if self._mark == '.' else 'comma'}" if self._mark else ""
        )
        raise Unreadable(f"{name} is {quoted(cell)}, which is not a number{marked}", line)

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
