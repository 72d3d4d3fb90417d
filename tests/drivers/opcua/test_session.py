import asyncio
import re
import select
import socket
import time
import tomllib
from contextlib import closing
from unittest.mock import AsyncMock

import pytest
from asyncua import ua
from asyncua.client.ua_client import UaClient, UASocketProtocol

from kaibel.drivers.commissioning.inspection import inspect_rig
from kaibel.drivers.field import open_driver
from kaibel.drivers.opcua.client import PlcClient
from kaibel.drivers.opcua.connection import Connection
from kaibel.drivers.opcua.security import create_identity
from kaibel.drivers.opcua.values import raw_of
from kaibel.drivers.session import NO_VALUE_YET
from kaibel.plant.clock import VirtualClock
from kaibel.plant.errors import InputError
from kaibel.plant.readings import Quality
from kaibel.plant.rig import override_rig
from kaibel.plant.rig.schema.io_map import OpcUaDevice
from kaibel.plant.rig.schema.io_points import Point
from kaibel.sim.servers import serve
from tests.cli.test_check import invoke
from tests.drivers.wiring import PATIENT_S, Bench, device, on_bench, scan, scan_until_up, wired


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    directory = tmp_path_factory.mktemp("rig")
    rig = wired(directory, plc=device("opcua", security="Aes256Sha256RsaPss"))
    create_identity(directory / "other.pem", directory / "other-key.pem", "other")
    bench = Bench(rig, VirtualClock())
    with serve(rig, bench, behaviours=["max_nodes=9"]):
        yield rig, bench


def plc_with(rig, **keys):
    return override_rig(rig, {f"devices.plc.{key}": value for key, value in keys.items()})


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"server_certificate": "other.pem"}, "not the one pinned in other.pem"),
        ({"password_env": "PATH"}, "refuses the user name or password"),
        ({"user": "guest"}, "refuses the user name or password"),
        ({"user": None, "password_env": None}, "refuses this login"),
        ({"security": "Basic256Sha256"}, "does not offer Basic256Sha256"),
        ({"namespace": "urn:typo"}, "no namespace urn:typo, only .*urn:bench"),
    ],
)
def test_a_refused_connection_says_why_and_writes_nothing(served, keys, reason):
    rig, bench = served
    bench.sets.clear()
    with closing(open_driver(plc_with(rig, **keys), bench.clock)) as driver:
        assert scan(driver, bench.clock, rig.safe_outputs)["T02"].quality is Quality.BAD
        assert re.search(reason, driver.links()["plc"].reason)
    assert not bench.sets


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"password_env": "KAIBEL_UNSET"}, "password_env: .* KAIBEL_UNSET is not set"),
        ({"certificate": "none.der"}, "certificate: cannot read .*kaibel certificates"),
        ({"server_certificate": "none.der"}, "server_certificate: cannot read"),
        ({"server_certificate": "rig.toml"}, "is no RSA certificate"),
        ({"private_key": "other.pem"}, "is no unencrypted RSA key"),
        ({"private_key": "other-key.pem"}, "is not the key of"),
    ],
)
def test_a_missing_secret_or_certificate_is_bad_input(served, clock, keys, message):
    with pytest.raises(InputError, match=message):
        open_driver(plc_with(served[0], **keys), clock)


def test_a_wrong_node_or_type_spoils_only_its_own_tag(served):
    rig, bench = served
    typos = {"channels.T02.node": "s=typo", "channels.T06.type": "int32"}
    with closing(open_driver(plc_with(rig, **typos), bench.clock)) as driver:
        readings = scan_until_up(driver, bench.clock, rig.safe_outputs)
    assert {tag: reading.reason for tag, reading in readings.items() if reading.reason} == {
        "T02": "the server reports BadNodeIdUnknown",
        "T06": "the node's type is int16, not int32",
    }


def test_a_limit_that_the_server_does_not_state_is_found_and_the_check_names_it(
    served, monkeypatch
):
    rig, bench = served
    [stated] = inspect_rig(rig, bench.clock)["plc"].adaptations
    assert stated.setting == "max_nodes = 9"
    monkeypatch.setattr(Connection, "_ask_limits", AsyncMock())
    with closing(open_driver(rig, bench.clock)) as driver:
        assert scan(driver, bench.clock, rig.safe_outputs)["T65"].quality is Quality.GOOD


def test_a_limit_that_shows_only_in_the_nodes_results_is_found(served, monkeypatch):
    rig, bench = served
    read, too_many = UaClient.read, ua.StatusCode(ua.StatusCodes.BadTooManyOperations)

    async def read_four(client, parameters):
        results = await read(client, parameters)
        return results[:4] + [ua.DataValue(StatusCode=too_many) for _ in results[4:]]

    monkeypatch.setattr(UaClient, "read", read_four)
    with closing(open_driver(rig, bench.clock)) as driver:
        assert {reading.quality for reading in driver.read().values()} == {Quality.GOOD}


@pytest.mark.parametrize(
    ("variant", "index", "raw"),
    [
        (ua.Variant([[1, 2], [3, 4]], ua.VariantType.Byte), 2, 3),
        (ua.Variant([1, None], ua.VariantType.Byte), 1, "the node does not hold a single number"),
        (ua.Variant(), None, NO_VALUE_YET),
    ],
)
def test_a_matrix_counts_row_by_row_and_an_empty_value_is_no_number(variant, index, raw):
    assert raw_of(Point(node="s=x", type="uint8", index=index), ua.DataValue(variant)) == raw


