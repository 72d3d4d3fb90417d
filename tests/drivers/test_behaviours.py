"""With each behaviour of real devices, the check and the run agree, on an unchanged rig file."""

import struct
import time
from contextlib import closing

import pytest

from kaibel.drivers.commissioning.inspection import inspect_rig
from kaibel.drivers.field import open_driver
from kaibel.plant.errors import InputError
from kaibel.plant.readings import Quality
from kaibel.plant.rig import load_rig, override_rig
from kaibel.sim.servers import serve
from kaibel.sim.servers.behaviours import NAMES, parse_behaviours
from tests.drivers.test_examples import ROOT
from tests.drivers.wiring import (
    Bench,
    device,
    on_bench,
    posix_only,
    scan,
    scan_until_up,
    spread,
    tapped,
    wired,
    with_coils,
)
from tests.peers.tools import libmodbus_server
from tests.support import free_port

pytestmark = pytest.mark.usefixtures("short_pauses")
QUICK_S = 0.15
"""For behaviours that show only as silence, of which each costs a time-out."""


def case(protocol, behaviours, causes="", **keys):
    marks = [posix_only] if protocol == "rtu" else []
    name = f"{protocol} {behaviours}"
    return pytest.param(
        protocol, behaviours.split(), set(causes.split()), keys, id=name, marks=marks
    )


def others(tags):
    """A device for all the tags but these."""
    return device("modbus_tcp", load_rig().devices["plc"].channels.keys() - tags)


def run_and_check(rig, clock):
    """The last readings of a run of four scans, none of which may fail, and the check's reports."""
    reports = inspect_rig(rig, clock)
    with closing(open_driver(rig, clock)) as driver:
        usual = rig.nominal_outputs | {tag: output.usual for tag, output in rig.outputs.items()}
        for outputs in (rig.safe_outputs, *[usual] * 3):
            readings = scan(driver, clock, outputs)
            assert [link.reason for link in driver.links().values() if not link.up] == []
        held = {tag: reading.good_value for tag, reading in driver.read_back().items()}
        assert [link.doubts for link in driver.links().values() if link.doubts] == []
    assert held == pytest.approx(usual, abs=0.015)
    assert [finding for report in reports.values() for finding in report.findings] == []
    return {tag: reading.good_value for tag, reading in readings.items()}, reports


SIMULATED = [
    case("rtu", "echo", "echo"),
    case("tcp", "rtu_over_tcp", "rtu_over_tcp", timeout_s=QUICK_S),
    case("tcp", "echo", "rtu_over_tcp echo", timeout_s=QUICK_S),
    case("tcp", "one_connection blank_header"),
    case("tcp", "connect_pause=0.22", "connect_pause", timeout_s=0.1),
    case("rtu", "request_pause=0.024", "request_pause", timeout_s=QUICK_S),
    case("tcp", "hangs_up idle_timeout"),
    case("tcp", "busy=13"),
    case("tcp", "busy=13 busy_code=11 wrong_length greeting"),
    case("tcp", "fixed_id", timeout_s=QUICK_S),
    case("rtu", "noise=13"),
    case("tcp", "write_functions=5,6 refusal_code"),
    case("tcp", "write_limit write_functions=15,16 refusal_code=11"),
    case("tcp", "read_limit=2 write_limit", "divided_read"),
    case("tcp", "holes whole_bytes", "divided_read", max_gap=20),
    case("tcp", "write_functions=5,6 rounds"),
    case("rtu", "write_functions=15,16"),
    case(
        "tcp",
        "read_limit=16 write_functions=15,16 silent_refusals",
        "divided_read",
        timeout_s=QUICK_S,
    ),
]


@pytest.mark.parametrize(("protocol", "behaviours", "causes", "keys"), SIMULATED)
def test_the_check_passes_and_the_run_works(tmp_path, clock, protocol, behaviours, causes, keys):
    table = with_coils(device(f"modbus_{protocol}", **keys))
    table["channels"]["T02"]["address"] = 35
    rig = wired(tmp_path, plc=table)
    bench = Bench(rig, clock)
    with serve(rig, bench, behaviours=behaviours):
        values, reports = run_and_check(rig, clock)
    assert values == pytest.approx(bench.values, abs=0.006)
    assert {adaptation.cause for adaptation in reports["plc"].adaptations} == causes
    assert len(set(bench.feeds)) == 4


