"""Columns of quality, as historians and OPC servers write them."""

import re
from collections import Counter
from collections.abc import Collection

from kaibel.history.tables.missing import is_fault
from kaibel.history.tables.rows import Unreadable, column_flag, quoted

_GOOD = re.compile(r"|good.*|\d+\W+good\W*|ok|valid|normal|gut")
_NOT_GOOD = re.compile(
    r"(\d+\W+)?(bad|uncertain|questionable|suspect|stale|doubtful|substituted|schlecht|no ?data"
    r"|not good|error|comm fail).*"
)
_QUALITY = re.compile(r"(good|bad|uncertain|questionable)(\b|_).*|gut|schlecht")
_VALIDITY = re.compile(r"(?i)(good|valid|validity|ok)$")
_OF_THE_PLANT = ("off", "offline", "shutdown")
_TRUE, _FALSE = ("true", "yes", "1", "1.0"), ("false", "no", "0", "0.0")
FLAGS = ("questionable", "substituted", "bad", "error", "err", "fault", "invalid")
"""The names of columns in which true means that a value is not to be trusted."""
_CLASSIC_GOOD = range(192, 220)
_UNIFIED_NOT_GOOD = 0x40000000


def are_qualities(cells: Collection[str]) -> bool:
    """Whether a column's words show that it holds qualities, whatever its name."""
    words = {cell.strip().casefold() for cell in cells} - {""}
    return bool(words) and all(map(_QUALITY.fullmatch, words))


def are_statuses(cells: Collection[str]) -> bool:
    """Whether the words of a status column are those of a sensor, such as OK and Open."""
    words = {cell.strip().casefold() for cell in cells} - {""}
    faults = {word for word in words if is_fault(word) and word not in _OF_THE_PLANT}
    return bool(words) and all(_GOOD.fullmatch(w) or _NOT_GOOD.fullmatch(w) for w in words - faults)


def are_truth_values(cells: Collection[str]) -> bool:
    return bool(cells) and {cell.casefold() for cell in cells} <= {*_TRUE, *_FALSE}


def good_qualities(found: Counter[str], given: Collection[str], label: str, line: int) -> set[str]:
    """Which of the qualities in a column, in lower case, mean good.

    0 is bad in classic OPC and good in OPC UA, so a number is taken only if another shows which.
    """
    is_truth = found.keys() <= {"", *_TRUE, *_FALSE}
    if label.casefold() in FLAGS or (is_truth and label.casefold().endswith(FLAGS)):
        return {text for text in found if text in ("", *_FALSE)}
    says_valid = _VALIDITY.search(label) or ("true" in found and label.casefold() == "quality")
    if is_truth and says_valid and not given:
        return found.keys() - _FALSE
    codes = {text: code for text in found if (code := _code(text)) is not None}
    good = {text for text in found if _GOOD.fullmatch(text)}
    unknown = [t for t in found if t not in good and not (_NOT_GOOD.fullmatch(t) or is_fault(t))]
    if given:
        words = {word.strip().casefold() for word in given}
        if bad := sorted(word for word in words if word.startswith("bad")):
            raise Unreadable(f"--good-quality {bad[0]} contradicts the file; leave it out")
        numbers = set(map(_code, words))
        return good | {t for t in found if t in words or codes.get(t, -1) in numbers}
    if len(codes) == len(unknown):
        if any(code in _CLASSIC_GOOD for code in codes.values()):
            return good | {text for text, code in codes.items() if code in _CLASSIC_GOOD}
        if all(c == 0 or c >= _UNIFIED_NOT_GOOD for c in codes.values()) and any(codes.values()):
            return good | {text for text, code in codes.items() if code == 0}
    if unknown:
        counts = [f"{quoted(t)} in {n:,} rows" for t, n in found.most_common() if t in unknown]
        raise Unreadable(
            f"column {label} has the qualities {', '.join(counts[:6])}; give --good-quality CODE "
            f"for each that means good, or if it is no quality, {column_flag(label, '')}",
            line,
        )
    return good


def _code(text: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text):
        return int(text, 16)
    return int(match[1]) if (match := re.fullmatch(r"(-?[0-9]{1,10})([.,]0+)?", text)) else None
