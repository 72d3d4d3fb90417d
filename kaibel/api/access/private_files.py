"""Small versioned JSON files that only their owner may read."""

import codecs
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from kaibel.history.files.atomic_write import replacing
from kaibel.plant.errors import InputError

_MAX_BYTES = 5_000_000

Model = TypeVar("Model", bound=BaseModel)


def read_private(path: Path, model: type[Model]) -> Model:
    """A missing file is an empty one, and a damaged one is refused whole."""
    if (content := read_private_bytes(path)) is None:
        return model()
    try:
        return model.model_validate_json(decoded(content, errors="strict"))
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text") from None
    except ValidationError as error:
        first = error.errors()[0]
        is_newer = first["loc"] == ("format",) and isinstance(first["input"], int)
        cause = "is from a newer release" if is_newer else first["msg"]
        place = "".join(f"{step}: " for step in first["loc"])
        raise InputError(f"{path}: {place}{cause}") from None


def read_private_bytes(path: Path) -> bytes | None:
    """The file's content, or None if there is no such file."""
    try:
        with path.open("rb") as file:
            return file.read(_MAX_BYTES)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decoded(content: bytes, errors: str = "replace") -> str:
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_utf16 else "utf-8-sig", errors)


def write_private(path: Path, text: str) -> None:
    with replacing_private(path, text):
        pass


@contextmanager
def replacing_private(path: Path, text: str) -> Iterator[None]:
    """The block runs once the text is written, and before it takes the place of `path`."""
    with replacing(path) as draft:
        draft.chmod(0o600)
        draft.write_text(text + "\n", encoding="utf-8")
        chown_to_directory_owner(draft)
        yield


def chown_to_directory_owner(path: Path) -> None:
    """Give what root writes to the directory's owner, who could not see a revocation otherwise."""
    if sys.platform != "win32" and os.geteuid() == 0:
        owner = path.parent.stat()
        with suppress(PermissionError):  # a container's root may have no such right
            os.lchown(path, owner.st_uid, owner.st_gid)
