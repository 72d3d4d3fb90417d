"""Submits a command to the supervisor and waits for its outcome."""

import asyncio
from concurrent.futures import Future
from contextlib import suppress
from contextvars import ContextVar
from typing import TypeVar

from pydantic import JsonValue

from kaibel.api.errors import ApiError
from kaibel.api.schemas.base import Reply
from kaibel.history.records import Event
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import Command, Stop
from kaibel.supervisor.commands.late_commands import Origin
from kaibel.supervisor.service import Service

T = TypeVar("T")

_LEAST_WAIT_S = 5.0
_WAIT_SCANS = 3
_RECORD_WAIT_S = 10.0
_STOP_RECORD_WAIT_S = 3.0
_MAX_TARGET = 100
_TRANSIT_S = 3.0

request_origin: ContextVar[Origin | None] = ContextVar("request_origin", default=None)
"""Each server sets it as a request begins to arrive, so that no route can leave it out."""


class Done(Reply):
    """A command that was carried out."""

    old: JsonValue
    new: JsonValue
    recorded: bool
    """Whether its audit record, and any setting or plan, are on disk. It took effect either way."""


def command_limit_s(service: Service) -> float:
    """For how long after its issue a command may be carried out."""
    return _TRANSIT_S + _scan_wait_s(service)


def _scan_wait_s(service: Service) -> float:
    return max(_LEAST_WAIT_S, _WAIT_SCANS * service.rig.control.scan_s)


async def execute_command(service: Service, command: Command, actor: Actor) -> Done:
    """Returns once the state shows the effect. Raises `ApiError` for a refusal."""
    wait_s = _scan_wait_s(service)
    future = service.supervisor.submit(command, actor, request_origin.get())
    service.pacer.request_scan()
    if (outcome := await _within(future, wait_s)) is None:
        silence = f"the scan has not answered for {wait_s:g} s"
        if isinstance(command, Stop):  # the only command that is still wanted late
            raise ApiError("unavailable", f"{silence}: use the emergency stop on the rig")
        if future.cancel():
            raise ApiError("unavailable", f"{silence}; the command is withdrawn")
        if (outcome := await _within(future, wait_s)) is None:
            raise ApiError("unavailable", f"{silence}; it took the command, which may yet apply")
    save_wait_s = _STOP_RECORD_WAIT_S if isinstance(command, Stop) else _RECORD_WAIT_S
    recorded = bool(await _within(outcome.recorded, save_wait_s))
    if outcome.refusal == "busy" and not service.pacer.is_fresh:
        raise ApiError("unavailable", outcome.message)
    if outcome.refusal:
        raise ApiError(outcome.refusal, outcome.message)
    return Done(old=outcome.old, new=outcome.new, recorded=recorded)


async def audit(
    service: Service,
    actor: str,
    action: str,
    target: str = "",
    *,
    old: JsonValue = None,
    new: JsonValue = None,
    refusal: str = "",
) -> Done:
    """Record an act, or the reason for its refusal, that did not go through the supervisor."""
    supervisor, target = service.supervisor, target[:_MAX_TARGET]
    time = supervisor.clock.now()
    event = Event(time, "command", action, target, actor, old, new, not refusal, refusal)
    recorded = await _within(supervisor.record(event), _RECORD_WAIT_S)
    return Done(old=old, new=new, recorded=bool(recorded))


async def _within(future: Future[T], timeout_s: float) -> T | None:
    """None on time-out. Unlike `asyncio.wrap_future`, it never cancels `future`."""
    loop, finished = asyncio.get_running_loop(), asyncio.Event()

    def wake(_: object) -> None:
        with suppress(RuntimeError):  # the server has stopped meanwhile
            loop.call_soon_threadsafe(finished.set)

    future.add_done_callback(wake)
    with suppress(TimeoutError):
        await asyncio.wait_for(finished.wait(), timeout_s)
    return future.result() if future.done() else None
