"""Cancels the work of an account that is revoked, or whose role no longer allows that work."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from kaibel.api.access.accounts import Accounts, is_same_account
from kaibel.api.access.authentication import Authenticator
from kaibel.control.alarm_conditions import SETTINGS
from kaibel.experiments.records.record import PLAN_FILE, RunInfo
from kaibel.experiments.runtime.runner import Runner
from kaibel.history.records import Event
from kaibel.supervisor.actors import Actor, Role
from kaibel.supervisor.commands import Controls
from kaibel.supervisor.commands.access import ChangeAccess
from kaibel.supervisor.scan.pacing import SteppedPacer
from kaibel.supervisor.service import Service
from kaibel.supervisor.snapshot import Snapshot
from kaibel.supervisor.supervisor import Supervisor

_ACTOR = Actor("access control", "engineer", automatic=True)
_LOOK_EVERY_S = 0.1
_FILE_TIME_LAG_S = 0.02


@dataclass(frozen=True)
class _CancelWork(ChangeAccess):
    supervisor: Supervisor
    runner: Runner | None
    _aborted: list[Actor] = field(default_factory=list, init=False)

    def refuses(self, actor: Actor, role: Role) -> bool:
        return actor in self._aborted or super().refuses(actor, role)

    def apply(self, controls: Controls, time: datetime) -> None:
        def audit(action: str, target: str) -> None:
            event = Event(time, "system", action, target, _ACTOR.name, message=self.reason)
            self.supervisor.record(event)

        regulator = controls.regulator
        for tag in [] if self.allows("operator") else list(regulator.leases.by_output):
            if (lease := regulator.leases.by_output.get(tag)) and lease.holder == self.name:
                regulator.end_lease(lease, "is no longer allowed")
                audit("take_over_cancelled", ", ".join(lease.before))
        if runner := self.runner:
            for number in runner.runs_of(self.name, beyond=self.present_role):
                self._aborted.append(runner.actor_of(number))
                runner.abort(number, self.reason, False, time)
                audit("run_cancelled", f"run {number}")


@contextmanager
def following_accounts(
    service: Service, authenticator: Authenticator, runner: Runner | None
) -> Iterator[None]:
    """Watches the accounts file, which another process may change, and tells the scan."""
    supervisor, file, stopping = service.supervisor, authenticator.accounts, threading.Event()
    is_stepped = isinstance(service.pacer, SteppedPacer)

    def tell(name: str, role: Role | None) -> None:
        supervisor.submit(_CancelWork(name, role, supervisor, runner), _ACTOR)

    def on_change(before: Accounts, after: Accounts) -> None:
        old, new = before.by_actor(), after.by_actor()
        for name in old | new:
            was, now = old.get(name), new.get(name)
            is_same = was and now and is_same_account(was, now)
            if was and not is_same:
                tell(name, None)
            if now and not (was and is_same and was.role == now.role):
                tell(name, now.role)

    def follow(_snapshot: Snapshot) -> dict[str, str]:
        if is_stepped and not stopping.is_set():  # Its scans would outrun a thread.
            file.current()
        return {SETTINGS: file.trouble} if file.trouble else {}

    def watch() -> None:
        while not (is_stepped or stopping.wait(_LOOK_EVERY_S)):
            file.current()

    file.on_change = on_change
    accounts = file.current().by_actor()
    # Plans outlast a restart, and their owners may have gone meanwhile.
    for info in runner.runs.values() if runner else ():
        if runner and info.status == "queued" and not authenticator.is_built_in(info.owner):
            account = accounts.get(info.owner)
            if account is None or account.created > _queued_at(runner, info):
                tell(info.owner, None)
            if account:
                tell(info.owner, account.role)
    supervisor.attach(follow)
    thread = threading.Thread(target=watch, name="accounts", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
        file.on_change = None


def _queued_at(runner: Runner, info: RunInfo) -> datetime:
    """A simulated rig's clock may be behind the computer's, by which accounts are dated."""
    with suppress(OSError, TypeError):
        modified_s = (runner.archive.record(info.id).directory / PLAN_FILE).stat().st_mtime
        return max(info.queued, datetime.fromtimestamp(modified_s + _FILE_TIME_LAG_S, UTC))
    return datetime.now(UTC)
