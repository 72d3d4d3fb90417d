import os
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.api.access.accounts import AccountsFile, User
from kaibel.api.access.authentication import Authenticator, Login
from kaibel.api.access.hashing import PasswordHash
from kaibel.api.access.rate_limits import RateLimit
from kaibel.api.access.sessions import IDLE_S, MAX_PER_USER
from kaibel.api.errors import ApiError
from kaibel.plant.clock import VirtualClock
from kaibel.plant.errors import InputError
from kaibel.supervisor.actors import Actor

# The first format, which every later release must read. The password is "blåbær og fløte".
FORMAT_1 = """{"format": 1,
"users": {"night": {"role": "operator", "created": "2026-01-01T00:00:00Z", "password": {
  "scheme": "scrypt", "log2_n": 10, "p": 1, "salt": "00112233445566778899aabbccddeeff",
  "digest": "ffa67b237de5c09be772253a7cad26b9052cdb869c59a8fea6a420286c3eee9f"}}},
"tokens": {"logger": {"role": "viewer", "created": "2026-01-01T00:00:00Z",
  "sha256": "9c86e9b7ddcfe45c13ac0e9bac1d556a506902d912d26b908c6462ed562e81e8"}}}
"""
PASSWORD = "blåbær og fløte"
NIGHT = Login("night", "00112233445566778899aabbccddeeff")


@pytest.fixture
def clock():
    return VirtualClock()


@pytest.fixture
def authenticator(tmp_path, clock):
    (tmp_path / "access.json").write_text(FORMAT_1)
    with Authenticator(tmp_path, clock, {}) as authenticator:
        yield authenticator


def refusal(authenticator, password, address="here", name="night"):
    with pytest.raises(ApiError) as raised:
        authenticator.check_password(name, password, address)
    return raised.value.cause


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_first_format_is_read(authenticator, tmp_path, encoding):
    (tmp_path / "access.json").write_text(FORMAT_1.replace("viewer", "engineer"), encoding)
    assert authenticator.actor_of("kaibel_example") == Actor("token:logger", "engineer")
    assert authenticator.check_password("Night", PASSWORD.replace("å", "a\u030a"), "here") == NIGHT


def test_wrong_passwords_hold_back_one_address_for_a_while(authenticator, clock):
    assert [refusal(authenticator, "wrong") for _ in range(6)] == ["unauthenticated"] * 5 + ["busy"]
    assert refusal(authenticator, PASSWORD) == "busy"
    assert authenticator.check_password("night", PASSWORD, "elsewhere") == NIGHT
    clock.sleep(12)
    assert [authenticator.check_password("night", PASSWORD, "here") for _ in range(30)] == [
        NIGHT
    ] * 30


def test_a_session_outlasts_a_restart_but_not_a_sign_out(authenticator, tmp_path, clock):
    with Authenticator(tmp_path, clock, {}) as before:
        kept, ended = before.open_session(NIGHT), before.open_session(NIGHT)
        assert before.end_session(ended)
    stored = tmp_path / "sessions.json"
    assert kept not in stored.read_text()
    assert os.name == "nt" or stored.stat().st_mode & 0o077 == 0
    with Authenticator(tmp_path, clock, {}) as after:
        assert (after.actor_of(kept), after.actor_of(ended)) == (Actor("night", "operator"), None)


def test_a_session_ends_only_when_it_goes_unused(authenticator, clock):
    used, unused = authenticator.open_session(NIGHT), authenticator.open_session(NIGHT)
    for _ in range(3):
        clock.sleep(IDLE_S - 1)
        assert authenticator.actor_of(used)
    assert authenticator.actor_of(unused) is None


def test_a_script_that_keeps_signing_in_does_not_displace_a_console(authenticator, clock):
    console, first = authenticator.open_session(NIGHT), authenticator.open_session(NIGHT)
    for _ in range(MAX_PER_USER):
        clock.sleep(1)
        assert authenticator.actor_of(console)
        authenticator.open_session(NIGHT)
    assert authenticator.actor_of(first) is None


def test_a_new_password_ends_the_sessions(authenticator, tmp_path):
    token = authenticator.open_session(NIGHT)
    with AccountsFile(tmp_path).changing() as accounts:
        password, now = PasswordHash.unmatchable(), datetime.now(UTC)
        accounts.users["night"] = User(role="operator", password=password, created=now)
    assert authenticator.actor_of(token) is None


def test_signing_in_works_when_sessions_cannot_be_saved(authenticator, tmp_path):
    (tmp_path / "sessions.json").mkdir()
    assert authenticator.actor_of(authenticator.open_session(NIGHT))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(FORMAT_1[:99], "Invalid JSON"), ('{"format": 2}', "newer release"), ("[" * 9999, "JSON")],
    ids=["cut", "newer", "deep"],
)
def test_a_damaged_file_stops_a_start_but_not_a_run(authenticator, tmp_path, clock, content, cause):
    (tmp_path / "access.json").write_text(content)
    assert authenticator.actor_of("kaibel_example")
    with pytest.raises(InputError, match=f"access.json: .*{cause}"):
        Authenticator(tmp_path, clock, {})


@given(st.lists(st.floats(0, 2), max_size=60))
def test_a_rate_limit_allows_its_burst_and_no_more_than_its_rate(pauses_s):
    clock = VirtualClock()
    limit, allowed = RateLimit(3, 0.5, clock.monotonic), 0
    for pause_s in pauses_s:
        clock.sleep(pause_s)
        allowed += limit.take("key") == 0
    assert min(3, len(pauses_s)) <= allowed <= 3 + 0.5 * clock.monotonic() + 1e-3
    clock.sleep(limit.take("key") or 2)
    assert limit.take("key") == 0
