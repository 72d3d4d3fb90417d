"""A layout is the list of tags that names the columns of a block or a rollup."""

import hashlib
import json

import sqlalchemy as sa

from kaibel.history.database import report_damage
from kaibel.history.scans import Tags
from kaibel.history.storage.schema import layouts

# An id is a digest of the tags, so it means the same in every database and after a rollback.
_TAGS_BY_ID: dict[int, Tags] = {}


def layout_id(tags: Tags) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(tags).encode()).digest()[:8], signed=True)


def store_layout(connection: sa.Connection, tags: Tags) -> int:
    key = layout_id(tags)
    stored, text = _text(connection, key), json.dumps(tags)
    if stored is None:
        connection.execute(layouts.insert(), {"id": key, "tags": text})
    elif stored != text:
        report_damage(connection, f"layout {key}", "is rebuilt")
        connection.execute(layouts.update().where(layouts.c.id == key).values(tags=text))
    return key


def layout_tags(connection: sa.Connection, key: int) -> Tags:
    """Raises one of `UNREADABLE` if the layout is damaged or missing."""
    if key not in _TAGS_BY_ID:
        tags = tuple(json.loads(_text(connection, key) or ""))
        if layout_id(tags) != key:
            raise ValueError(f"layout {key} does not match its digest")
        _TAGS_BY_ID[key] = tags
    return _TAGS_BY_ID[key]


def _text(connection: sa.Connection, key: int) -> str | None:
    text: str | None = connection.scalar(sa.select(layouts.c.tags).where(layouts.c.id == key))
    return text
