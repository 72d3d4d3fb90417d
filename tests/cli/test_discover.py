import json
import tomllib

import pytest

from kaibel.cli import discover
from kaibel.drivers.codec import to_words
from kaibel.drivers.commissioning.candidates import likeliest
from kaibel.plant.clock import VirtualClock
from kaibel.plant.errors import InputError
from kaibel.plant.rig.schema.io_points import Channel, Point
from kaibel.sim.servers import serve
from tests.cli.test_check import invoke
from tests.drivers.wiring import Bench, device, posix_only, tapped, wired
from tests.peers.tools import libmodbus_server
from tests.support import free_port


def test_it_prints_lines_for_the_rig_file_and_only_reads(tmp_path):
    table = device("modbus_tcp", unit=3)
    for tag in ("pressure", "level"):
        table["channels"][tag]["order"] = "CDAB"
    rig, functions = wired(tmp_path, plc=table), set()

    def note(request, reply):
        functions.add(request[7])
        return reply

    with tapped(rig, VirtualClock(), note) as (_, near):
        address = f"127.0.0.1:{near.devices['plc'].port}"
        done = invoke("discover", address, "--addresses", "0-0x20", "--timeout", 5)
    assert (done.exit_code, functions) == (0, {1, 2, 3, 4})
    [(name, found)] = tomllib.loads(done.stdout)["devices"].items()
    assert (name, found["unit"], found["port"]) == ("unit3", 3, near.devices["plc"].port)
    for tag in ("T02", "T65", "pressure", "level"):
        true = rig.devices["plc"].channels[tag]
        line = Channel(**found["channels"][f"input_{true.address}"])
        assert (line.type, line.order, line.scale) == (true.type, true.order, true.scale)
    assert "scale = 0.01 }  # 62.19" in done.stdout


@posix_only
def test_watching_names_the_warmed_sensor_before_the_counter(tmp_path, monkeypatch):
    rig = wired(tmp_path, plc=device("modbus_rtu"))
    bench, samples = Bench(rig, VirtualClock()), []

    def pass_time(_):
        samples.append(1)
        bench.clock.sleep(1)
        bench.values["T02"] += 0.05 * (-1) ** len(samples)
        bench.values["T09"] += 0.8 * (len(samples) > 3)
        if len(samples) > 7:
            raise KeyboardInterrupt

    monkeypatch.setattr(discover, "sleep", pass_time)
    options = [
        "--parity",
        "none",
        "--baud",
        115200,
        "--units",
        1,
        "--tables",
        "input",
        "--timeout",
        5,
    ]
    with serve(rig, bench, behaviours=["echo", "read_limit=9"]):
        done = invoke(
            "discover",
            f"modbus-rtu:{tmp_path / 'bus'}",
            *options,
            "--addresses",
            "0-29",
            "--watch",
            600,
            "--json",
        )
    [unit] = json.loads(done.stdout)["devices"]
    moved = [(each["channel"], each["from_the_start"]) for each in unit["moved"]]
    assert moved == [("input_2", False), ("input_29", True)]
    assert [each["setting"] for each in unit["adaptations"]] == ["echo = true"]


def test_replies_that_are_lost_now_and_then_do_not_end_the_search(tmp_path):
    rig = wired(tmp_path, {"devices.plc.channels.T02.address": 90}, plc=device("modbus_tcp"))
    options = ["--units", 1, "--tables", "input", "--addresses", "30-99", "--timeout", 5]

    def lose_some(request, reply):
        return reply[:8] + bytes([11]) if request[9] % 10 == 5 else reply

    with tapped(rig, VirtualClock(), lose_some) as (_, near):
        done = invoke("discover", f"127.0.0.1:{near.devices['plc'].port}", *options)
    assert list(tomllib.loads(done.stdout)["devices"]["unit1"]["channels"]) == ["input_90"]


def test_a_device_that_answers_to_any_unit_id_is_listed_once():
    with libmodbus_server("modbus_device", "tcp", free_port()) as port:
        done = invoke(
            "discover", f"modbus-tcp://127.0.0.1:{port}", "--tables", "input", "--timeout", 5
        )
    assert list(tomllib.loads(done.stdout)["devices"]) == ["unit1"]
    assert "any unit id" in done.stdout


@pytest.mark.parametrize("order", ["ABCD", "CDAB", "BADC", "DCBA"])
def test_the_word_order_of_a_row_of_thermometers_is_found(order):
    point = Point(table="input", address=0, type="float32", order=order)
    values = [21.37, 21.52, 20.98, 64.71, 78.3, 97.04]
    words = dict(enumerate(word for value in values for word in to_words(point, value)))
    found = likeliest("input", words)
    assert [candidate.value for candidate in found] == pytest.approx(values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["127.0.0.0/24"], "not the address of one device"),
        (["http://127.0.0.1"], "not the address of one device"),
        (["127.0.0.1:0"], "port: "),
        (["127.0.0.1:1", "--units", "3-1"], "--units: '3-1'"),
        (["127.0.0.1:1", "--addresses", "0-70000"], "from 0 to 65535"),
        (["127.0.0.1:1", "--tables", "inputs"], "--tables: choose from"),
        (["127.0.0.1:1", "--baud", "9600"], "baud: is no setting of modbus_tcp"),
        (["nothing", "--rig", "reference"], "has no device 'nothing', only plc"),
    ],
)
def test_a_wrong_address_or_option_is_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        invoke("discover", *arguments)


def test_a_closed_port_is_named():
    done = invoke("discover", f"127.0.0.1:{free_port()}")
    assert (done.exit_code, "cannot connect to 127.0.0.1" in done.stderr) == (1, True)
