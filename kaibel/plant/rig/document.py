"""Reads a user's TOML file, and reports all of its problems at once."""

import codecs
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from kaibel.plant.errors import InputError
from kaibel.plant.rig.schema.base import Problem

_MAX_LISTED = 100
_USUAL_MISTAKES = {
    r"[\u2018-\u201f]": 'use plain quotation marks, as in "2400 W"',
    r"\xa0": "it has a non-breaking space, which may have come with pasted text",
    r"[=\[,] *[-+]?[0-9][0-9.]* *(?![eE][-+0-9])[A-Za-z°%µ]": (
        'put a value with a unit in quotation marks, as in "2400 W"'
    ),
    r"= *[-+]?[0-9]+,[0-9]": "write a number with a decimal point",
}


class DocumentError(InputError):
    """A file that cannot be used; `problems` lists every place and cause."""

    def __init__(self, source: str, problems: Iterable[Problem]) -> None:
        self.source = source
        self.problems = list(problems)
        count = len(self.problems)
        lines = [f"{place}: {cause}" if place else cause for place, cause in self.problems]
        if count > _MAX_LISTED:
            lines[_MAX_LISTED:] = [f"and {count - _MAX_LISTED} more"]
        heading = f"{source}: " if count == 1 else f"{source}: {count} problems\n  "
        super().__init__(heading + "\n  ".join(lines))

    def __reduce__(self) -> tuple[type[Self], tuple[str, list[Problem]]]:
        return type(self), (self.source, self.problems)


def read_document(path: Path, max_bytes: int, failure: type[DocumentError]) -> str:
    """TOML is UTF-8, but Windows editors add byte-order marks and PowerShell writes UTF-16."""

    def refusal(cause: str, place: str = "") -> DocumentError:
        return failure(str(path), [Problem(place, cause)])

    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise refusal(f"cannot be read: {error.strerror}") from None
    if len(content) > max_bytes:
        raise refusal(f"is larger than the limit of {max_bytes} bytes")
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-8-sig"
    not_text = "is not UTF-8 text; save the file as UTF-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise refusal(not_text, f"line {line}") from None
    if "\0" in text:
        raise refusal(not_text)
    return text


def parse_document(text: str, source: str, failure: type[DocumentError]) -> dict[str, Any]:
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        cause = f"is not valid TOML: {error}{_advice(text, str(error))}"
        raise failure(source, [Problem("", cause)]) from None
    except RecursionError:
        raise failure(source, [Problem("", "is nested too deeply")]) from None


def _advice(text: str, complaint: str) -> str:
    """What is likely to be wrong with the line of which the TOML parser complains."""
    found = re.search(r"\(at line (\d+),", complaint)
    line = text.split("\n")[int(found[1]) - 1 if found else -1][:1000]
    unquoted = re.sub(r""""[^"]*"|'[^']*'|#.*""", "", line)
    return next(
        (f"; {cure}" for sign, cure in _USUAL_MISTAKES.items() if re.search(sign, unquoted)), ""
    )


def newer_format_problems(data: dict[str, Any], newest_format: int) -> list[Problem]:
    """If a later release wrote the file, the only problem to report: its format is too new."""
    if isinstance(version := data.get("format"), int) and version > newest_format:
        cause = f"is {version}, and this release reads up to {newest_format}; upgrade kaibel"
        return [Problem("format", cause)]
    return []
