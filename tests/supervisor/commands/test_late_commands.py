import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.api.opcua.request_times import ClientClock
from kaibel.client.service_clock import ServiceClock
from kaibel.supervisor.commands import AddNote, ResetTrip, SetMode, SetOutput, SetSetpoint, Stop
from kaibel.supervisor.commands.late_commands import Origin
from kaibel.testing import Bench
from kaibel.testing.bench import ENGINEER

DURATIONS = st.floats(0, 100)
OFFSETS = st.floats(-1e6, 1e6)


@pytest.fixture
def bench(rig):
    return Bench(rig, estimate=False)


def now(bench):
    return Origin(bench.supervisor.late_commands.now_s())


def arrive(bench, command, origin):
    future = bench.supervisor.submit(command, ENGINEER, origin)
    bench.run(1)
    return future.result(0)


def test_after_a_stop_only_what_starts_and_changes_nothing_may_come_late(bench):
    before = now(bench)
    bench.do(Stop())
    for command in (SetOutput("heater", 2), SetMode("side1", "auto"), SetSetpoint("side1", 89)):
        assert "stopped the column after it was sent" in arrive(bench, command, before).message
    for command in (SetOutput("heater", 0), SetMode("side1", "manual"), AddNote("a"), Stop()):
        assert arrive(bench, command, before).accepted
    assert arrive(bench, SetOutput("heater", 2), now(bench)).accepted


@pytest.mark.parametrize("newer", [SetOutput("heater", 0), ResetTrip()])
def test_a_command_that_was_overtaken_is_refused_within_the_same_scan(bench, newer):
    if isinstance(newer, ResetTrip):
        bench.simulated.inject("estop", duration_s=2)
        bench.run(5)
    older = now(bench)
    bench.supervisor.submit(newer, ENGINEER, Origin(older.issued_s + 1e-6))
    assert "came late" in arrive(bench, SetOutput("heater", 2), older).message
    assert bench.snapshot.tags["heater"].value == 0


def test_a_reset_does_not_clear_a_trip_that_its_sender_never_saw(bench):
    before = now(bench)
    bench.simulated.inject("estop", duration_s=2)
    bench.run(5)
    assert "the rig tripped after it was sent" in arrive(bench, ResetTrip(), before).message
    while_tripped = now(bench)
    assert arrive(bench, ResetTrip(), while_tripped).accepted
    assert "reset a trip" in arrive(bench, SetOutput("heater", 2), while_tripped).message


@given(OFFSETS, st.lists(st.tuples(DURATIONS, DURATIONS, DURATIONS), min_size=1, max_size=6))
def test_a_stamp_is_never_after_the_issue_nor_before_a_reply_seen(offset_s, exchanges):
    clock, now_s = ServiceClock(), 0.0
    for idle_s, there_s, back_s in exchanges:
        asked_s = now_s + idle_s
        shown_s, now_s = asked_s + there_s + offset_s, asked_s + there_s + back_s
        headers = {"kaibel-clock": f"a:{shown_s}", "kaibel-command-limit": "8"}
        clock.note_reply(headers, asked_s, now_s)
        stamp_s = float(clock.headers(now_s)["Kaibel-Issued"].removeprefix("a:"))
        assert shown_s - 1e-5 <= stamp_s <= now_s + offset_s + 1e-5


@given(OFFSETS, st.floats(-5e-4, 5e-4), DURATIONS)
def test_an_opc_ua_delay_shows_whatever_the_client_s_clock(offset_s, drift, delay_s):
    clock = ClientClock()
    for now_s in range(0, 100_000, 1000):
        assert clock.issued_s(offset_s + now_s * (1 + drift), now_s) == pytest.approx(
            now_s, abs=1e-5
        )
    issued_s = clock.issued_s(offset_s + (now_s + 1) * (1 + drift), now_s + 1 + delay_s)
    assert issued_s == pytest.approx(now_s + 1, abs=0.11)
