"""A layout is the list of tags that names the columns of a block or a rollup."""

import hashlib
import json

import sqlalchemy as sa

from kaibel.history.scans import Tags
from kaibel.history.schema import layouts

# An id is a digest of the tags, so it means the same in every database and after a rollback.
_TAGS_BY_ID: dict[int, Tags] = {}


def layout_id(tags: Tags) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(tags).encode()).digest()[:8], signed=True)


def store_layout(connection: sa.Connection, tags: Tags) -> int:
    key = layout_id(tags)
    if connection.scalar(sa.select(layouts.c.id).where(layouts.c.id == key)) is None:
        connection.execute(layouts.insert(), {"id": key, "tags": json.dumps(tags)})
    return key


def layout_tags(connection: sa.Connection, key: int) -> Tags:
    if key not in _TAGS_BY_ID:
        text = connection.execute(sa.select(layouts.c.tags).where(layouts.c.id == key)).scalar_one()
        _TAGS_BY_ID[key] = tuple(json.loads(text))
    return _TAGS_BY_ID[key]