@pytest.mark.parametrize(
    ("protocol", "behaviours", "causes", "keys"),
    [
        case("rtu", "echo=1 lacks=16 also_lacks=15", "echo"),
        case("tcp", "blank_header=1 write_limit=4 rounds=1"),
        case("tcp", "hole=33 whole_bytes=1 idle_timeout=1", "divided_read", max_gap=20),
        case("rtu_over_tcp", "read_limit=10", "rtu_over_tcp divided_read", timeout_s=QUICK_S),
        case("tcp", "boundary=7 lacks=6 also_lacks=5 busy=9 hangs_up=3", "divided_read"),
        case("tcp", "connect_pause=220", "connect_pause", timeout_s=0.1),
        case("tcp", "request_pause=24", "request_pause", timeout_s=QUICK_S),
        case("tcp", "lacks=16 silent_refusals=1", timeout_s=QUICK_S),
        case("tcp", "fixed_id=7 greeting=1 busy=11 busy_code=10", timeout_s=QUICK_S),
        case("tcp", "write_limit=4 refusal_code=4"),
    ],
)
def test_the_same_holds_for_libmodbus(tmp_path, clock, protocol, behaviours, causes, keys):
    with libmodbus_server("modbus_device", protocol, free_port(), *behaviours) as place:
        if protocol == "rtu":
            table = device("modbus_rtu", serial_port=place, **keys)
        else:
            table = device("modbus_tcp", port=int(place), **keys)
        table["channels"]["T02"]["address"] = 35
        table["channels"]["XV-501"] = {"table": "coil", "address": 3}
        valve = {"outputs.XV-501": {"kind": "switch", "safe": 0.0, "nominal": 1.0}}
        values, reports = run_and_check(wired(tmp_path, valve, plc=table), clock)
    assert (values["T02"], values["T65"], values["level"]) == (65, 88, 50)
    assert {adaptation.cause for adaptation in reports["plc"].adaptations} == causes


@pytest.mark.parametrize(
    ("behaviour", "causes", "doubts", "reason"),
    [
        ("clamps_heater=1", [], [("heater", "limited")], ""),
        ("write_only=2", ["unverified_output"], [("feed", "unverified")], ""),
        ("read_only=2", ["write_failed"], [], "refuses to write holding 2 to 3"),
    ],
)
def test_an_output_that_libmodbus_limits_hides_or_refuses_is_named(
    tmp_path, clock, behaviour, causes, doubts, reason
):
    with libmodbus_server("modbus_device", "tcp", free_port(), behaviour) as port:
        rig = wired(tmp_path, plc=device("modbus_tcp", port=int(port)))
        findings = inspect_rig(rig, clock, write=True)["plc"].findings
        with closing(open_driver(rig, clock)) as driver:
            for outputs in (rig.safe_outputs, *[rig.nominal_outputs] * 6):
                scan(driver, clock, outputs)
            link = driver.links()["plc"]
    assert [finding.cause for finding in findings] == causes
    assert ([doubt[:2] for doubt in link.doubts], link.up) == (doubts, not reason)
    assert reason in link.reason


def test_an_opcua_server_s_hidden_ignored_and_limited_outputs_are_named(tmp_path, clock):
    table = device("opcua", security="none")
    del table["user"], table["password_env"], table["server_certificate"]
    rig = wired(tmp_path, plc=table)
    behaviours = ["write_only=feed", "ignores_writes=side1", "clamps=0.5", "rounds"]
    with serve(rig, Bench(rig, clock), behaviours=behaviours):
        report = inspect_rig(rig, clock)["plc"]
        with closing(open_driver(rig, clock)) as driver:
            for outputs in (rig.safe_outputs, *[rig.nominal_outputs] * 6):
                scan(driver, clock, outputs)
            doubts = {doubt.tag: doubt.kind for doubt in driver.links()["plc"].doubts}
    assert (report.ok, list(report.unverified)) == (True, ["feed"])
    assert doubts == {"feed": "unverified", "side1": "ignored", "heater": "limited"}


