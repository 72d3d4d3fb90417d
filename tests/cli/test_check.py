import json
import math
import os
import re

import pytest
from typer.testing import CliRunner

from kaibel.cli import app
from kaibel.drivers.commissioning.inspection import inspect_rig
from kaibel.plant.clock import VirtualClock
from kaibel.plant.errors import InputError
from kaibel.plant.rig import load_rig, override_rig, shipped_rig_text
from kaibel.plant.rig import rig_text as text_of
from kaibel.sim.rig import SimulatedRig
from kaibel.sim.servers import serve
from tests.drivers.standard_nodes import cached_standard_nodes  # noqa: F401
from tests.drivers.test_examples import ROOT
from tests.drivers.wiring import (
    Bench,
    device,
    modbus_tap,
    posix_only,
    rig_text,
    tapped,
    wired,
    with_coils,
)
from tests.own_devices import own_rig
from tests.support import free_port


def invoke(*arguments):
    """In this process, which saves seconds of importing."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def findings(true, changes=None, spoil=lambda bench: None):
    """What the check finds when the rig file differs by `changes` from how the rig is wired."""
    bench = Bench(true, VirtualClock())
    spoil(bench)
    with serve(true, bench):
        changes = {f"devices.plc.{path}": value for path, value in (changes or {}).items()}
        report = inspect_rig(override_rig(true, changes), bench.clock)["plc"]
    assert (bench.sets, bench.feeds) == ([], [])
    assert report.ok == all(finding.severity == "warning" for finding in report.findings)
    return {finding.cause: finding.message for finding in report.findings}


@pytest.fixture
def rig(tmp_path):
    return wired(tmp_path, plc=device("modbus_tcp"))


def moved(rig, table, shift):
    points = rig.devices["plc"].points
    paths = {k: k[1:] if k.startswith(".") else f"channels.{k}" for k in points}
    return {f"{paths[k]}.address": p.address + shift for k, p in points.items() if p.table == table}


def write_rig(directory, port):
    text = shipped_rig_text().replace("port = 5020", f"port = {port}\ntimeout_s = 5")
    (directory / "rig.toml").write_text(text, encoding="utf-8")


def test_check_lists_raw_and_scaled_values_and_sends_only_reads(rig, tmp_path, monkeypatch):
    functions = set()

    def note(request, reply):
        functions.add(request[7])
        return reply

    clock = VirtualClock()
    monkeypatch.setattr("kaibel.plant.clock.SystemClock", lambda: clock)
    with tapped(rig, clock, note) as (bench, near):
        write_rig(tmp_path, near.devices["plc"].port)
        well = invoke("check", tmp_path)
        bench.values |= {"T06": math.nan, "level": math.nan, "T09": 300.0}
        ill = invoke("check", tmp_path, "--json", "--scans", 1)
    assert functions == {3, 4}

    assert (well.exit_code, "not tried: the writes" in well.stdout) == (0, True)
    assert re.search(r"T02 +input 0 +6219 +62.19 +°C", well.stdout)
    assert all(f"  {tag} " in well.stdout for tag in rig.devices["plc"].channels)

    assert "(reads: 1 in 0 ms; read-backs: 1 in 0 ms; writes, estimated: 2 in 0 ms)" in well.stdout

    report = json.loads(ill.stdout, parse_constant=pytest.fail)
    plc = report["devices"]["plc"]
    assert (ill.exit_code, report["ok"]) == (1, False)
    troubles = [each["cause"] for each in plc["findings"] if each["severity"] == "trouble"]
    assert troubles == ["bad_value", "sensor_fault"]
    assert (plc["channels"]["T06"]["raw"], plc["channels"]["T06"]["value"]) == (32767, None)
    assert "out of range" in plc["channels"]["T09"]["problem"]


def test_an_unreachable_device_is_trouble_and_a_rig_without_devices_is_bad_input(tmp_path):
    write_rig(tmp_path, free_port())
    done = invoke("check", tmp_path)
    assert done.exit_code == 1
    assert "trouble: cannot connect to 127.0.0.1" in done.stdout
    (tmp_path / "rig.toml").write_text(rig_text(), encoding="utf-8")
    with pytest.raises(InputError, match="has no I/O map"):
        invoke("check", tmp_path)


@pytest.mark.parametrize(("order", "cause"), [("CDAB", "swapped_words"), ("DCBA", "swapped_bytes")])
def test_a_wrong_order_is_named_even_where_it_gives_a_believable_zero(rig, order, cause):
    true = override_rig(rig, {"devices.plc.channels.level.order": order})
    found = findings(true, {"channels.level.order": "ABCD"}, lambda b: b.values.update(level=78.3))
    assert found.keys() == {cause, "bad_value"}
    assert f'level would be plausible with order = "{order}"' in found[cause]


@pytest.mark.parametrize(("shift", "cause"), [(1, "off_by_one"), (30001, "manual_address")])
def test_addresses_taken_from_a_manual_are_named(rig, shift, cause):
    found = findings(rig, moved(rig, "input", shift))
    assert f"the input addresses read plausibly {shift} lower" in found[cause]
    assert "swapped_words" not in found


def test_a_swapped_value_that_is_plausible_by_chance_is_named_with_its_like(rig):
    floats = {
        f"channels.{tag}": {"table": "input", "address": 100 + 2 * n, "type": "float32"}
        for n, tag in enumerate(["T47", "T50", "T53", "T55"])
    }
    swapped = {f"devices.plc.{k}": v | {"order": "CDAB"} for k, v in floats.items()}
    values = {"T47": 94.16, "T50": 96.87, "T53": 97.37, "T55": 98.28}
    found = findings(override_rig(rig, swapped), floats, lambda b: b.values.update(values))
    assert "T47, T50, T53, T55" in found["swapped_words"]


@pytest.mark.parametrize(
    ("scale", "factor", "causes"),
    [(0.001, 10, {"unlikely_value"}), (1, 0.01, {"unlikely_value", "bad_value", "would_trip"})],
)
def test_a_wrong_scale_is_named(rig, scale, factor, causes):
    changes = {f"channels.{tag}.scale": scale for tag in rig.temperature_stages}
    found = findings(rig, changes, lambda b: b.values.update(dict.fromkeys(["T02", "T06"], 21.0)))
    assert found.keys() == causes
    assert f"{factor} times the `scale`" in found["unlikely_value"]


def test_a_cold_column_is_no_cause_for_a_warning(rig):
    cold = dict.fromkeys(rig.temperature_stages, 15.0)
    assert findings(rig, None, lambda bench: bench.values.update(cold)) == {}


def test_what_would_trip_at_the_start_is_pointed_out(rig):
    assert "`invert`" in findings(rig, {"channels.estop.invert": False})["would_trip"]
    assert "below 20 %" in findings(rig, None, lambda b: b.values.update(level=3))["would_trip"]


def test_a_slow_watchdog_and_a_slow_link_are_pointed_out(rig):
    assert "30 s" in findings(rig, {"watchdog.timeout_s": 30})["slow_watchdog"]
    clock = VirtualClock()

    def dawdle(request, reply):
        clock.sleep(0.4)
        return reply

    with tapped(rig, clock, dawdle) as (_, slow):
        (finding,) = inspect_rig(slow, clock)["plc"].findings
        hasty = override_rig(slow, {"control.scan_s": 0.5, "devices.plc.watchdog.timeout_s": 1.1})
        report = inspect_rig(hasty, clock)["plc"]
    assert (finding.severity, finding.cause) == ("warning", "slow_link")
    assert [finding.cause for finding in report.findings] == ["too_slow"]
    assert report.budget.line_s == pytest.approx(4 * 0.4)


@pytest.mark.parametrize(
    ("delay_s", "behaviours", "reading", "writing"),
    [
        (0.15, [], "slow_link", "slow_link"),
        (0.25, [], "too_slow", "too_slow"),
        (0.15, ["write_functions=5,16"], "slow_link", "too_slow"),
    ],
)
def test_the_edges_of_pulsed_coils_count_in_the_time_budget(
    tmp_path, delay_s, behaviours, reading, writing
):
    rig, clock = wired(tmp_path, plc=with_coils(device("modbus_tcp"))), VirtualClock()

    def dawdle(request, reply):
        clock.sleep(delay_s)
        return reply

    with (
        serve(rig, Bench(rig, clock), behaviours=behaviours),
        modbus_tap(rig.devices["plc"].port, dawdle) as port,
    ):
        slow = override_rig(rig, {"devices.plc.port": port})
        reports = [inspect_rig(slow, clock, write=write)["plc"] for write in (False, True)]
    assert [[f.cause for f in report.findings] for report in reports] == [[reading], [writing]]


@pytest.mark.parametrize(("timeout_s", "causes"), [(1.4, []), (2.0, ["long_timeout"])])
def test_a_time_out_that_would_let_a_dead_module_trip_the_rig_is_pointed_out(
    rig, tmp_path, timeout_s, causes
):
    main = device("modbus_tcp", {*rig.sensors, *rig.actuators} - {"T02"})
    module = device("modbus_tcp", {"T02"}, watchdog=None, timeout_s=timeout_s)
    rig, clock = wired(tmp_path, plc=main, module=module), VirtualClock()
    with serve(rig, Bench(rig, clock)):
        reports = inspect_rig(rig, clock)
    assert [f.cause for report in reports.values() for f in report.findings] == causes


def test_a_reply_that_is_slower_than_the_time_out_is_named(rig):
    keys = {"timeout_s": 0.1, "framing": "tcp", "connect_pause_s": 0.0}
    found = findings(rig, keys, lambda bench: bench.faults.update(plc="slow_link"))
    assert "set timeout_s = " in found["slow_reply"]


def test_an_output_far_from_the_others_that_cannot_be_read_is_taken_for_a_mistake(rig):
    assert "heater: refused" in findings(rig, {"channels.heater.address": 400})["bad_value"]


def test_a_wrong_table_is_named(rig):
    changes = {"channels.T65.table": "holding"}
    assert 'T65 would be plausible with table = "input"' in findings(rig, changes)["wrong_table"]


@pytest.mark.parametrize("protocol", ["modbus_tcp", pytest.param("modbus_rtu", marks=posix_only)])
def test_a_wrong_unit_id_is_named(tmp_path, protocol, monkeypatch):
    monkeypatch.setattr("kaibel.drivers.commissioning.inspection._SLOWEST_REPLY_S", 0.1)
    true = wired(tmp_path, plc=device(protocol, timeout_s=0.3))
    assert "unit 1 answers" in findings(true, {"unit": 7})["wrong_unit"]


def test_a_unit_behind_a_gateway_is_found_beyond_the_neighbours(rig):
    true = override_rig(rig, {"devices.plc.unit": 12})
    assert "unit 12 answers" in findings(true, {"unit": 1})["wrong_unit"]


def test_a_silent_device_and_a_stopped_program_are_told_apart(rig, monkeypatch):
    monkeypatch.setattr("kaibel.drivers.commissioning.inspection._SLOWEST_REPLY_S", 0.1)
    keys = {"timeout_s": 0.05, "connect_pause_s": 0.0}
    silent = findings(rig, keys, lambda b: b.faults.update(plc="link_down"))
    stopped = findings(rig, None, lambda b: b.faults.update(plc="program_stopped"))
    assert (list(silent), list(stopped)) == (["no_answer"], ["program_stopped"])
    assert "set connect_pause_s" in silent["no_answer"]


def test_one_lost_reply_fails_the_check_no_more_than_it_would_the_run(rig):
    clock, hasty = VirtualClock(), {"devices.plc.timeout_s": 0.3}
    replies = []

    def lose_the_first_after_the_rehearsal(_, reply):
        replies.append(reply)
        return b"" if len(replies) == 7 else reply

    with tapped(rig, clock, lose_the_first_after_the_rehearsal, hasty) as (_, near):
        assert inspect_rig(near, clock)["plc"].findings == []


def test_a_waived_watchdog_is_still_pointed_out(rig):
    waived = override_rig(rig, {"devices.plc.watchdog": None, "safety.waived.watchdog": "relay"})
    assert "feed, heater would stay on" in findings(waived)["no_watchdog"]


def test_a_safe_value_that_is_not_zero_and_a_lost_protection_are_pointed_out(tmp_path, monkeypatch):
    changes = {"devices.plc.port": free_port(), "safety.waived.heater_check": "Thermostat"}
    rig = override_rig(own_rig(), changes)
    (tmp_path / "rig.toml").write_text(text_of(rig), encoding="utf-8")
    clock = VirtualClock()
    monkeypatch.setattr("kaibel.plant.clock.SystemClock", lambda: clock)
    with serve(rig, SimulatedRig(rig, clock, cold=True)):
        shown = invoke("check", tmp_path / "rig.toml").stdout
    assert re.findall(r"(\S+) is safe at .* raw (\d+)", shown) == [
        ("FV-301", "1000"),
        ("TC-302", "150"),
    ]
    assert "warning: A heater that is stuck on or off goes unnoticed (waived: Thermostat)" in shown


def test_certificates_are_made_and_a_server_is_pinned_only_by_its_fingerprint(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("KAIBEL_PLC_PASSWORD", "example")
    example = (ROOT / "examples/io/siemens-plc.toml").read_text(encoding="utf-8")
    text = rig_text(example.replace(':4840"', f':{free_port()}"\ntimeout_s = 5'))
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    rig = load_rig(tmp_path)
    pinned, key = tmp_path / "certificates/plc.der", tmp_path / "certificates/kaibel-key.pem"
    bench = Bench(rig, VirtualClock())
    monkeypatch.setattr("kaibel.plant.clock.SystemClock", lambda: bench.clock)
    with serve(rig, bench):
        pinned.unlink()
        shown = invoke("certificates", tmp_path, "--trust", "00" * 32)
        assert (shown.exit_code, pinned.exists()) == (1, False)
        first_key = key.read_bytes()
        fingerprint = bytes.fromhex(re.search(r"SHA-1 +(\w+)", shown.stdout)[1]).hex(":").upper()
        assert invoke("certificates", tmp_path, "--trust", fingerprint).exit_code == 0
        checked = invoke("check", tmp_path)
    assert checked.exit_code == 0
    assert (bench.sets, bench.feeds) == ([], [])
    assert key.read_bytes() == first_key
    assert os.name != "posix" or key.stat().st_mode & 0o077 == 0
