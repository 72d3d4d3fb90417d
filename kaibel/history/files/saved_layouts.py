"""Reading options that are kept under a name, for a layout of file that a lab imports often."""

import re
import tomllib
from dataclasses import fields, replace
from pathlib import Path
from typing import Literal

import tomli_w
from pydantic import BaseModel, ConfigDict, ValidationError

from kaibel.history.files.atomic_write import replacing
from kaibel.history.tables.options import ReadOptions, TimeUnit
from kaibel.plant.errors import InputError
from kaibel.plant.lab_samples import Basis, Scale

_FOLDER = "layouts"
"""In the data directory."""
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}")


class Layout(BaseModel):
    """What holds for every file of a layout; not its start, its date, its stream or the like."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    format: Literal[1] = 1
    columns: dict[str, str] = {}
    temperature_unit: Literal["C", "K", "F"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    time_unit: TimeUnit | None = None
    missing: list[str] = []
    good_quality: list[str] = []
    hold: float | None = None
    basis: Basis | None = None
    scale: Scale | None = None

    @classmethod
    def of(cls, options: ReadOptions, basis: Basis | None, scale: Scale | None) -> "Layout":
        own = {f.name: getattr(options, f.name) for f in fields(options)}
        kept = {name: value for name, value in own.items() if name in cls.model_fields}
        return cls(**kept, basis=basis, scale=scale)

    def under(self, options: ReadOptions) -> ReadOptions:
        """These options, with the layout's wherever they say nothing."""
        saved = self.model_dump(exclude={"format", "basis", "scale"})
        merged = {name: getattr(options, name) or value for name, value in saved.items()}
        merged["columns"] = {**self.columns, **options.columns}
        merged["missing"] = list(dict.fromkeys([*self.missing, *options.missing]))
        return replace(options, **merged)


def layout_names(data: Path) -> list[str]:
    return sorted(path.stem for path in (data / _FOLDER).glob("*.toml"))


def load_layout(data: Path, name: str) -> Layout:
    path = layout_path(data, name)
    try:
        return Layout.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except FileNotFoundError:
        known = ", ".join(layout_names(data)) or "none"
        raise InputError(
            f"there is no layout {name}; those in {path.parent} are: {known}"
        ) from None
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None


def save_layout(data: Path, name: str, layout: Layout) -> Path:
    """It replaces a layout of the same name."""
    path = layout_path(data, name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    text = tomli_w.dumps({"format": layout.format} | layout.model_dump(exclude_defaults=True))
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
    return path


def layout_path(data: Path, name: str) -> Path:
    if not _NAME.fullmatch(name):
        raise InputError(f"a layout's name has up to 60 letters, digits, - and _; not {name!r:.80}")
    return data / _FOLDER / f"{name}.toml"
