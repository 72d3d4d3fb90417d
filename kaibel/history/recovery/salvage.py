"""Finding the records that are still whole in a damaged JSON file."""

import json
import re
import zlib
from collections.abc import Iterator
from typing import Any

_DECODER = json.JSONDecoder()
_KEY = re.compile(r'(?="(?:[^"\\\n]|\\.){1,300}"\s*:\s*())')


def checksum(value: object) -> str:
    """The checksum of a JSON value, however its text is laid out."""
    return f"{zlib.crc32(json.dumps(value, sort_keys=True).encode()):08x}"


def whole_object(text: str) -> dict[str, Any] | None:
    """None unless the text is one well-formed JSON object."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def members(text: str) -> Iterator[tuple[str, Any]]:
    """Each `"key": value` that is well formed, at any depth, in the order of the text."""
    for match in _KEY.finditer(text):
        yield from zip(
            _value_at(text, match.start()), _value_at(text, match.start(1)), strict=False
        )


def objects(text: str) -> Iterator[dict[str, Any]]:
    """Each object that is well formed, at any depth."""
    for match in re.finditer(r"\{", text):
        yield from _value_at(text, match.start())


def _value_at(text: str, start: int) -> Iterator[Any]:
    try:
        value, end = _DECODER.raw_decode(text, start)
    except (ValueError, RecursionError):
        return
    # Only what follows a number shows that it is whole.
    if not isinstance(value, int | float) or text[end : end + 1] in tuple(",}] \r\n"):
        yield value
