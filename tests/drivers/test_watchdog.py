from contextlib import closing

import pytest

from kaibel.drivers.field import open_driver, other_master
from kaibel.plant.clock import VirtualClock
from tests.drivers.wiring import device, on_bench, scan, tapped, wired

ARM = [
    {"table": "holding", "address": 4104, "type": "uint16", "value": 0xAA55},
    {"table": "holding", "address": 4096, "type": "uint16", "value": 25},
]
STYLES = {
    "counter": {"trigger": {"table": "holding", "address": 50, "type": "int32"}},
    "toggle": {"trigger": {"table": "coil", "address": 50}},
    "any_write": {},
}


def rig_with(directory, style, **keys):
    watchdog = {"style": style, **STYLES[style], **keys}
    return wired(directory, plc=device("modbus_tcp", watchdog=watchdog))


@pytest.mark.parametrize("style", STYLES)
def test_each_style_is_fed_by_every_write_and_by_nothing_else(tmp_path, clock, style):
    rig = rig_with(tmp_path, style, arm=ARM)
    with on_bench(rig, clock) as (bench, driver):
        for _ in range(4):
            scan(driver, clock, rig.nominal_outputs)
        clock.sleep(1.0)
        driver.read()
        driver.read_back()
    assert set(bench.feeds) == {1, 2, 3, 4}


def test_arming_precedes_the_outputs_at_first_and_again_after_a_failure_or_an_expiry(
    tmp_path, clock, monkeypatch
):
    monkeypatch.setattr("kaibel.drivers.modbus.requests.LONGEST_RECONNECT_S", 0)
    rig, written, cut = rig_with(tmp_path, "any_write", arm=ARM), [], []

    def note(request, reply):
        if request[7] in (6, 16):
            written.append(int.from_bytes(request[8:10]))
        return cut.pop() if cut else reply

    def addresses_written_by_a_scan():
        written.clear()
        scan(driver, clock, rig.nominal_outputs)
        return written

    with tapped(rig, clock, note) as (_, near), closing(open_driver(near, clock)) as driver:
        assert addresses_written_by_a_scan() == [0, 4104, 4096, 0]
        assert addresses_written_by_a_scan() == [0]
        cut.append(None)
        assert addresses_written_by_a_scan() == []
        assert addresses_written_by_a_scan() == [0, 4104, 4096, 0]
        clock.sleep(5.0)
        assert addresses_written_by_a_scan() == [0, 4104, 4096, 0]


def test_a_link_that_dies_while_the_watchdog_is_stopped_leaves_the_heater_off(
    tmp_path, clock, monkeypatch
):
    monkeypatch.setattr("kaibel.drivers.modbus.requests.LONGEST_RECONNECT_S", 0.01)
    rig, dying = rig_with(tmp_path, "any_write", arm=ARM), []

    def die_after_stopping_it(request, reply):
        return None if dying and int.from_bytes(request[8:10]) == 4104 else reply

    with (
        tapped(rig, clock, die_after_stopping_it) as (bench, near),
        closing(open_driver(near, clock)) as driver,
    ):
        scan(driver, clock, rig.nominal_outputs)
        assert bench.held["heater"] > 0
        dying.append(True)
        clock.sleep(5.0)
        scan(driver, clock, rig.nominal_outputs)
        assert not driver.links()["plc"].up
        assert bench.held == rig.safe_outputs


class BusyClock(VirtualClock):
    """While one computer waits on it, another scans."""

    other = None

    def sleep(self, seconds):
        whole_seconds = int(self.monotonic())
        super().sleep(seconds)
        if self.other and int(self.monotonic()) > whole_seconds:
            self.other.write({})


@pytest.mark.parametrize(
    ("style", "seen"), [("counter", "plc"), ("toggle", "plc"), ("any_write", None)]
)
def test_another_computer_is_seen_feeding_the_watchdog(tmp_path, style, seen):
    rig, clock = rig_with(tmp_path, style), BusyClock()
    with on_bench(rig, clock) as (bench, driver):
        assert other_master(rig, clock) is None
        assert clock.monotonic() <= 1.5
        assert (bench.sets, bench.feeds) == ([], [])
        clock.other = driver
        assert other_master(rig, clock) == seen


def test_an_unreachable_device_has_no_known_master(tmp_path, clock):
    assert other_master(rig_with(tmp_path, "counter"), clock) is None
