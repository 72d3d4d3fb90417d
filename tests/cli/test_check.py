import json
import math
import os
import re

import pytest

from kaibel.drivers.commissioning import inspect_rig
from kaibel.plant.clock import SystemClock, VirtualClock
from kaibel.plant.rig import load_rig, override_rig, shipped_rig_text
from kaibel.sim.servers import serve
from tests.drivers.bench import Bench, device, posix_only, rig_text, tapped, wired
from tests.drivers.test_examples import ROOT
from tests.support import free_port, kaibel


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


def test_check_lists_raw_and_scaled_values_and_sends_only_reads(rig, tmp_path):
    functions = set()

    def note(request, reply):
        functions.add(request[7])
        return reply

    with tapped(rig, SystemClock(), note) as (bench, near):
        write_rig(tmp_path, near.devices["plc"].port)
        well = kaibel("check", tmp_path)
        bench.values |= {"T06": math.nan, "level": math.nan, "T09": 300.0}
        ill = kaibel("check", tmp_path, "--json")
    assert functions == {3, 4}

    assert (well.returncode, well.stderr) == (0, "")
    assert re.search(r"T02 +input 0 +6219 +62.19 +°C", well.stdout)
    assert all(f"  {tag} " in well.stdout for tag in rig.devices["plc"].channels)

    report = json.loads(ill.stdout, parse_constant=pytest.fail)
    plc = report["devices"]["plc"]
    assert (ill.returncode, report["ok"]) == (1, False)
    assert [finding["cause"] for finding in plc["findings"]] == ["bad_value", "sensor_fault"]
    assert (plc["channels"]["T06"]["raw"], plc["channels"]["T06"]["value"]) == (32767, None)
    assert "out of range" in plc["channels"]["T09"]["problem"]


def test_an_unreachable_device_is_trouble_and_a_rig_without_devices_is_bad_input(tmp_path):
    write_rig(tmp_path, free_port())
    done = kaibel("check", tmp_path)
    assert done.returncode == 1
    assert "trouble: cannot connect to 127.0.0.1" in done.stdout
    (tmp_path / "rig.toml").write_text(rig_text(), encoding="utf-8")
    done = kaibel("check", tmp_path)
    assert done.returncode == 2
    assert "has no I/O map" in done.stderr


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


def test_a_wrong_table_is_named(rig):
    changes = {"channels.T65.table": "holding"}
    assert 'T65 would be plausible with table = "input"' in findings(rig, changes)["wrong_table"]


@pytest.mark.parametrize("protocol", ["modbus_tcp", pytest.param("modbus_rtu", marks=posix_only)])
def test_a_wrong_unit_id_is_named(tmp_path, protocol):
    true = wired(tmp_path, plc=device(protocol, timeout_s=1.0))
    assert "unit 1 answers" in findings(true, {"unit": 7})["wrong_unit"]


def test_a_silent_device_and_a_stopped_program_are_told_apart(rig):
    silent = findings(rig, {"timeout_s": 0.05}, lambda b: b.faults.update(plc="link_down"))
    stopped = findings(rig, None, lambda b: b.faults.update(plc="program_stopped"))
    assert (list(silent), list(stopped)) == (["no_answer"], ["program_stopped"])


def test_a_waived_watchdog_is_still_pointed_out(rig):
    waived = override_rig(rig, {"devices.plc.watchdog": None, "safety.waived.watchdog": "relay"})
    assert "feed, heater would stay on" in findings(waived)["no_watchdog"]


def test_certificates_are_made_and_a_server_is_pinned_only_by_its_fingerprint(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("KAIBEL_PLC_PASSWORD", "example")
    example = (ROOT / "examples/io/siemens-plc.toml").read_text(encoding="utf-8")
    text = rig_text(example.replace(':4840"', f':{free_port()}"\ntimeout_s = 5'))
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    rig = load_rig(tmp_path)
    pinned, key = tmp_path / "certificates/plc.der", tmp_path / "certificates/kaibel-key.pem"
    bench = Bench(rig, SystemClock())
    with serve(rig, bench):
        pinned.unlink()
        shown = kaibel("certificates", tmp_path, "--trust", "00" * 32)
        assert (shown.returncode, pinned.exists()) == (1, False)
        first_key = key.read_bytes()
        fingerprint = bytes.fromhex(re.search(r"SHA-1 +(\w+)", shown.stdout)[1]).hex(":").upper()
        assert kaibel("certificates", tmp_path, "--trust", fingerprint).returncode == 0
        checked = kaibel("check", tmp_path)
    assert (checked.returncode, checked.stderr) == (0, "")
    assert (bench.sets, bench.feeds) == ([], [])
    assert key.read_bytes() == first_key
    assert os.name != "posix" or key.stat().st_mode & 0o077 == 0
