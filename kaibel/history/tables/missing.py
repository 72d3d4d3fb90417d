"""The words and numbers by which instruments mean that there is no value."""

import re

import numpy as np
from numpy.typing import NDArray

_EMPTY = re.compile(
    r"|nan|n/?a|n\.a\.?|null|none|nil|x|\?+|\.|[-–—]{1,3}|n\.?d\.?|#n/a|#nv|no ?data|missing"
)
_FAULT = re.compile(
    r"[-+]?(?:inf(?:inity)?|∞|1[.,]#(?:qnan|snan|ind|inf)0*|nan(?:\(ind\))?)"
    r"|[-+]?(?:over|under)(?:[ _-]?(?:load|range|flow))?|[-+]?(?:ovld|ovl|ovr|ovf|o\.?l\.?|oor)"
    r"|out of range|[-+]?burn[ _-]?out|open(?:[ _-]?(?:tc|t/c|circuit|sensor|wire))?|tc open"
    r"|(?:sensor |wire )?(?:break|broken|fault|error|fail(?:ed|ure)?)|short(?:ed)?|[-+]?err ?\d*"
    r"|invalid|skip(?:ped)?|off|offline|disconnected|not connected|no (?:sensor|signal|value)"
    r"|bad(?: input| data)?|(?:i/o )?time ?out|comm fail|calc failed|scan off|intf shut|shutdown"
    r"|pt created|configure|not connect|arc off-line"
    r"|[-+*#]{4,}|\*+|#+|#(?:div/0|value|num|ref|null|wert|zahl)!|#name\?"
)
_BELOW_LIMIT = re.compile(
    r"[<≤]=? ?(?:l?lo[dq]|[dqr]l|mdl|lor|ng|bg)|b[dq]l|blq|blo[dq]|below (?:lo[dq]|limit)|traces?"
    r"|not (?:detected|found)"
)
_ERROR_CODES = (
    *(float("9" * whole + "." + "9" * part) for whole in range(3, 11) for part in range(4)),
    *(6999, 7999, 8888, 888.8),
    *(count / scale for count in (32767, 32768, 65535) for scale in (1, 10, 100)),
    *(2**31 - 1, 2**31, 2**32 - 1),
)
"""With either sign: rows of nines, Campbell's codes, and the ends of integers' ranges."""
_PLACEHOLDERS = (-88.8, -99, -99.9, -99.99)
_OPEN_SENSOR = (850, 1370, 1372, 1768, 2047.75, -127, -200, -270, -273, -273.15)
"""The ends of the ranges of Pt100 elements, thermocouples and their converters, in °C."""
OVERLOAD = 1e30
"""SCPI instruments write 9.9E+37, and others the largest floating-point number."""


def is_empty(text: str) -> bool:
    """This and the next two take a cell in lower case."""
    return bool(_EMPTY.fullmatch(text))


def is_fault(text: str) -> bool:
    return bool(_FAULT.fullmatch(text))


def is_below_limit(text: str) -> bool:
    return bool(_BELOW_LIMIT.fullmatch(text))


def are_error_codes(raw: NDArray[np.float64], *, temperature: bool = False) -> NDArray[np.bool_]:
    """Which numbers, in the file's unit, are error codes unless they are possible readings."""
    rounded = np.round(np.clip(raw, -OVERLOAD, OVERLOAD), 3)
    found: NDArray[np.bool_] = np.isin(np.abs(rounded), _ERROR_CODES) | (np.abs(raw) >= OVERLOAD)
    return found | np.isin(rounded, _OPEN_SENSOR + _PLACEHOLDERS) if temperature else found
