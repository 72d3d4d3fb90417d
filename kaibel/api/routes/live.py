"""The present state, once or as a stream."""

import asyncio
from collections.abc import AsyncIterator

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import StreamingResponse

from kaibel.api.context import Caller, Context, Running
from kaibel.api.errors import Problem, problems
from kaibel.api.schemas.state import State
from kaibel.history.records import Event

_POLL_S = 0.25
_POLLS_PER_HEARTBEAT = 4

router = APIRouter(tags=["state"])


@router.get("/state", response_model=State)
async def state(context: Running) -> Response:
    """The latest scan."""
    return Response(context.feed.json(), media_type="application/json")


async def _stream_slot(context: Running, caller: Caller) -> AsyncIterator[None]:
    with context.streams.slot(caller.name):
        yield


@router.get(
    "/stream",
    dependencies=[Depends(_stream_slot)],
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {}}}, **problems("busy")},
)
async def stream(request: Request, context: Running) -> Response:
    """Server-sent events, each with one line of JSON.

    - `state` is what `/api/state` gives: at once, then for each new scan, four a second at most.
      A client that falls behind skips scans.
    - `heartbeat` follows a second without a state. After 3 s without any event, you are cut off.
    - `end` is the last, and is an error body: the token no longer holds, or the service stops.
    """
    return StreamingResponse(
        _events(context, request.state.token, request.state.actor.name),
        media_type="text/event-stream",
        headers={"X-Accel-Buffering": "no"},  # or nginx holds events back
    )


async def _events(context: Context, token: str, name: str) -> AsyncIterator[bytes]:
    sent, quiet_polls = b"", 0
    while context.authenticator.actor_of(token) and not context.closing.is_set():
        quiet_polls += 1
        if (latest := context.feed.json()) is not sent:
            sent, quiet_polls = latest, 0
            yield _event(b"state", latest)
        elif quiet_polls % _POLLS_PER_HEARTBEAT == 0:
            yield _event(b"heartbeat", b"{}")
        await asyncio.sleep(_POLL_S)
    if context.closing.is_set():
        end = Problem(cause="unavailable", detail="the service is stopping")
    else:
        end = Problem(cause="unauthenticated", detail="the token no longer holds")
        supervisor = context.service.supervisor
        time = supervisor.clock.now()
        supervisor.record(Event(time, "system", "stream_closed", name, message=end.detail))
    yield _event(b"end", end.model_dump_json().encode())


def _event(name: bytes, data: bytes) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name, data)
