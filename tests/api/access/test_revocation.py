"""An account that is revoked, or whose role is lowered, loses the work that it may not do."""

from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from kaibel.api.access.accounts import AccountsFile, Token, User
from kaibel.api.access.authentication import Authenticator
from kaibel.api.access.hashing import PasswordHash, token_digest
from kaibel.api.access.revocation import following_accounts
from kaibel.experiments.runtime.commands import PauseRun, QueuePlan, ResumeRun
from kaibel.experiments.runtime.service import running_plans
from kaibel.plant.clock import VirtualClock
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import SetOutput, SetTuning, Stop
from kaibel.supervisor.commands.external_controller import Drive, TakeOver
from tests.live_service import Command, stream_events
from tests.supervisor.stepped import alarms_after, do, stepped
from tests.support import wait_until

ANNA, BO = Actor("anna", "engineer"), Actor("bo", "operator")
RAMP = '{ do = "ramp", values = { heater = 3 }, duration = "1 h" }'
LOOP_SET = '{ do = "loop_set", name = "c2" }'


def plan(steps):
    return (
        f'format = 1\nname = "Test"\nsteps = [{steps}]\ncleanup = [{{ do = "note", text = "x" }}]'
    )


def change(directory, name, role):
    with AccountsFile(directory).changing() as accounts:
        if role is None:
            del accounts.users[name]
        elif name in accounts.users:
            accounts.users[name].role = role
        else:
            password, now = PasswordHash.unmatchable(), datetime.now(UTC)
            accounts.users[name] = User(role=role, password=password, created=now)


class Lab:
    def __init__(self, service, runner, authenticator):
        self.service, self.runner, self.authenticator = service, runner, authenticator

    def queue(self, steps, owner):
        job = self.runner.prepare(plan(steps), "plan", owner)
        do(self.service, QueuePlan(self.runner, job), owner)

    def statuses(self):
        alarms_after(self.service, 8)
        return [info.status for _, info in sorted(self.runner.runs.items())]

    def audited(self, action):
        assert self.service.writer.flush()
        return sorted(e.target for e in self.service.history.events().events if e.action == action)

    @property
    def heater(self):
        return self.service.supervisor.snapshot.tags["heater"].value


@pytest.fixture
def start(rig, tmp_path):
    @contextmanager
    def started():
        with (
            stepped(rig, tmp_path) as (service, simulated),
            running_plans(service, simulated) as runner,
            Authenticator(tmp_path, VirtualClock(), {}) as authenticator,
            following_accounts(service, authenticator, runner),
        ):
            runner.archive._reports = False
            yield Lab(service, runner, authenticator)

    for name, role, _ in (ANNA, BO):
        change(tmp_path, name, role)
    return started


@pytest.mark.parametrize(("role", "paused"), [(None, False), ("viewer", True)])
def test_running_paused_and_queued_plans_are_cancelled(start, tmp_path, role, paused):
    with start() as lab:
        for owner in (ANNA, BO, ANNA):
            lab.queue(RAMP, owner)
        if paused:
            do(lab.service, PauseRun(lab.runner, "bo"))
        assert lab.heater > 0
        change(tmp_path, "anna", role)
        assert (lab.statuses(), lab.heater) == (["aborted", "queued", "aborted"], 0)
        assert (lab.audited("run_cancelled"), lab.audited("add_note")) == (["run 1", "run 3"], [""])


def test_a_lower_role_loses_only_what_it_may_not_do(start, tmp_path):
    with start() as lab:
        for steps in (RAMP, LOOP_SET):
            lab.queue(steps, ANNA)
        tuning = lab.service.supervisor.submit(SetTuning("side2", 0.02, 400), ANNA)
        change(tmp_path, "anna", "operator")
        lab.authenticator.knows("anna")
        assert lab.statuses() == ["running", "aborted"]
        assert "the role of anna was changed to operator" in tuning.result(0).message


def test_waiting_commands_and_borrowed_outputs_are_cancelled_but_a_stop_is_not(start, tmp_path):
    with start() as lab:
        do(lab.service, TakeOver("bo", ("feed",), 600), BO)
        do(lab.service, Drive("bo", ("feed",), (0.5,)), BO)
        submit = lab.service.supervisor.submit
        waiting = submit(SetOutput("heater", 2.0), BO)
        change(tmp_path, "bo", None)
        lab.authenticator.knows("bo")
        assert "no longer allowed" in alarms_after(lab.service, 1)["system.controller"]
        late = submit(SetOutput("heater", 2.0), BO)
        lab.statuses()
        assert [each.result(0).refusal for each in (waiting, late)] == ["forbidden"] * 2
        assert (lab.heater, lab.service.supervisor.snapshot.tags["feed"].value) == (0, 0)
        assert lab.audited("take_over_cancelled") == ["feed"]
        do(lab.service, Stop(), BO)
        change(tmp_path, "bo", "operator")
        lab.authenticator.knows("bo")
        do(lab.service, SetOutput("heater", 2.0), BO)


@pytest.mark.parametrize("made_anew", [False, True])
def test_a_revocation_while_the_service_is_down_cancels_the_queued_plan(start, tmp_path, made_anew):
    with start() as lab:
        for owner in (BO, ANNA, BO):
            lab.queue(RAMP, owner)
        lab.statuses()
    change(tmp_path, "anna", None)
    if made_anew:
        change(tmp_path, "anna", "engineer")
    with start() as lab:
        do(lab.service, ResumeRun(lab.runner))
        assert lab.statuses() == ["interrupted", "aborted", "running"]


def test_a_damaged_account_is_an_alarm(start, tmp_path):
    with start() as lab:
        path = tmp_path / "access.json"
        path.write_text(path.read_text().replace("operator", "engineer"))
        assert "access.json is damaged" in alarms_after(lab.service, 3)["system.settings"]
        assert (lab.authenticator.knows("anna"), lab.authenticator.knows("bo")) == (True, False)


def test_a_token_revoked_by_another_process_loses_its_plan_and_its_stream(demo):
    secret = "only-for-tests-script"
    with AccountsFile(demo.service.directory).changing() as accounts:
        stored = Token(role="operator", sha256=token_digest(secret), created=datetime.now(UTC))
        accounts.tokens["script"] = stored
    script = demo.client(token=secret)
    wait = '{ do = "wait", duration = "9 h" }'
    number = script.post("/api/experiments", json={"plan": plan(wait)}).json()["new"]
    with script.stream("GET", "/api/stream") as response:
        with Command("token", "revoke", "script", "--data", demo.service.directory) as revoke:
            assert revoke.wait() == 0
        assert list(stream_events(response))[-1][0] == "end"
    wait_until(lambda: demo.runner.runs[number].status == "aborted")
    for action in ("create_token", "revoke_token", "stream_closed"):
        assert demo.audited(action=action, target="token:script")
    assert "token:script was revoked" in demo.audited(action="run_cancelled").message
