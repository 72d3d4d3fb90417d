"""What the supervisor relies on, shown for every driver against the simulated rig."""

import math
from contextlib import nullcontext

import pytest

from kaibel.drivers.field import open_driver
from kaibel.plant.clock import VirtualClock
from kaibel.plant.readings import Quality
from kaibel.sim.driver import InProcessDriver
from kaibel.sim.rig import SimulatedRig
from kaibel.sim.servers import serve
from tests.drivers.wiring import posix_only, scan, scan_until_up, spread, wired, with_arrays

WIRINGS = [
    pytest.param(((), ""), id="in_process"),
    pytest.param((["modbus_tcp"], ""), id="modbus_tcp"),
    pytest.param((["modbus_rtu"], ""), id="modbus_rtu", marks=posix_only),
    pytest.param((["opcua"], "max_nodes=12 busy=41"), id="opcua"),
    pytest.param(
        (
            ["modbus_tcp", "opcua", "modbus_rtu", "modbus_rtu"],
            "d1:echo d3:echo d3:write_functions=5,6 d4:noise=97",
        ),
        id="mixed",
        marks=posix_only,
    ),
    pytest.param(
        (
            ["modbus_tcp", "modbus_tcp"],
            "one_connection hangs_up=23 idle_timeout connect_pause=0.001 holes d1:busy=41 "
            "d1:write_functions=15,16 d2:read_limit=2 d1:busy_code=10 wrong_length",
        ),
        id="gateway",
    ),
    pytest.param(
        (["modbus_tcp"], "blank_header greeting request_pause=0.001 write_limit whole_bytes"),
        id="module",
    ),
]


class Station:
    """A simulated rig and its driver. Faults strike d1, which has T02 and the heater."""

    def __init__(self, simulated, in_process):
        self.sim, self.rig, self.clock = simulated, simulated.rig, simulated.clock
        self.in_process = in_process

    def open(self):
        return InProcessDriver(self.sim) if self.in_process else open_driver(self.rig, self.clock)

    def scan(self, outputs=None):
        return scan(self.driver, self.clock, outputs or self.rig.nominal_outputs)

    def settle(self, outputs=None):
        return scan_until_up(self.driver, self.clock, outputs or self.rig.nominal_outputs)


@pytest.fixture(scope="module", params=WIRINGS)
def served(request, rig, tmp_path_factory):
    protocols, behaviours = request.param
    devices = spread(rig, *protocols or ["modbus_tcp"])
    devices["d1"]["timeout_s"] = 0.5
    if "one_connection" in behaviours:
        devices["d2"] |= {"port": devices["d1"]["port"], "connect_pause_s": 0.02, "max_gap": 2}
    if "whole_bytes" in behaviours:
        devices["d1"]["request_pause_s"] = 0.002
        devices["d1"]["channels"]["cooling_ok"] = {"table": "discrete", "address": 3}
    if "max_nodes" in behaviours:
        with_arrays(devices["d1"])
    simulated = SimulatedRig(wired(tmp_path_factory.mktemp("rig"), **devices), VirtualClock())
    with (
        serve(simulated.rig, simulated, behaviours=behaviours.split())
        if protocols
        else nullcontext()
    ):
        station = Station(simulated, in_process=not protocols)
        station.driver = station.open()
        yield station
        station.driver.close()


@pytest.fixture
def station(served):
    served.sim.clear()
    served.settle()
    return served


def test_every_sensor_is_read_good_in_engineering_units_at_the_clock_s_time(station):
    readings = station.settle()
    values = {tag: reading.good_value for tag, reading in readings.items()}
    assert values == pytest.approx(station.sim.sensors(), abs=0.0051)
    assert {reading.time for reading in readings.values()} == {station.clock.now()}
    assert station.driver.links().keys() == station.rig.devices.keys()


def test_outputs_arrive_and_are_read_back(station):
    outputs = {tag: 0.9 * value for tag, value in station.rig.nominal_outputs.items()}
    station.settle(outputs)
    assert station.sim.outputs() == pytest.approx(outputs)
    held = station.driver.read_back()
    assert {tag: reading.good_value for tag, reading in held.items()} == pytest.approx(outputs)


def test_an_impossible_output_is_limited_and_nan_is_off(station):
    station.settle(station.rig.nominal_outputs | {"heater": math.nan, "feed": 99, "side1": -1})
    held = station.sim.outputs()
    assert (held["heater"], held["feed"], held["side1"]) == (0, 2, 0)


@pytest.mark.parametrize("tag", ["T06", "level"])
def test_an_open_wire_is_bad_and_spares_the_link_and_the_other_tags(station, tag):
    station.sim.inject("open_wire", tag)
    readings = station.settle()
    assert [t for t, reading in readings.items() if reading.quality is not Quality.GOOD] == [tag]
    assert (readings[tag].value, readings[tag].quality) == (None, Quality.BAD)
    assert readings[tag].reason


def test_switches_follow_the_rig(station):
    station.sim.inject("estop")
    station.sim.inject("cooling_lost")
    readings = station.settle()
    assert (readings["estop"].good_value, readings["cooling_ok"].good_value) == (1, 0)


def test_a_steady_value_stays_good(station):
    station.sim.inject("frozen", "T02")
    readings = [station.settle()["T02"] for _ in range(4)]
    assert {(r.value, r.quality) for r in readings} == {(readings[0].value, Quality.GOOD)}


def test_a_silent_device_goes_stale_alone_gets_nothing_later_and_heals_by_the_next_scan(station):
    before = station.settle()
    station.sim.inject("link_down", "d1")
    during = station.scan(station.rig.nominal_outputs | {"heater": 3.0})
    stale = {tag for tag, reading in during.items() if reading.quality is Quality.STALE}
    assert stale == station.rig.devices["d1"].channels.keys() & station.rig.sensors.keys()
    assert during["T02"][:2] == before["T02"][:2]
    link = station.driver.links()["d1"]
    assert (link.up, bool(link.reason), link.failures > 0) == (False, True, True)

    station.sim.clear()
    station.clock.sleep(1.0)
    assert station.driver.read()["T02"].quality is Quality.GOOD
    assert station.driver.links()["d1"].up
    assert station.sim.outputs()["heater"] == pytest.approx(station.rig.nominal_outputs["heater"])


def test_a_stopped_program_is_seen_within_two_scans(station):
    station.sim.inject("program_stopped", "d1")
    station.scan()
    assert station.scan()["T02"].quality is Quality.STALE
    assert "program has stopped" in station.driver.links()["d1"].reason
    station.sim.clear()
    assert station.settle()["T02"].quality is Quality.GOOD


def test_only_writing_feeds_the_watchdog(station):
    for _ in range(5):
        station.settle()
        station.clock.sleep(1.0)
        assert station.sim.outputs()["heater"] > 0
    for _ in range(2):
        station.clock.sleep(1.0)
        station.driver.read()
        station.driver.read_back()
    assert station.sim.outputs() == station.rig.safe_outputs


def test_opening_reading_and_closing_change_no_output(station):
    held = station.sim.outputs()
    station.driver.close()
    station.driver = station.open()
    station.driver.read()
    assert station.sim.outputs() == held
