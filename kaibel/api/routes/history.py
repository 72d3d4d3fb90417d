"""History queries. A span includes both ends, and an end left out is open."""

from collections.abc import AsyncIterator
from datetime import datetime
from typing import Annotated, Literal, NamedTuple

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import JsonValue

from kaibel.api.context import Caller, Running
from kaibel.api.downloads import download, files
from kaibel.api.errors import ApiError, problems
from kaibel.api.schemas.base import QueryTime, Reply, Time
from kaibel.history import store
from kaibel.history.files import export
from kaibel.history.records import EventKind
from kaibel.history.storage.runs import RunState
from kaibel.plant.tags import tags_of

_RUNS_LISTED = 20

router = APIRouter(
    prefix="/history", tags=["history"], responses=problems("invalid", "busy", "unavailable")
)


class Series(Reply):
    times_ms: list[int]
    """Milliseconds since 1970 in UTC."""
    values: list[float | None]
    """Null breaks the line: data were stale, bad or absent there. A switch is 0 or 1."""


class Trend(Reply):
    series: dict[str, Series]
    step_s: int
    """0 if every scan is there; otherwise each step gives its minimum and its maximum."""


class PastProfile(Reply):
    time: Time
    fractions: list[list[float]]
    """Estimated mole fractions, by stage and component."""


class Event(Reply):
    id: int
    time: Time
    kind: EventKind
    action: str
    target: str
    actor: str
    """Empty when the supervisor acted by itself."""
    old: JsonValue
    new: JsonValue
    accepted: bool
    message: str
    """The reason for a refusal, an alarm's text, or a note."""


class EventPage(Reply):
    events: list[Event]
    cursor: int | None
    """Gives the next page; null on the last."""


class Run(Reply):
    id: int
    start: Time
    end: Time
    state: RunState
    source: str
    """The name of an imported file."""


class HistoryInfo(Reply):
    size_bytes: int
    first: Time | None
    last: Time | None
    retention_days: float | None
    runs: list[Run]
    """The latest twenty, newest first."""


class _Span(NamedTuple):
    start: datetime | None
    end: datetime | None


async def _span(start: QueryTime | None = None, end: QueryTime | None = None) -> _Span:
    if start and end and start > end:
        raise ApiError("invalid", "the start is after the end")
    return _Span(start, end)


async def _history_in_turn(context: Running, caller: Caller) -> AsyncIterator[store.History]:
    """Limit concurrent queries, so that they leave the scan its share of the processor."""
    with context.queries.slot(caller.name):
        async with context.querying:
            yield context.service.history


async def _history_to_export(context: Running, caller: Caller) -> AsyncIterator[store.History]:
    with context.exports.slot(caller.name):
        yield context.service.history


History = Annotated[store.History, Depends(_history_in_turn, scope="function")]
Exported = Annotated[store.History, Depends(_history_to_export)]
Span = Annotated[_Span, Depends(_span)]
Kinds = Annotated[list[EventKind] | None, Query(alias="kind", description="Repeat for each.")]
Text = Annotated[str, Query(max_length=200, description="Sought literally, in any letter case.")]


@router.get("")
def history_info(history: History) -> HistoryInfo:
    """The history's size, what it covers, and its latest runs."""
    first, last = history.span() or (None, None)
    return HistoryInfo(
        size_bytes=history.size_bytes(),
        first=first,
        last=last,
        retention_days=history.rig.storage.retention_days,
        runs=[Run.model_validate(run) for run in history.runs(_RUNS_LISTED)],
    )


@router.get("/trend", response_model=Trend)
def trend(
    history: History,
    span: Span,
    tags: Annotated[
        list[str],
        Query(alias="tag", min_length=1, max_length=store.MAX_TREND_TAGS, description="Repeat it."),
    ],
    max_points: Annotated[int, Query(ge=store.MIN_POINTS, le=store.MAX_POINTS)] = 2000,
) -> Response:
    """Lines to draw. However long the span, a one-sample spike is kept."""
    if strange := set(tags) - tags_of(history.rig).keys():
        strange -= set(history.tags(*span))
    if strange:
        raise ApiError("invalid", f"there is no tag {min(strange)!r:.60} in the rig or this span")
    lines = history.trend(list(dict.fromkeys(tags)), *span, max_points)
    # Serialised here, on the worker thread: the event loop must stay free for commands.
    return Response(Trend.model_validate(lines).model_dump_json(), media_type="application/json")


@router.get("/profile", responses=problems("unknown"))
def past_profile(history: History, time: QueryTime | None = None) -> PastProfile:
    """The last estimated profile at or before `time`."""
    if (profile := history.profile(time)) is None:
        raise ApiError("unknown", "no profile had been recorded by then")
    return PastProfile.model_validate(profile)


@router.get("/events")
def events(
    history: History,
    span: Span,
    kinds: Kinds = None,
    text: Text = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    cursor: int | None = None,
    oldest_first: bool = False,
) -> EventPage:
    """The audit trail: commands, refusals, alarms, trips and notes, newest first."""
    page = history.events(
        *span, kinds=kinds, text=text, limit=limit, cursor=cursor, oldest_first=oldest_first
    )
    fields = Event.model_fields.keys() - {"id"}
    found = [
        Event(id=number, **{name: getattr(event, name) for name in fields})
        for number, event in zip(page.ids, page.events, strict=True)
    ]
    return EventPage(events=found, cursor=page.cursor)


@router.get("/export", response_class=StreamingResponse, responses=files("csv", "parquet"))
def export_samples(
    history: Exported,
    span: Span,
    tags: Annotated[list[str] | None, Query(alias="tag", description="Default: all.")] = None,
    suffix: Annotated[Literal["csv", "parquet"], Query(alias="format")] = "csv",
    units: Annotated[export.Units, Query(description="`display`: the rig file's.")] = "stored",
) -> Response:
    """Every scan, as a run file or as Parquet. Stale and bad values are empty."""
    write = export.export_csv if suffix == "csv" else export.export_parquet
    return download(write(history, tags, *span, units=units), "kaibel-run", suffix)


@router.get("/events/export", response_class=StreamingResponse, responses=files("csv"))
def export_events(history: Exported, span: Span, kinds: Kinds = None, text: Text = "") -> Response:
    """The audit trail as CSV, oldest first."""
    chunks = export.export_events(history, *span, kinds=kinds, text=text)
    return download(chunks, "kaibel-events", "csv")
