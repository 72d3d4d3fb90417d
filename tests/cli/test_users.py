import json
import os
import re

import pytest
from typer.testing import CliRunner

from kaibel.api.access.authentication import Authenticator
from kaibel.api.errors import ApiError
from kaibel.cli import app
from kaibel.history.backup import back_up, restore
from kaibel.history.lab_samples import append_events
from kaibel.history.recording.outbox import waiting_events
from kaibel.history.store import open_history
from kaibel.plant.clock import VirtualClock
from kaibel.plant.errors import InputError
from tests.history.scan_helpers import note


@pytest.fixture
def run(tmp_path):
    def invoke(*arguments, typed=None):
        arguments = [*arguments, "--data", str(tmp_path)]
        return CliRunner().invoke(app, arguments, typed, catch_exceptions=False).stdout

    return invoke


def test_a_user_is_added_changed_and_removed(run, tmp_path):
    # As Windows PowerShell pipes it.
    run("user", "add", "Shift", "--role", "viewer", typed=b"\xef\xbb\xbffirst secret\r\n")
    with Authenticator(tmp_path, VirtualClock(), {}) as authenticator:
        session = authenticator.open_session(
            authenticator.check_password("shift", "first secret", "here")
        )
        run("user", "role", "shift", "operator")
        assert authenticator.actor_of(session).role == "operator"
        (listed,) = json.loads(run("user", "list", "--json"))
        assert (listed["name"], listed["role"]) == ("shift", "operator")
        run("user", "password", "shift", typed="second secret\n")
        assert authenticator.actor_of(session) is None
        run("user", "remove", "shift")
        with pytest.raises(ApiError):
            authenticator.check_password("shift", "second secret", "here")


def test_a_token_is_shown_once_and_stored_as_a_private_hash(run, tmp_path):
    token = run("token", "create", "plans", "--role", "operator").strip()
    stored = tmp_path / "access.json"
    assert token not in stored.read_text(encoding="utf-8") + run("token", "list")
    assert os.name != "posix" or stored.stat().st_mode & 0o077 == 0
    with Authenticator(tmp_path, VirtualClock(), {}) as authenticator:
        assert authenticator.actor_of(token).name == "token:plans"


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can do this")
def test_what_root_changes_stays_readable_for_the_service_s_account(run, tmp_path):
    os.chown(tmp_path, 12345, 12345)
    run("token", "create", "plans", "--role", "operator")
    assert {path.stat().st_uid for path in tmp_path.iterdir()} == {12345}


@pytest.mark.parametrize(
    ("arguments", "typed", "message"),
    [
        ("user add shift --role viewer", "short\n", "8 to 200 characters"),
        ("user add shift --role viewer", b"bl\xe5b\xe6r og fl\xf8te", "not UTF-8"),
        ("user add <b> --role viewer", "", "letters, digits"),
        ("user add owner --role viewer", "", "taken"),
        ("user remove nobody", "", "no user of that name"),
        ("token create PLANS --role engineer", "", "taken"),
        ("token revoke plan", "", "there are: plans"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(run, tmp_path, arguments, typed, message):
    run("token", "create", "plans", "--role", "viewer")
    before = (tmp_path / "access.json").read_bytes()
    with pytest.raises(InputError, match=message):
        run(*arguments.split(), typed=typed)
    assert (tmp_path / "access.json").read_bytes() == before


@pytest.mark.parametrize("has_history", [False, True])
def test_every_change_is_audited_once_without_a_secret(run, rig, tmp_path, has_history):
    if has_history:
        open_history(rig, tmp_path).close()
    run("user", "add", "shift", "--role", "viewer", typed="first secret\n")
    run("user", "role", "shift", "operator")
    run("user", "password", "shift", typed="second secret\n")
    token = run("token", "create", "plans", "--role", "operator").strip()
    hashes = re.findall("[0-9a-f]{32,}", (tmp_path / "access.json").read_text())
    run("token", "revoke", "plans")
    run("user", "remove", "shift")
    waiting = {path: path.read_bytes() for path in waiting_events(tmp_path)}
    assert len(waiting) == (0 if has_history else 6)
    open_history(rig, tmp_path, create=False).close()
    for path, content in waiting.items():  # as if a crash had come before they were deleted
        path.write_bytes(content)
    with open_history(rig, tmp_path) as history:
        events = history.events(oldest_first=True).events
    assert [(e.action, e.target, e.old, e.new) for e in events] == [
        ("add_user", "shift", None, "viewer"),
        ("set_role", "shift", "viewer", "operator"),
        ("set_password", "shift", None, None),
        ("create_token", "token:plans", None, "operator"),
        ("revoke_token", "token:plans", "operator", None),
        ("remove_user", "shift", "operator", None),
    ]
    assert all(event.actor.startswith("local") for event in events)
    assert not any(secret in str(events) for secret in ("secret", token, *hashes))


def test_a_restore_keeps_the_changes_that_were_audited_before_it(run, rig, tmp_path):
    with open_history(rig, tmp_path / "old") as history:
        append_events(history, [note(0, "in the backup")])
        back_up(history, tmp_path / "copy.sqlite")
    run("token", "create", "plans", "--role", "operator")
    with open_history(rig, tmp_path) as history:
        restore(history, tmp_path / "copy.sqlite")
        assert {event.action for event in history.events().events} == {"note", "create_token"}
