"""Arrays as compressed bytes: the stored form of blocks and rollups."""

import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

UNREADABLE = (ValueError, TypeError, OverflowError, struct.error, zlib.error)
"""What decoding a damaged row can raise."""

_FORMAT = 1
_MAX_BUFFER_BYTES = 2**24
_HEADER = struct.Struct("<BI")


def pack(arrays: Sequence[NDArray[Any]]) -> bytes:
    """Pack arrays of equal length by column, since a tag's successive values compress well."""
    body = b"".join(a.astype(a.dtype.newbyteorder("<"), copy=False).tobytes("F") for a in arrays)
    return _HEADER.pack(_FORMAT, len(arrays[0])) + zlib.compress(body, 1)


def unpack(data: bytes, shapes: Sequence[tuple[str, int | None]]) -> list[NDArray[Any]]:
    """`shapes` gives each array's type and its number of columns, or None for a vector."""
    version, rows = _HEADER.unpack_from(data)
    if version != _FORMAT:
        raise ValueError(f"unknown block format {version}")
    sizes = [rows * (1 if columns is None else columns) for _, columns in shapes]
    total = sum(
        size * np.dtype(kind).itemsize for size, (kind, _) in zip(sizes, shapes, strict=True)
    )
    body = zlib.decompress(data[_HEADER.size :], bufsize=min(total + 1, _MAX_BUFFER_BYTES))
    if len(body) != total:
        raise ValueError(f"a block of {total} bytes holds {len(body)}")
    arrays, offset = [], 0
    for size, (kind, columns) in zip(sizes, shapes, strict=True):
        flat = np.frombuffer(body, kind, size, offset)
        arrays.append(flat if columns is None else flat.reshape((rows, columns), order="F"))
        offset += flat.nbytes
    return arrays
