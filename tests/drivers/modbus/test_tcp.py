import asyncio
import gc
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

from kaibel.drivers.commissioning.inspection import inspect_rig
from kaibel.drivers.field import open_driver
from kaibel.plant.readings import Quality
from tests.drivers.wiring import device, on_bench, scan, scan_until_up, tapped, wired
from tests.support import wait_until

FUNCTION = 7


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr("kaibel.drivers.modbus.requests.LONGEST_RECONNECT_S", 0.001)
    return wired(tmp_path, plc=device("modbus_tcp"))


def resources():
    gc.collect()
    tasks = sum(type(thing) is asyncio.Task and not thing.done() for thing in gc.get_objects())
    return tasks + threading.active_count() + len(list(Path("/proc/self/fd").glob("*")))


def test_a_scan_is_one_read_one_read_back_one_write_and_one_feed(rig, clock):
    functions = []

    def note(request, reply):
        functions.append(request[FUNCTION])
        return reply

    with tapped(rig, clock, note) as (_, near), closing(open_driver(near, clock)) as driver:
        functions.clear()
        scan(driver, clock, rig.nominal_outputs)
    assert functions == [4, 3, 16, 6]


def test_a_long_table_is_split_to_the_device_s_limit_and_gaps_are_bridged(tmp_path, clock):
    changes = {"devices.plc.channels.T02.address": 33}
    rig = wired(tmp_path, changes, plc=device("modbus_tcp", max_registers=5, max_gap=3))
    with on_bench(rig, clock) as (bench, driver):
        readings = scan_until_up(driver, clock, rig.nominal_outputs)
    assert {t: r.value for t, r in readings.items()} == pytest.approx(bench.values, abs=0.006)
    assert bench.held == pytest.approx(rig.nominal_outputs)


def test_fifty_link_drops_each_heal_in_one_scan_and_leak_nothing(rig, clock):
    cut = threading.Event()
    with (
        tapped(rig, clock, lambda _, reply: None if cut.is_set() else reply) as (_, near),
        closing(open_driver(near, clock)) as driver,
    ):
        scan(driver, clock, rig.nominal_outputs)
        before = resources()
        for _ in range(50):
            cut.set()
            assert scan(driver, clock, rig.nominal_outputs)["T02"].quality is Quality.STALE
            cut.clear()
            assert scan(driver, clock, rig.nominal_outputs)["T02"].quality is Quality.GOOD
        assert driver.links()["plc"].failures == 50
        wait_until(lambda: resources() <= before)


def test_a_break_that_ends_within_the_time_out_is_not_even_seen(tmp_path, clock):
    rig, cuts = wired(tmp_path, plc=device("modbus_tcp")), []
    with (
        tapped(rig, clock, lambda _, reply: cuts.pop() if cuts else reply) as (_, near),
        closing(open_driver(near, clock)) as driver,
    ):
        cuts += [None] * 3
        assert scan(driver, clock, rig.nominal_outputs)["T02"].quality is Quality.GOOD
        assert (cuts, driver.links()["plc"].failures) == ([], 0)


ODD_FRAMES = {
    "padding": lambda _, reply: reply + b"\0\0",
    "echo": lambda request, reply: request + reply,
    "text before it": lambda _, reply: b"ready\r\n" + reply,
    "length too great": lambda _, reply: reply[:5] + bytes([reply[5] + 1]) + reply[6:],
    "length of the request": lambda request, reply: request[:6] + reply[6:],
    "id with its bytes swapped": lambda _, reply: reply[1::-1] + reply[2:],
}


@pytest.mark.parametrize("alter", ODD_FRAMES.values(), ids=ODD_FRAMES)
def test_a_reply_is_found_in_spite_of_its_framing(rig, clock, alter):
    with tapped(rig, clock, alter) as (bench, near), closing(open_driver(near, clock)) as driver:
        scan(driver, clock, rig.nominal_outputs)
        assert (driver.links()["plc"].failures, len(bench.feeds)) == (0, 1)


def test_a_device_that_returns_only_the_low_byte_of_an_id_works_beyond_255_requests(rig, clock):
    with (
        tapped(rig, clock, lambda _, reply: b"\0" + reply[1:]) as (_, near),
        closing(open_driver(near, clock)) as driver,
    ):
        while driver.sessions["plc"].request_count < 260:
            driver.read()
        assert driver.links()["plc"].failures == 0


@pytest.mark.parametrize(
    ("alter", "reason"),
    [
        (lambda _, reply: reply[:6] + b"\x09" + reply[7:], "answers as unit 9"),
        (lambda _, reply: b"\x55" + reply[1:], "another transaction id"),
    ],
)
def test_a_reply_with_another_id_is_not_believed_and_is_named(rig, clock, alter, reason):
    with tapped(rig, clock, alter, {"devices.plc.timeout_s": 0.1}) as (_, near):
        [finding] = inspect_rig(near, clock)["plc"].findings
        with closing(open_driver(near, clock)) as driver:
            assert driver.read()["T02"].quality is Quality.BAD
            assert reason in driver.links()["plc"].reason
    assert reason in finding.message


def test_a_write_that_is_always_put_off_counts_as_taken_and_as_still_under_way(rig, clock):
    def put_off(request, reply):
        return reply[:5] + b"\3\1\x90\5" if request[FUNCTION] == 16 else reply

    with tapped(rig, clock, put_off) as (bench, near), closing(open_driver(near, clock)) as driver:
        scan(driver, clock, rig.nominal_outputs)
        link = driver.links()["plc"]
    assert (link.up, link.write_in_flight, len(bench.feeds)) == (True, True, 1)


