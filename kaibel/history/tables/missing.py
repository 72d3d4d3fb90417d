"""The words and numbers by which instruments mean that there is no value."""

import re

import numpy as np
from numpy.typing import NDArray

_EMPTY = re.compile(
    r"|s?nan|nat|n/?a|n\.a\.?|<na>|[(<]?null[)>]?|\\n|none|nil|x|\?+|\.|[-–—]{1,3}|-+[.,]-+"
    r"|n[./]?[dbv]\.?|k\.a\.|#n/[ad]|#nv|#i/t|no ?data|missing"
)
_FAULT = re.compile(
    r"[-+]?(?:inf(?:inity)?|∞|1[.,]#(?:qnan|snan|ind|inf)0*|nan(?:\(ind\))?|1[.,]797\d+e\+?308)"
    r"|[-+]?(?:over|under)(?:[ _-]?(?:load|range|flow))?"
    r"|[-+]?(?:ovld|ovl|ovr|ovf|ofl|o[./]?l\.?|oor)"
    r"|out of range|[-+]?(?:burn[ _-]?out|b\.out|ovrflw)(?: ?\(\w+\))?|t/?c open|unplugged|n/?c"
    r"|open(?:[ _-]?(?:tc|t/c|circuit|sensor|wire|loop))?|short(?:ed)?|no (?:probe|sample|result)"
    r"|(?:sensor |wire |comm\.? )?(?:break|broken|fault|error|fail(?:ed|ure)?)"
    r"|[-+]?err(?:or)?[ .-]?\d*|e-?\d\d|illegal|invalid data|stale|uncertain|timed out"
    r"|(?:fühler|draht|leitungs)bruch|fehler|überlauf|ungültig|h{4,}|l{4,}|u{4,}"
    r"|invalid|skip(?:ped)?|off|offline|disconnected|not connected|no (?:sensor|signal|value)"
    r"|bad(?: input| data)?|(?:i/o )?time ?out|comm fail|calc failed|scan off|intf shut|shutdown"
    r"|pt created|configure|not connect|arc off-line|unit down|out of serv(?:ice)?|set to bad"
    r"|bad total|inp outrange|tag not found|\[-\d+\] .*"
    r"|[-+*#]{4,}|\*+|#+|#(?:div/0|value|num|ref|null|wert|zahl|bezug|spill)!|#name\?"
)
_BELOW_LIMIT = re.compile(
    r"[<≤]=? ?(?:l?lo[dq]|[dqr]l|mdl|lor|nw?g|bg|min)|b[dq]l?|bl[dq]|blo[dq]|tr|traces?|nn|nq"
    r"|below (?:lo[dq]|(?:detection |quanti\w+ )?limit)|not (?:detected|found)|n/?f|no peak"
)
_ERROR_CODES = (
    *(float("9" * whole + "." + "9" * part) for whole in range(3, 11) for part in range(4)),
    *(6999, 7999, 8888, 888.8),
    *(count / scale for count in (32767, 32768, 65535) for scale in (1, 10, 100)),
    *(2**31 - 1, 2**31, 2**32 - 1),
)
"""With either sign: rows of nines, Campbell's codes, and the ends of integers' ranges."""
_PLACEHOLDERS = (-88.8, -99, -99.9, -99.99)
_OPEN_SENSOR = (
    *(850, 1300, 1370, 1372, 1760, 1768, 1820, 2047.75),
    *(-127, -200, -210, -250, -270, -273, -273.1, -273.15, -273.2),
)
"""The ends of the ranges of Pt100 elements, thermocouples and their converters, in °C."""
_ABSURD = 1e10
OVERLOAD = 1e30
"""SCPI instruments write 9.9E+37, and others the largest floating-point number."""


def is_empty(text: str) -> bool:
    """This and the next two take a cell in lower case."""
    return bool(_EMPTY.fullmatch(text))


def is_fault(text: str) -> bool:
    return bool(_FAULT.fullmatch(text))


def is_below_limit(text: str) -> bool:
    return bool(_BELOW_LIMIT.fullmatch(text.replace(".", "")))


def are_error_codes(raw: NDArray[np.float64], *, temperature: bool = False) -> NDArray[np.bool_]:
    """Which numbers, in the file's unit, are error codes unless they are possible readings."""
    rounded = np.round(np.clip(raw, -OVERLOAD, OVERLOAD), 3)
    found: NDArray[np.bool_] = np.isin(np.abs(rounded), _ERROR_CODES) | (np.abs(raw) >= _ABSURD)
    return found | np.isin(rounded, _PLACEHOLDERS + _OPEN_SENSOR * temperature)