def test_libmodbus_with_one_connection_a_dead_unit_and_an_ignored_heater(rig, tmp_path, clock):
    behaviours = ("dead_unit=2", "ignores_heater=1")
    with libmodbus_server("modbus_device", "tcp", free_port(), *behaviours) as port:
        keys = {"port": int(port), "timeout_s": QUICK_S}
        tags = {
            "live": {*rig.sensors, *rig.actuators} - {"T02", "T06"},
            "dead": {"T02"},
            "third": {"T06"},
        }
        devices = {
            n: device("modbus_tcp", t, unit=u, **keys) for u, (n, t) in enumerate(tags.items(), 1)
        }
        del devices["dead"]["watchdog"], devices["third"]["watchdog"]
        rig = wired(tmp_path, **devices)
        with closing(open_driver(rig, clock)) as driver:
            for _ in range(4):
                readings = scan(driver, clock, rig.nominal_outputs)
                assert [tag for tag, reading in readings.items() if reading.reason] == ["T02"]
            assert [doubt[:2] for doubt in driver.links()["live"].doubts] == [("heater", "ignored")]


@posix_only
@pytest.mark.parametrize("protocol", ["modbus_rtu", "modbus_tcp"])
@pytest.mark.parametrize("dies_later", [False, True])
def test_an_echo_never_confirms_a_write_to_a_dead_module(tmp_path, clock, protocol, dies_later):
    heater = {"table": "holding", "address": 0, "type": "uint16", "scale": 0.001}
    module = device(protocol, timeout_s=0.05, watchdog={"style": "any_write"}, unit=2)
    module |= {"channels": {"heater": heater}, "heartbeat": None}
    rig = wired(tmp_path, module=module, others=others({"heater"}))
    bench = Bench(rig, clock)
    bench.faults = {} if dies_later else {"module": "link_down"}
    with serve(rig, bench, behaviours=["module:echo"]), closing(open_driver(rig, clock)) as driver:
        if dies_later:
            scan_until_up(driver, clock, rig.nominal_outputs)
            bench.faults["module"] = "link_down"
        for _ in range(2):
            scan(driver, clock, rig.nominal_outputs)
            assert not driver.links()["module"].up


@posix_only
def test_a_wrong_key_overrides_and_is_named(tmp_path, clock):
    rig = wired(tmp_path, plc=device("modbus_rtu"))
    denying = override_rig(rig, {"devices.plc.echo": False})
    with serve(rig, Bench(rig, clock), behaviours=["echo"]):
        [finding] = inspect_rig(denying, clock)["plc"].findings
        with closing(open_driver(denying, clock)) as driver:
            scan(driver, clock, rig.safe_outputs)
            assert driver.links()["plc"].reason == finding.message
    assert "echoes, but `echo` is false" in finding.message


def gateway(rig, directory, dead_tags):
    """Three units at one address. The second has these sensors, and nothing else."""
    devices = spread(rig, "modbus_tcp", "modbus_tcp")
    devices["d3"] = devices.pop("d2") | {"unit": 3}
    devices["d2"] = device("modbus_tcp", dead_tags, unit=2, watchdog=None)
    for name, table in devices.items():
        table |= {"port": devices["d1"]["port"], "timeout_s": 0.2}
        if name != "d2":
            table["channels"] = {t: c for t, c in table["channels"].items() if t not in dead_tags}
    return wired(directory, **{name: devices[name] for name in sorted(devices)})


def test_a_gateway_that_waits_for_a_dead_unit_costs_only_that_unit_s_tags(rig, tmp_path, clock):
    rig = gateway(rig, tmp_path, {"T02"})
    bench = Bench(rig, clock)
    with (
        serve(rig, bench, behaviours=["one_connection", "d2:dead=0.45"]),
        closing(open_driver(rig, clock)) as driver,
    ):
        while driver.sessions["d2"].line.held_up_at < 0:
            readings = scan(driver, clock, rig.nominal_outputs)
            assert [tag for tag, reading in readings.items() if reading.reason] == ["T02"]
            assert [link.up for link in driver.links().values()] == [True, False, True]
            assert clock.monotonic() < 60
        # A try between scans has held the others up, so the next is left for a while.
        requests = driver.sessions["d2"].request_count
        for _ in range(10):
            scan(driver, clock, rig.nominal_outputs)
        assert driver.sessions["d2"].request_count == requests
    assert len(bench.feeds) == 2 * clock.monotonic()


def test_units_that_die_together_cost_one_time_out_each(rig, tmp_path, clock):
    main = device("modbus_tcp", {*rig.sensors, *rig.actuators} - {"T02", "T06", "T09"})
    keys = {"port": main["port"], "timeout_s": QUICK_S, "watchdog": None}
    tags = enumerate(["T02", "T06", "T09"], 2)
    rig = wired(
        tmp_path, plc=main, **{t: device("modbus_tcp", {t}, unit=n, **keys) for n, t in tags}
    )
    with on_bench(rig, clock) as (bench, driver):
        scan_until_up(driver, clock, rig.nominal_outputs)
        bench.faults |= {"T02": "link_down", "T06": "link_down"}
        began_s = time.monotonic()
        readings = scan(driver, clock, rig.nominal_outputs)
        assert time.monotonic() - began_s < 1.2  # the wait for a busy gateway is 1.6 s
    assert [tag for tag, reading in readings.items() if reading.reason] == ["T02", "T06"]


