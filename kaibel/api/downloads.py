"""Responses that a browser saves as files."""

from collections.abc import Iterator
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse

_MEDIA_TYPES = {
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "html": "text/html",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "zip": "application/zip",
}


def files(*suffixes: str) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that returns a file of one of these types."""
    return {200: {"content": {_MEDIA_TYPES[suffix]: {} for suffix in suffixes}}}


def download(content: bytes | str | Iterator[bytes], name: str, suffix: str) -> Response:
    """The file `name.suffix`. An iterator's content is streamed."""
    headers = {"Content-Disposition": f'attachment; filename="{name}.{suffix}"'}
    if isinstance(content, bytes | str):
        return Response(content, media_type=_MEDIA_TYPES[suffix], headers=headers)
    return StreamingResponse(content, media_type=_MEDIA_TYPES[suffix], headers=headers)
