"""The command dispatcher, which authorises, validates and audits every command."""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

from pydantic import JsonValue

from kaibel.control.errors import Cause, RefusedError
from kaibel.history.recording.futures import both, resolved
from kaibel.history.records import Event
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import MAX_TEXT, Command, Controls, Stop
from kaibel.supervisor.commands.access import ChangeAccess

MAX_WAITING = 200
_MAX_TARGET = 100
_NOTHING_TO_RECORD = resolved(True)
_STOP, _ACCESS, _AUTOMATION, _PEOPLE = range(4)


@dataclass(frozen=True)
class Outcome:
    refusal: Cause | None
    """None if the command was carried out."""
    message: str
    """Why it was refused."""
    old: JsonValue
    new: JsonValue
    recorded: Future[bool]
    """Resolves to whether its audit record, and any setting or plan that it changed, are on disk.

    The command has taken effect either way: a full disk must not refuse a stop.
    """

    @property
    def accepted(self) -> bool:
        return self.refusal is None


class ExecutedCommand(NamedTuple):
    """A command that a scan carried out."""

    command: Command
    actor: Actor


class _Waiting(NamedTuple):
    command: Command
    actor: Actor
    future: Future[Outcome]
    check: Callable[[], None] | None

    @property
    def rank(self) -> int:
        """Automation precedes people, so that it cannot undo a move that it has not seen."""
        if self.actor.has(self.command.role):
            if isinstance(self.command, Stop):
                return _STOP
            if isinstance(self.command, ChangeAccess):
                return _ACCESS
        return _AUTOMATION if self.actor.automatic else _PEOPLE


class Dispatcher:
    def __init__(self, record: Callable[[Event], Future[bool]]) -> None:
        self._record = record
        self._waiting: deque[_Waiting] = deque()
        self._answers: list[tuple[_Waiting, Outcome]] = []
        self._access: dict[str, ChangeAccess] = {}
        """The latest for each account, since a request may be submitted long after its sign-in."""
        self._settings_saved = resolved(False)
        self._lock = threading.Lock()
        self._closed = False

    def submit(
        self,
        command: Command,
        actor: Actor,
        time: datetime,
        check: Callable[[], None] | None = None,
    ) -> Future[Outcome]:
        """Queue a command, from any thread. If its future is cancelled in time, it never runs.

        The scan calls `check` just before it applies the command; it may raise `RefusedError`.
        """
        entry = _Waiting(command, actor, Future(), check)
        with self._lock:
            if self._closed:
                refusal = RefusedError("busy", "the supervisor is shutting down")
            elif len(self._waiting) >= MAX_WAITING and entry.rank > _ACCESS:
                refusal = RefusedError("busy", f"{MAX_WAITING} commands are waiting already")
            else:
                self._waiting.append(entry)
                return entry.future
        entry.future.set_result(self._audit(command, actor, time, None, refusal))
        return entry.future

    def take(self, controls: Controls, time: datetime) -> list[ExecutedCommand]:
        """Carry out what is waiting, by rank and then in order, and return what was not refused."""
        taken: list[ExecutedCommand] = []
        if not self._waiting:
            return taken
        self._settings_saved = resolved(False)
        with self._lock:
            self._waiting = deque(sorted(self._waiting, key=lambda entry: entry.rank))
            count = len(self._waiting)
        for _ in range(count):
            command, actor, future, check = entry = self._waiting.popleft()
            old, refusal = None, None
            with suppress(RefusedError):
                old = command.old(controls)
            try:
                if not future.set_running_or_notify_cancel():
                    raise RefusedError("busy", "withdrawn before a scan could take it")
                self._admit(command, actor, taken, controls)
                if check:
                    check()
                command.apply(controls, time)
                taken.append(ExecutedCommand(command, actor))
                if isinstance(command, ChangeAccess):
                    self._access[command.name] = command
            except RefusedError as error:
                refusal = error
            except Exception as error:
                future.set_exception(error)
                raise
            outcome = self._audit(command, actor, time, old, refusal)
            if not future.cancelled():
                self._answers.append((entry, outcome))
        return taken

    def note_saving(self, saved: Future[bool] | None) -> None:
        """This scan's settings are being saved. None stands for a save that has finished."""
        self._settings_saved = saved if isinstance(saved, Future) else _NOTHING_TO_RECORD

    def answer(self) -> None:
        """Called after publishing, so that whoever has an answer also sees its effect."""
        while self._answers:
            (command, _, future, _), outcome = self._answers.pop(0)
            if outcome.accepted and not command.routine:
                saved = self._settings_saved if command.persistent else command.saving()
                if saved:
                    outcome = replace(outcome, recorded=both(outcome.recorded, saved))
            future.set_result(outcome)

    def close(self, time: datetime) -> None:
        with self._lock:
            self._closed = True
        self.answer()
        while self._waiting:
            command, actor, future, _ = self._waiting.popleft()
            if future.set_running_or_notify_cancel():
                future.set_result(self.submit(command, actor, time).result())

    def _admit(
        self, command: Command, actor: Actor, taken: Sequence[ExecutedCommand], controls: Controls
    ) -> None:
        if not actor.has(role := command.required_role):
            raise RefusedError("forbidden", f"this takes the role of {role}")
        if isinstance(command, Stop | ChangeAccess):
            return
        # Those of this scan too: an account that was removed and made anew is another account.
        changes = [c for c, _ in taken if isinstance(c, ChangeAccess)]
        for change in filter(None, [*changes, self._access.get(actor.name)]):
            if change.refuses(actor, role):
                raise RefusedError("forbidden", f"cancelled: {change.reason}")
        follows_stop = taken and isinstance(taken[0].command, Stop)
        if follows_stop and command.leaves(controls.regulator.safe_outputs):
            cause = f"{taken[0].actor.name} stopped the column in the same scan"
            raise RefusedError("conflict", f"{cause}; send it again if it is still wanted")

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


def _storable(value: JsonValue) -> JsonValue:
    """JSON has no NaN or infinity, and a refused request may well hold one."""
    if isinstance(value, list):
        return [_storable(item) for item in value]
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