def test_counters_that_are_bytes_wrap_round(tmp_path, clock):
    table = device("opcua")
    table["heartbeat"]["type"] = table["watchdog"]["trigger"]["type"] = "uint8"
    rig = wired(tmp_path, plc=table)
    with on_bench(rig, clock) as (bench, driver):
        driver.devices["plc"]._feeds = 253
        for _ in range(4):
            scan(driver, clock, rig.nominal_outputs)
        assert (driver.links()["plc"].failures, len(bench.feeds)) == (0, 4)


def test_a_read_only_node_is_named_by_the_check_and_by_the_run(served):
    rig, bench = served
    swapped = plc_with(
        rig, **{"channels.heater.node": 's="DB"."level"', "channels.level.node": "s=x"}
    )
    findings = {f.cause: f.message for f in inspect_rig(swapped, bench.clock)["plc"].findings}
    assert findings["not_writable"] == "heater: the node is read-only"
    with closing(open_driver(swapped, bench.clock)) as driver:
        scan(driver, bench.clock, rig.safe_outputs)
        assert 'level": BadUserAccessDenied' in driver.links()["plc"].reason
    bench.held |= rig.safe_outputs


def test_browsing_gives_the_rig_file_s_own_lines(served, monkeypatch):
    rig, _ = served
    monkeypatch.setattr("kaibel.plant.rig.load_rig", lambda _: rig)
    done = invoke("discover", "plc", "--rig", "any")
    [found] = tomllib.loads(done.stdout)["devices"].values()
    assert (found["namespace"], found["user"]) == ("urn:bench", "kaibel")
    for tag, channel in rig.devices["plc"].channels.items():
        assert found["channels"][tag] == {"node": channel.node, "type": channel.type}


def test_a_refused_output_lets_the_others_through_and_starves_the_watchdog(served):
    rig, bench = served
    bench.feeds.clear()
    mistyped = plc_with(rig, **{"channels.heater.type": "float64"})
    with closing(open_driver(mistyped, bench.clock)) as driver:
        scan(driver, bench.clock, rig.nominal_outputs)
        assert 'heater": BadTypeMismatch' in driver.links()["plc"].reason
    assert (bench.held["heater"], bench.held["feed"], bench.feeds) == (0, 1, [])


def test_a_restart_that_moves_the_namespace_is_survived(tmp_path, clock):
    table = device("opcua", security="none")
    del table["user"], table["password_env"], table["server_certificate"]
    rig = wired(tmp_path, plc=table | {"timeout_s": 0.5})
    # The server registers this node's namespace first, which moves the others' index.
    moved = plc_with(rig, **{"channels.T02.node": "nsu=urn:newcomer;i=7"})
    with closing(open_driver(rig, clock)) as driver:
        for version in (rig, moved):
            assert scan(driver, clock, rig.safe_outputs)["T06"].quality is not Quality.GOOD
            bench = Bench(version, clock)
            with serve(version, bench):
                readings = scan_until_up(driver, clock, rig.nominal_outputs)
            assert readings["T06"].good_value == pytest.approx(bench.values["T06"], abs=0.006)
            assert bench.held == pytest.approx(rig.nominal_outputs)


def test_a_long_silence_costs_the_session_and_a_new_one_is_made(tmp_path, clock):
    rig = wired(tmp_path, plc=device("opcua", timeout_s=0.3))
    with on_bench(rig, clock) as (bench, driver):
        scan_until_up(driver, clock, rig.nominal_outputs)
        bench.faults["plc"] = "link_down"
        for _ in range(3):
            assert scan(driver, clock, rig.nominal_outputs)["T02"].quality is Quality.STALE
        assert "cannot connect" in driver.links()["plc"].reason
        bench.faults.clear()
        scan_until_up(driver, clock, rig.safe_outputs)
        assert bench.held == rig.safe_outputs


def test_a_connection_that_is_closed_before_the_handshake_fails_at_once():
    async def greet(listener):
        url = f"opc.tcp://127.0.0.1:{listener.getsockname()[1]}"
        client = PlcClient(OpcUaDevice(**device("opcua", url=url)), None, None)
        await client.connect_socket()
        closed = asyncio.Event()
        client.uaclient.protocol.on_connection_lost = lambda _: closed.set()
        listener.accept()[0].close()
        await closed.wait()
        await client.send_hello()

    with socket.create_server(("127.0.0.1", 0)) as listener, pytest.raises(ConnectionError):
        asyncio.run(greet(listener))


def test_a_reply_that_comes_just_as_its_time_runs_out_is_a_time_out(served, monkeypatch):
    rig, bench = served
    send = UASocketProtocol._send_request

    def send_and_stall(protocol, *args):
        """A busy computer: by the loop's next turn, both the reply and the deadline are due."""
        reply = send(protocol, *args)
        time.sleep(0.35)
        select.select([protocol.transport.get_extra_info("socket")], [], [], PATIENT_S)
        return reply

    with closing(open_driver(plc_with(rig, timeout_s=0.3), bench.clock)) as driver:
        scan_until_up(driver, bench.clock, rig.safe_outputs)
        with monkeypatch.context() as patch:
            patch.setattr(UASocketProtocol, "_send_request", send_and_stall)
            assert driver.read()["T02"].quality is Quality.STALE
        assert "no answer" in driver.links()["plc"].reason
        assert scan_until_up(driver, bench.clock, rig.safe_outputs)["T02"].quality is Quality.GOOD