def test_a_unit_that_refuses_what_comes_too_soon_is_given_its_pause(rig, clock):
    answered_at = []

    def refuse_if_early(request, reply):
        answered_at[:] = answered_at or [time.monotonic()]  # the very first is too soon as well
        if time.monotonic() < answered_at[0] + 0.05:
            return reply[:5] + bytes([3, 1, request[FUNCTION] | 0x80, 4])
        answered_at[0] = time.monotonic()
        return reply

    with (
        tapped(rig, clock, refuse_if_early) as (bench, near),
        closing(open_driver(near, clock)) as driver,
    ):
        scan(driver, clock, rig.nominal_outputs)
        assert (driver.links()["plc"].failures, bench.held["heater"] > 0) == (0, True)


def test_a_dead_link_is_tried_ever_more_rarely_but_a_stop_is_tried_at_once(rig, clock):
    requests, cut = [], threading.Event()

    def drop(request, reply):
        requests.append(request[FUNCTION])
        return None if cut.is_set() else reply

    with tapped(rig, clock, drop) as (_, near), closing(open_driver(near, clock)) as driver:
        cut.set()
        requests.clear()
        for _ in range(100):
            scan(driver, clock, rig.nominal_outputs)
        assert set(requests) == {4}
        assert 20 <= len(requests) <= 27
        for _ in range(20):
            scan(driver, clock, rig.safe_outputs)
        assert requests.count(16) == 1
        cut.clear()
        qualities = [scan(driver, clock, rig.safe_outputs)["T02"].quality for _ in range(5)]
        assert qualities[-1] is Quality.GOOD
        assert driver.links()["plc"].up


def test_failed_writes_do_not_let_an_old_reading_pass_as_good(rig, clock):
    cut = threading.Event()
    with (
        tapped(rig, clock, lambda _, reply: None if cut.is_set() else reply) as (_, near),
        closing(open_driver(near, clock)) as driver,
    ):
        scan(driver, clock, rig.nominal_outputs)
        cut.set()
        for _ in range(6):
            driver.write(rig.nominal_outputs)
        assert driver.read()["T02"].quality is Quality.STALE


def test_a_device_that_never_answered_is_bad_and_says_why(rig, clock):
    with closing(open_driver(rig, clock)) as driver:
        readings = {**scan(driver, clock, rig.safe_outputs), **driver.read_back()}
        assert "cannot connect to 127.0.0.1" in driver.links()["plc"].reason
    assert readings.keys() == {*rig.sensors, *rig.actuators}
    assert {(r.value, r.quality) for r in readings.values()} == {(None, Quality.BAD)}


def test_a_late_or_repeated_reply_never_lands_on_another_tag(tmp_path, clock):
    rig = wired(tmp_path, plc=device("modbus_tcp", max_registers=6, timeout_s=0.3))
    replies = [b""] * 5

    def delay_third(_, reply):
        replies.append(reply)
        return b"" if len(replies) == 4 else replies[-2] + reply

    with (
        tapped(rig, clock, delay_third) as (bench, near),
        closing(open_driver(near, clock)) as driver,
    ):
        del replies[1:]
        assert driver.read()["T02"].quality is Quality.BAD
        readings = scan_until_up(driver, clock, rig.safe_outputs)
    assert {t: r.value for t, r in readings.items()} == pytest.approx(bench.values, abs=0.006)


@pytest.mark.parametrize(
    ("function", "spoil", "reason"),
    [
        (4, lambda r: r[:4] + b"\0\3" + r[6:8] + b"\0", "has 0 values"),
        (4, lambda r: r[:7] + b"\3" + r[8:], "reply to another function"),
        (4, lambda r: r[:4] + b"\0\3" + r[6:7] + b"\x84\2", "no such address"),
        (4, lambda r: r[:4] + b"\0\2" + r[6:7] + b"\x84", "not valid Modbus TCP"),
        (4, lambda r: b"HTTP/1.1 400 Bad Request\r\n\r\n", "not valid Modbus TCP"),
        (16, lambda r: r[:9] + b"\1" + r[10:], "confirmed something else"),
        (16, lambda r: r[:11] + b"\1", "confirmed something else"),
        (6, lambda r: r[:11] + b"\x63", "confirmed something else"),
    ],
)
def test_a_short_reply_or_a_wrong_echo_takes_the_link_down(rig, clock, function, spoil, reason):
    spoilt = []

    def alter(request, reply):
        return spoil(reply) if request[FUNCTION] in spoilt else reply

    # Bytes that are no reply are waited out, since one may follow them.
    changes = {"devices.plc.timeout_s": 0.3} if "not valid" in reason else {}
    with (
        tapped(rig, clock, alter, changes) as (_, near),
        closing(open_driver(near, clock)) as driver,
    ):
        spoilt.append(function)
        readings = scan(driver, clock, rig.nominal_outputs)
        link = driver.links()["plc"]
    assert not link.up
    assert reason in link.reason
    assert (readings["T02"].quality is Quality.GOOD) == (function != 4)


def test_a_slow_link_stays_up(rig, clock):
    with on_bench(rig, clock) as (bench, driver):
        bench.faults["plc"] = "slow_link"
        scan(driver, clock, rig.nominal_outputs)
        link = driver.links()["plc"]
    assert link.up
    assert link.round_trip_s > 0.1
