"""Reads a rig file and reports all that is wrong with it at once."""

import codecs
import tomllib
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from kaibel.plant.errors import InputError
from kaibel.plant.rig.base import Problem
from kaibel.plant.rig.checks import cross_check
from kaibel.plant.rig.explain import explain
from kaibel.plant.rig.root import FORMAT, Rig

MAX_BYTES = 1_000_000
_MAX_LISTED = 100
_SHIPPED = files("kaibel.plant") / "rigs"


class RigError(InputError):
    """A rig file that cannot be used; `problems` lists every place and cause."""

    def __init__(self, source: str, problems: Iterable[Problem]) -> None:
        self.source = source
        self.problems = list(problems)
        count = len(self.problems)
        lines = [f"{place}: {cause}" if place else cause for place, cause in self.problems]
        if count > _MAX_LISTED:
            lines[_MAX_LISTED:] = [f"and {count - _MAX_LISTED} more"]
        heading = f"{source}: " if count == 1 else f"{source}: {count} problems\n  "
        super().__init__(heading + "\n  ".join(lines))

    def __reduce__(self) -> tuple[type["RigError"], tuple[str, list[Problem]]]:
        return RigError, (self.source, self.problems)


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
    if source is None:
        return parse_rig(shipped_rig_text(), "reference")
    path = Path(source)
    if str(source) in shipped_rigs() and not path.exists():
        return parse_rig(shipped_rig_text(str(source)), str(source))
    if path.is_dir():
        path = path / "rig.toml"
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise RigError(str(path), [Problem("", f"cannot be read: {error.strerror}")]) from None
    if len(content) > MAX_BYTES:
        raise RigError(str(path), [Problem("", f"is larger than the limit of {MAX_BYTES} bytes")])
    rig = parse_rig(_decode(content, str(path)), str(path))
    rig._directory = path.resolve().parent
    return rig


def parse_rig(text: str, source: str = "rig file") -> Rig:
    """The rig in a TOML text. `source` names it in messages."""
    try:
        data = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except ValueError as error:
        raise RigError(source, [Problem("", f"is not valid TOML: {error}")]) from None
    except RecursionError:
        raise RigError(source, [Problem("", "is nested too deeply")]) from None
    return _validate(data, source)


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


def _decode(content: bytes, source: str) -> str:
    """TOML is UTF-8, but Windows editors add byte-order marks and PowerShell writes UTF-16."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        problem = Problem(f"line {line}", "is not UTF-8 text; save the file as UTF-8")
        raise RigError(source, [problem]) from None
    if "\0" in text:
        raise RigError(source, [Problem("", "is not UTF-8 text; save the file as UTF-8")])
    return text


def _validate(data: dict[str, Any], source: str) -> Rig:
    version = data.get("format")
    if isinstance(version, int) and version > FORMAT:
        cause = f"is {version}, and this release reads up to {FORMAT}; upgrade kaibel"
        raise RigError(source, [Problem("format", cause)])
    try:
        rig = Rig.model_validate(data)
    except ValidationError as error:
        problems = explain(error, Rig, data)
        problems += cross_check(_sound_tables(data))
        raise RigError(source, problems) from None
    if problems := cross_check(dict(rig)):
        raise RigError(source, problems)
    return rig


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