def test_no_scan_waits_for_a_dead_unit_and_it_is_picked_up_again(rig, tmp_path, clock):
    rig = gateway(rig, tmp_path, {"T02"})
    bench = Bench(rig, clock)
    with (
        serve(rig, bench, behaviours=["one_connection"]),
        closing(open_driver(rig, clock)) as driver,
    ):
        scan_until_up(driver, clock, rig.nominal_outputs)
        bench.faults["d2"] = "link_down"
        for _ in range(2):
            scan(driver, clock, rig.nominal_outputs)
        clock.sleep(1.0)
        requests = driver.sessions["d2"].request_count
        assert driver.read()["T02"].quality is Quality.STALE
        assert driver.sessions["d2"].request_count == requests
        driver.write(rig.nominal_outputs)
        for _ in range(6):
            scan(driver, clock, rig.nominal_outputs)
            assert [link.up for link in driver.links().values()] == [True, False, True]
        bench.faults.clear()
        while scan(driver, clock, rig.nominal_outputs)["T02"].quality is not Quality.GOOD:
            assert clock.monotonic() < 200
            time.sleep(0.01)


def test_a_device_that_is_switched_on_later_is_found_out_too(tmp_path, clock):
    rig = wired(tmp_path, plc=device("modbus_tcp", timeout_s=QUICK_S))
    behaviours = ["rtu_over_tcp", "read_limit=16", "silent_refusals"]
    with (
        closing(open_driver(rig, clock)) as driver,
        serve(rig, Bench(rig, clock), behaviours=behaviours),
    ):
        assert scan_until_up(driver, clock, rig.safe_outputs)["T65"].quality is Quality.GOOD


def test_so_is_one_that_has_only_outputs(tmp_path, clock):
    module = device("modbus_tcp", {"side1"}, timeout_s=QUICK_S, heartbeat=None, watchdog=None)
    rig = wired(tmp_path, module=module, others=others({"side1"}))
    bench, deadline = Bench(rig, clock), time.monotonic() + 20
    with (
        closing(open_driver(rig, clock)) as driver,
        serve(rig, bench, behaviours=["module:rtu_over_tcp"]),
    ):
        while not bench.held["side1"]:
            scan(driver, clock, rig.nominal_outputs)
            assert time.monotonic() < deadline


def test_a_refused_address_costs_only_its_own_tag(tmp_path, clock):
    rig = wired(tmp_path, plc=device("modbus_tcp"))
    holed = override_rig(rig, {"devices.plc.channels.T21.address": 50})
    with serve(holed, Bench(holed, clock)), closing(open_driver(rig, clock)) as driver:
        readings = scan_until_up(driver, clock, rig.safe_outputs)
        before = driver.sessions["plc"].request_count
        driver.read()
        assert driver.sessions["plc"].request_count - before == 4
        [finding] = inspect_rig(rig, clock)["plc"].findings
    assert [tag for tag, reading in readings.items() if reading.reason] == ["T21"]
    assert finding.message == f"T21: {readings['T21'].reason}"


@pytest.mark.parametrize("behaviour", ["write_only", "write_only=heater"])
def test_an_output_that_cannot_be_read_back_works_and_is_named(tmp_path, clock, behaviour):
    rig = wired(tmp_path, plc=device("modbus_tcp"))
    bench, tags = Bench(rig, clock), ["heater"] if "=" in behaviour else list(rig.actuators)
    with serve(rig, bench, behaviours=[behaviour]):
        report = inspect_rig(rig, clock)["plc"]
        with closing(open_driver(rig, clock)) as driver:
            for _ in range(5):
                scan(driver, clock, rig.nominal_outputs)
            link = driver.links()["plc"]
    assert (report.ok, [finding.cause for finding in report.findings]) == (
        True,
        ["unverified_output"],
    )
    assert list(report.unverified) == tags
    assert (link.up, [doubt[:2] for doubt in link.doubts]) == (
        True,
        [(t, "unverified") for t in tags],
    )
    assert bench.held == pytest.approx(rig.nominal_outputs)


