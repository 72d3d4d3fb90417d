"""The one door for commands: each is authorised, validated and audited here."""

import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from pydantic import JsonValue

from kaibel.control.refusal import Cause, RefusedError
from kaibel.history.records import Event
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import MAX_TEXT, Command, Controls, Stop

MAX_WAITING = 200
_MAX_TARGET = 100
_NOTHING_TO_RECORD: Future[bool] = Future()
_NOTHING_TO_RECORD.set_result(True)


@dataclass(frozen=True)
class Outcome:
    refusal: Cause | None
    """None if the command was carried out."""
    message: str
    """Why it was refused."""
    old: JsonValue
    new: JsonValue
    recorded: Future[bool]
    """Resolves to whether the audit trail has it safely. A full disk must not refuse a stop."""

    @property
    def accepted(self) -> bool:
        return self.refusal is None


class Taken(NamedTuple):
    """A command that a scan carried out."""

    command: Command
    actor: Actor


class Door:
    def __init__(self, record: Callable[[Event], Future[bool]]) -> None:
        self._record = record
        self._waiting: deque[tuple[Command, Actor, Future[Outcome]]] = deque()
        self._answers: list[tuple[Future[Outcome], Outcome]] = []
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, command: Command, actor: Actor, time: datetime) -> Future[Outcome]:
        """From any thread. A command whose future is cancelled in time is never carried out."""
        future: Future[Outcome] = Future()
        with self._lock:
            if self._closed:
                refusal = RefusedError("busy", "the supervisor is shutting down")
            elif len(self._waiting) >= MAX_WAITING and not _is_a_stop(command, actor):
                refusal = RefusedError("busy", f"{MAX_WAITING} commands are waiting already")
            else:
                self._waiting.append((command, actor, future))
                return future
        future.set_result(self._audit(command, actor, time, None, refusal))
        return future

    def take(self, controls: Controls, time: datetime) -> list[Taken]:
        """Carry out what is waiting, in order, and return what was not refused.

        Automation goes first, so that it cannot undo a person's move before it has seen it.
        """
        taken: list[Taken] = []
        with self._lock:
            self._waiting = deque(sorted(self._waiting, key=lambda entry: not entry[1].automatic))
            count = len(self._waiting)
        for _ in range(count):
            command, actor, future = self._waiting.popleft()
            old, refusal = None, None
            with suppress(RefusedError):
                old = command.old(controls)
            try:
                if not future.set_running_or_notify_cancel():
                    raise RefusedError("busy", "withdrawn before a scan could take it")
                if not actor.has(command.role):
                    raise RefusedError("forbidden", f"this takes the role of {command.role}")
                command.apply(controls, time)
                taken.append(Taken(command, actor))
            except RefusedError as error:
                refusal = error
            except Exception as error:
                future.set_exception(error)
                raise
            outcome = self._audit(command, actor, time, old, refusal)
            if not future.cancelled():
                self._answers.append((future, outcome))
        return taken

    def answer(self) -> None:
        """Called after publishing, so that whoever has an answer also sees its effect."""
        while self._answers:
            future, outcome = self._answers.pop(0)
            future.set_result(outcome)

    def close(self, time: datetime) -> None:
        with self._lock:
            self._closed = True
        self.answer()
        while self._waiting:
            command, actor, future = self._waiting.popleft()
            if future.set_running_or_notify_cancel():
                future.set_result(self.submit(command, actor, time).result())

    def _audit(
        self,
        command: Command,
        actor: Actor,
        time: datetime,
        old: JsonValue,
        refusal: RefusedError | None,
    ) -> Outcome:
        new = _storable(command.new)
        if command.routine and refusal is None:
            return Outcome(None, "", old, new, _NOTHING_TO_RECORD)
        event = Event(
            time=time,
            kind="command" if refusal else command.kind,
            action=command.action,
            target=command.target[:_MAX_TARGET],
            actor=actor.name,
            old=old,
            new=new,
            accepted=refusal is None,
            message=str(refusal) if refusal else command.remark[:MAX_TEXT],
        )
        cause = refusal.cause if refusal else None
        return Outcome(cause, str(refusal or ""), old, new, self._record(event))


def _is_a_stop(command: Command, actor: Actor) -> bool:
    return isinstance(command, Stop) and actor.has(command.role)


def _storable(value: JsonValue) -> JsonValue:
    """JSON has no NaN or infinity, and a refused request may well hold one."""
    if isinstance(value, list):
        return [_storable(item) for item in value]
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
