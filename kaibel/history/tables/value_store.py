"""Columns of numbers that grow as a file is read, in memory or on disk."""

from array import array
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_SPILL_AT = 2**15
"""The values of a column that wait in memory before they are written."""


class ValueStore(Mapping[str, NDArray[np.float64]]):
    """Given a directory, it keeps long columns there, and maps each only while it is in use.

    A change to a column's array changes the store.
    """

    def __init__(self, directory: Path | None = None) -> None:
        self._directory = directory
        self._waiting: dict[str, array[float]] = {}
        self._files: dict[str, Path] = {}

    def extend(self, name: str, values: NDArray[np.float64]) -> None:
        waiting = self._waiting.setdefault(name, array("d"))
        waiting.frombytes(values.tobytes())
        if self._directory and len(waiting) >= _SPILL_AT:
            self._files.setdefault(name, self._directory / f"{len(self._files)}.values")
            self._spill(name)

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        if name not in self._files:
            return np.frombuffer(self._waiting[name])
        if self._waiting[name]:
            self._spill(name)
        return np.asarray(np.memmap(self._files[name], np.float64, "r+"))

    def __iter__(self) -> Iterator[str]:
        return iter(self._waiting)

    def __len__(self) -> int:
        return len(self._waiting)

    def _spill(self, name: str) -> None:
        with self._files[name].open("ab") as file:
            self._waiting[name].tofile(file)
        self._waiting[name] = array("d")
