"""Reads a rig file, and reports all of its problems at once."""

import logging
from collections.abc import Mapping
from copy import deepcopy
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from kaibel.plant.errors import InputError
from kaibel.plant.rig.derived_values import fill_derived_values
from kaibel.plant.rig.document import (
    DocumentError,
    newer_format_problems,
    parse_document,
    read_document,
)
from kaibel.plant.rig.error_messages import explain, place_of, suggestion
from kaibel.plant.rig.quantities import convert_quantities, quantity_paths, tag_of
from kaibel.plant.rig.schema.base import Problem
from kaibel.plant.rig.schema.rig import FORMAT, Rig
from kaibel.plant.rig.validation.checks import cross_check, with_tables
from kaibel.plant.rig.validation.display import display_problems
from kaibel.plant.tags import list_tags, mass_tags

MAX_BYTES = 1_000_000
LOADS = logging.getLogger(__name__)
"""Has a record of each rig that is loaded, from which a command says which one it used."""
_SHIPPED = files("kaibel.plant") / "rigs"


class RigError(DocumentError):
    """A rig file that cannot be used."""


def shipped_rigs() -> list[str]:
    return sorted(f.name.removesuffix(".toml") for f in _SHIPPED.iterdir() if f.is_file())


def shipped_rig_text(name: str = "reference") -> str:
    """A shipped rig's whole file, wired to the simulator on loopback."""
    if name not in shipped_rigs():
        raise InputError(f"no shipped rig is called {name!r}; choose from {shipped_rigs()}")
    parts = (_SHIPPED / f"{name}.toml", _SHIPPED / "io" / "loopback.toml")
    return "\n".join(part.read_text(encoding="utf-8") for part in parts)


def load_rig(source: str | Path | None = None) -> Rig:
    """The rig in a file, or the shipped rig of that name. The default is the reference rig."""
    path = Path("reference" if source is None else source)
    if source is None or (str(source) in shipped_rigs() and not path.exists()):
        rig = parse_rig(shipped_rig_text(path.name), path.name)
        LOADS.debug("%s (shipped as `%s`)", rig.name, path.name)
        return rig
    if path.is_dir():
        path = path / "rig.toml"
    rig = parse_rig(read_document(path, MAX_BYTES, RigError), str(path))
    rig._directory = path.resolve().parent
    LOADS.debug("%s (%s)", rig.name, path)
    return rig


def parse_rig(text: str, source: str = "rig file") -> Rig:
    """The rig in a TOML text. `source` names it in messages."""
    rig = _validate(parse_document(text, source, RigError), source)
    rig._text = text
    return rig


def rig_text(rig: Rig) -> str:
    """The rig as TOML: the text that it was read from, unless it has been overridden."""
    return rig._text or tomli_w.dumps(rig.model_dump(exclude_unset=True, exclude_none=True))


def override_rig(rig: Rig, changes: Mapping[str, Any]) -> Rig:
    """A checked copy of `rig` with the values at dotted paths replaced, or removed by None.

    For example `{"column.heat_loss_kw": 0.1, "column.sections.0.efficiency": 0.9}`.
    """
    data = rig.model_dump(exclude_unset=True)
    for path, value in changes.items():
        *parents, key = path.split(".")
        node: Any = data
        try:
            for parent in parents:
                node = node[int(parent)] if isinstance(node, list) else node.setdefault(parent, {})
            if value is None:
                del node[int(key) if isinstance(node, list) else key]
            else:
                node[int(key) if isinstance(node, list) else key] = value
        except (LookupError, ValueError, TypeError, AttributeError):
            raise RigError(rig.name, [Problem(path, "no such place in the rig")]) from None
    changed = _validate(data, rig.name)
    changed._directory = rig._directory
    return changed


def _validate(data: dict[str, Any], source: str) -> Rig:
    if problems := newer_format_problems(data, FORMAT):
        raise RigError(source, problems)
    try:
        rig = Rig.model_validate(data)
    except ValidationError as error:
        rig = _validate_with_units(deepcopy(data), source, error)
    if problems := cross_check(dict(rig)) or list(display_problems(rig)):
        raise RigError(source, problems)
    fill_derived_values(rig)
    return rig


def _validate_with_units(data: dict[str, Any], source: str, first: ValidationError) -> Rig:
    """The first attempt's errors show where texts stand for numbers, whatever the key."""
    paths = quantity_paths(first, data)
    problems = list(convert_quantities(data, paths, lambda: _tag_units(data))) if paths else []
    try:
        return Rig.model_validate(data)
    except ValidationError as error:
        # A value that is still a text has its own problem, or follows from another one.
        left = {place_of(path): tag_of(path, data) for path in quantity_paths(error, data)}
        explained = explain(error, Rig, data)
    problems += [problem for problem in explained if problem.place not in left]
    problems += cross_check(_sound_tables(data))
    raise RigError(source, problems or [_without_tag(*each, data) for each in sorted(left.items())])


def _without_tag(place: str, tag: str, data: dict[str, Any]) -> Problem:
    hint = suggestion(tag, _tag_units(data).keys() - {tag})
    return Problem(place, f"has a unit, but `{tag:.40}` has none or is no tag; check the tag{hint}")


def _tag_units(data: dict[str, Any]) -> dict[str, str]:
    tables = _sound_tables(data)
    tags = [*with_tables(list_tags, tables), *with_tables(mass_tags, tables)]
    return {tag.name: tag.unit for tag in tags}


def _sound_tables(data: dict[str, Any]) -> dict[str, Any]:
    """The top-level tables that are valid by themselves, so that they can be cross-checked."""
    partial = Rig.model_construct()  # type: ignore[call-arg]
    tables = {name: value for name, value in partial if name not in data}
    for name in Rig.model_fields.keys() & data.keys():
        try:
            Rig.__pydantic_validator__.validate_assignment(partial, name, data[name])
        except ValidationError:
            continue
        tables[name] = getattr(partial, name)
    return tables