def test_an_address_that_gets_no_answer_costs_only_its_own_tag_and_is_asked_again(
    tmp_path, clock, monkeypatch
):
    rig = wired(
        tmp_path,
        plc=device("modbus_tcp", {"T02", "heater", "feed"}, timeout_s=QUICK_S),
        others=others({"T02", "heater", "feed"}),
    )
    hidden = [2]

    def ignore(request, reply):
        start, count = struct.unpack(">HH", request[8:12])
        return b"" if request[7] == 3 and any(0 <= a - start < count for a in hidden) else reply

    def doubts():
        return {doubt.tag: doubt.kind for doubt in driver.links()["plc"].doubts}

    with tapped(rig, clock, ignore) as (bench, near), closing(open_driver(near, clock)) as driver:
        bench.set_output = lambda tag, value: None
        for _ in range(4):
            scan(driver, clock, rig.nominal_outputs)
        assert doubts() == {"feed": "unverified", "heater": "ignored"}
        hidden.clear()
        monkeypatch.setattr(driver.sessions["plc"]._reader, "_ask_again_at", 0.0)
        for _ in range(3):
            scan(driver, clock, rig.nominal_outputs)
        assert doubts() == {"feed": "ignored", "heater": "ignored"}


@pytest.mark.parametrize("protocol", ["modbus_tcp", "opcua"])
def test_an_output_that_reads_back_as_a_fault_is_not_taken_for_write_only(
    tmp_path, clock, protocol
):
    rig = wired(tmp_path, plc=device(protocol))
    with serve(rig, Bench(rig, clock), behaviours=["output_fault=heater"]):
        report = inspect_rig(rig, clock)["plc"]
        with closing(open_driver(rig, clock)) as driver:
            for _ in range(4):
                scan(driver, clock, rig.nominal_outputs)
            doubts = [doubt[:2] for doubt in driver.links()["plc"].doubts]
    assert (report.ok, doubts) == (False, [("heater", "ignored")])


def test_a_refused_write_is_named_by_the_run_and_by_a_check_that_may_write(tmp_path, clock):
    rig = wired(tmp_path, plc=device("modbus_tcp"))
    bench = Bench(rig, clock)
    with serve(rig, bench, behaviours=["read_only=feed"]):
        [finding] = inspect_rig(rig, clock, write=True)["plc"].findings
        with closing(open_driver(rig, clock)) as driver:
            scan(driver, clock, rig.nominal_outputs)
            assert driver.links()["plc"].reason in finding.message
        assert (bench.held["heater"] > 0, bench.held["feed"], bench.feeds) == (True, 0, [])
        [refusal] = inspect_rig(rig, clock, write=True)["plc"].findings
    assert (finding.cause, "holding 2 to 3" in finding.message) == ("write_failed", True)
    assert (refusal.cause, bench.held["heater"] > 0) == ("not_written", True)


@pytest.mark.parametrize("order", ["ABCD", "CDAB"])
def test_an_integer_written_in_halves_is_never_above_both_its_values(tmp_path, clock, order):
    table = device("modbus_tcp", write_functions=[6])
    table["channels"]["heater"] |= {"type": "int32", "scale": 2e-5, "order": order}
    rig = wired(tmp_path, plc=table)
    bench = Bench(rig, clock)
    with serve(rig, bench), closing(open_driver(rig, clock)) as driver:
        for kilowatts in (0, 1.3, 1.32, 1.3):
            scan(driver, clock, {"heater": kilowatts})
    assert max(value for _, tag, value in bench.sets if tag == "heater") == 1.32
    assert bench.held["heater"] == 1.3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("eco", "no behaviour 'eco'; choose from echo"),
        ("plk:echo", "no device 'plk'"),
        ("max_nodes", "needs a device on opcua"),
        ("holes=2", "takes no value"),
        ("read_limit=2.5", "positive whole number"),
        ("busy_code=256", "255 at most"),
        ("clamps=nan", "positive number"),
        ("write_functions=3", "some of 5, 6, 15 and 16"),
        ("ignores_writes=T02", "'T02' is no output"),
    ],
)
def test_a_wrong_behaviour_is_bad_input(rig, text, message):
    with pytest.raises(InputError, match=message):
        parse_behaviours(rig, [text])


def test_the_manual_names_every_behaviour():
    page = (ROOT / "docs" / "reference" / "device-behaviours.md").read_text(encoding="utf-8")
    assert [name for name in NAMES if f"`{name}" not in page] == []
