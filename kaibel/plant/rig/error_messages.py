"""Turns pydantic's errors into a place and a cause that a rig's owner can act on."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from kaibel.plant.rig.schema.base import NAME_PATTERN, Problem

Path = tuple[int | str, ...]


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint to append to a message about an unknown name, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower, n=1)
    return f"; did you mean `{by_lower[close[0]]}`?" if close else ""


def explain(error: ValidationError, model: type[BaseModel], data: Any) -> list[Problem]:
    return [Problem(place_of(file_path(e["loc"], data)), _cause(e, model)) for e in error.errors()]


def _tables(annotation: Any) -> list[type[BaseModel]]:
    """The tables that a value of this type holds, looking through lists, dicts and unions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for argument in get_args(annotation) for table in _tables(argument)]


def _keys_at(location: Path, model: type[BaseModel]) -> set[str]:
    tables = [model]
    for step in location:
        fields = [
            t.model_fields[step] for t in tables if isinstance(step, str) and step in t.model_fields
        ]
        tables = [table for field in fields for table in _tables(field.annotation)] or tables
    return {key for table in tables for key in table.model_fields}


def file_path(location: Path, data: Any) -> Path:
    """The keys and indexes that lead to an error's place, without the labels of unions."""
    path = []
    for depth, step in enumerate(location, 1):
        is_entry = isinstance(step, int) and isinstance(data, list)
        if is_entry or (isinstance(data, dict) and step in data):
            path.append(step)
            data = data[step]
        elif depth == len(location) and _is_missing_key(step, data):
            path.append(step)
    return tuple(path)


def place_of(path: Path) -> str:
    """The path as a person reads it, with list entries counted from 1."""
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path)
    return "".join(steps).lstrip(".")


def _is_missing_key(step: int | str, data: Any) -> bool:
    return isinstance(data, dict) and step != "[key]" and step not in data.values()


def _cause(error: Mapping[str, Any], model: type[BaseModel]) -> str:
    kind, given = error["type"], error["input"]
    if kind == "missing":
        return "is missing"
    if kind == "extra_forbidden":
        key, keys = str(error["loc"][-1]), _keys_at(error["loc"][:-1], model)
        return "does not belong here" if key in keys else f"unknown key{suggestion(key, keys)}"
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind == "string_pattern_mismatch" and error["ctx"]["pattern"] == NAME_PATTERN:
        rule = "use a letter, then up to 39 letters, digits, _ or -, and do not end with -"
        return f"{given!r:.60} is no name: {rule}"
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return f"should be a table, not {given!r:.60}"
    cause = str(error["msg"]).removeprefix("Input ")
    return cause if isinstance(given, dict | list) else f"{cause}, not {given!r:.60}"
