"""The audit trail in the database."""

import json
import re
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any, NamedTuple, get_args

import sqlalchemy as sa

from kaibel.history.database import readable_rows, report_damage
from kaibel.history.records import Event, EventKind
from kaibel.history.storage.compression import UNREADABLE
from kaibel.history.storage.schema import events
from kaibel.history.storage.timestamps import from_micros, to_micros

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_TEXTS = ("kind", "action", "target", "actor", "message")
_KINDS = get_args(EventKind)
_MAX_ID = 2**63 - 1


class EventPage(NamedTuple):
    events: list[Event]
    ids: list[int]
    """Each event's permanent number."""
    cursor: int | None
    """Gives the next page; None on the last."""


def storable(text: str) -> str:
    """Replace NUL, which PostgreSQL refuses, and lone surrogates, which every database does."""
    return _UNSTORABLE.sub("\ufffd", text)


def event_row(event: Event) -> dict[str, Any]:
    texts = {name: storable(str(getattr(event, name))) for name in _TEXTS}
    texts |= {"old": _json(event.old), "new": _json(event.new)}
    search = _search_text(texts.values())
    accepted = bool(event.accepted)
    return {"time_us": to_micros(event.time), "accepted": accepted, "search": search, **texts}


def read_events(
    connection: sa.Connection,
    span_us: tuple[int, int],
    kinds: Collection[str] | None,
    text: str,
    limit: int,
    cursor: int | None,
    *,
    oldest_first: bool = False,
) -> EventPage:
    in_span = (events.c.time_us >= span_us[0], events.c.time_us < span_us[1])
    query = sa.select(events).where(*in_span)
    if kinds:
        query = query.where(events.c.kind.in_([storable(kind) for kind in kinds]))
    if text:
        find = sa.func.instr if connection.dialect.name == "sqlite" else sa.func.strpos
        query = query.where(find(events.c.search, storable(text).casefold()) > 0)
    order = (events.c.time_us, events.c.id)
    if cursor is not None:
        marked = sa.select(*order).where(events.c.id == min(max(cursor, 0), _MAX_ID))
        mark = connection.execute(marked).first()
        if mark is None:
            return EventPage([], [], None)
        place = sa.tuple_(*order)
        query = query.where(place > tuple(mark) if oldest_first else place < tuple(mark))
    sorting = [column.asc() if oldest_first else column.desc() for column in order]
    query = query.order_by(*sorting).limit(limit + 1)
    ids = sa.select(events.c.id).where(*in_span).order_by(*sorting)
    rows = list(islice(readable_rows(connection, query, events, ids), limit + 1))
    sound = {}
    for row in rows[:limit]:
        try:
            sound[row.id] = _event(row)
        except UNREADABLE:
            report_damage(connection, f"event {row.id}")
    return EventPage(list(sound.values()), list(sound), rows[-2].id if rows[limit:] else None)


def _event(row: Any) -> Event:
    texts = {name: getattr(row, name) for name in _TEXTS}
    # The search text repeats every other one, and so shows up a character that has changed.
    lines = [*texts.values(), row.old, row.new]
    if row.kind not in _KINDS or _search_text(lines) != row.search:
        raise ValueError("the event is damaged")
    return Event(
        time=from_micros(row.time_us),
        old=json.loads(row.old),
        new=json.loads(row.new),
        accepted=row.accepted,
        **texts,
    )


def _search_text(texts: Iterable[str]) -> str:
    """Folded here because the two databases disagree about the case of letters beyond ASCII."""
    return "\n".join(text for text in texts if text != "null").casefold()


def _json(value: object) -> str:
    # A refused command may carry NaN, which JSON lacks: it is kept as the text "NaN".
    plain = json.loads(json.dumps(value, default=str), parse_constant=str)
    return storable(json.dumps(plain, ensure_ascii=False))
