"""Writing a file completely or not at all."""

import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kaibel.plant.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A new, empty file that takes the place of `path` only if the block succeeds."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: cannot be written: it is a directory or a device, not a file")
    target = path.resolve()
    draft = target.with_name(f".kaibel-{uuid.uuid4().hex[:12]}.part")
    try:
        draft.touch(exist_ok=False)
        try:
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            draft.replace(target)
            sync_directory(target.parent)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def sync_directory(directory: Path) -> None:
    """Make a new file's name outlast a power cut, where the system offers a way."""
    if sys.platform != "win32":
        with suppress(OSError):
            descriptor = os.open(directory, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
