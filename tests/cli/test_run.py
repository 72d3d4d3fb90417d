"""`kaibel init`, `sim`, `check` and `run` as real processes, and the ways in which they end."""

import asyncio
import csv
import io
import os
import signal
import ssl
import threading
import time
from contextlib import closing, contextmanager, suppress
from datetime import datetime

import httpx
import pytest
import typer
from asyncua import Client

from kaibel.api.server import Listener
from kaibel.cli.common.serving import run_until_stopped
from kaibel.plant.errors import InputError
from kaibel.plant.rig import load_rig, override_rig
from tests.cli.processes import (
    READY,
    heat,
    held,
    on_a_free_port,
    seconds_until_off,
    state_when,
    supervising,
    write_tls_files,
)
from tests.live_service import Command, http_client, live_demo
from tests.support import free_port, kaibel

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "TZ": "Europe/Oslo"}
PASSWORD = "blåbær og fløte"

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def rig_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("lab") / "pilot hall" / "rig.toml"
    assert kaibel("init", path.parent).returncode == 0
    path.write_text(on_a_free_port(path.read_text(encoding="utf-8")), encoding="utf-8")
    with Command("sim", path) as sim:
        sim.wait_for(READY)
        yield path
        sim.process.terminate()
        assert sim.wait() == 0 or os.name != "posix"


def variant(rig_file, name, server=""):
    """The same devices, with a data directory of its own."""
    text = rig_file.read_text(encoding="utf-8").replace('"data"', f'"{name}"')
    path = rig_file.with_stem(name)
    path.write_text(text.replace("[server]\n", f"[server]\n{server}"), encoding="utf-8")
    return path


def test_init_never_replaces_a_rig_file(rig_file, run_main):
    before, again = rig_file.read_bytes(), run_main("init", rig_file.parent)
    assert (again.returncode, rig_file.read_bytes()) == (2, before)
    assert "exists already" in again.stderr


@pytest.fixture(scope="class")
def secure(rig_file):
    write_tls_files(rig_file.with_name("tls.pem"), rig_file.with_name("key.pem"))
    keys = f'tls_certificate = "tls.pem"\ntls_key = "key.pem"\nopcua.port = {free_port()}\n'
    return variant(rig_file, "secure", keys)


@pytest.fixture(scope="class")
def trust(secure):
    return ssl.create_default_context(cafile=secure.with_name("tls.pem"))


@pytest.fixture(scope="class")
def api(secure, trust):
    with supervising(secure, env=ASCII_LOCALE, verify=trust) as (run, api):
        yield api
        assert "Traceback" not in run.output


class TestOverTlsInAnAsciiLocale:
    """These share one supervisor, which has ended before the tests below start theirs."""

    def test_the_contract_holds_from_request_to_device(self, api, secure):
        state = state_when(api, lambda state: state["tags"]["T65"]["quality"] == "good")
        assert 100 < state["tags"]["T65"]["value"] < 125
        assert {loop["mode"] for loop in state["loops"].values()} == {"manual"}
        assert datetime.fromisoformat(state["time"]).utcoffset() is not None
        assert not any(held(secure).values())  # the simulator began with everything on
        heat(api, 1.5)
        assert held(secure)["heater"] == 1.5
        assert api.get("/api/me").json()["role"] == "engineer"

    def test_nothing_is_served_in_the_clear(self, api):
        assert api.base_url.scheme == "https"
        plain = http_client(api.base_url.copy_with(scheme="http"))
        with plain, pytest.raises(httpx.TransportError):
            plain.get("/health")

    def test_the_opcua_server_answers_with_the_certificate_in_the_data(self, api, secure):
        client = Client(f"opc.tcp://127.0.0.1:{load_rig(secure).server.opcua.port}", timeout=30)
        endpoints = asyncio.run(client.connect_and_get_server_endpoints())
        ours = (secure.parent / "secure/opcua/server.der").read_bytes()
        assert {endpoint.ServerCertificate for endpoint in endpoints} == {ours}

    def test_degrees_and_notes_survive(self, api):
        assert api.get("/api/state").json()["tags"]["T65"]["unit"] == "°C"
        assert api.post("/api/notes", json={"text": "78 °C på toppen"}).json()["recorded"]
        state_when(api, lambda _: "78 °C på toppen" in api.get("/api/history/events/export").text)

    def test_check_prints_what_the_locale_can_and_sees_the_supervisor(self, api, secure):
        with Command("check", secure, env=ASCII_LOCALE) as check:
            assert check.wait() == 0, check.output
        assert "T65" in check.output
        assert "a running supervisor is feeding the watchdog" in check.output

    def test_a_second_supervisor_is_refused_and_the_first_goes_on(self, api, rig_file, run_main):
        heat(api, 1.0)
        second = run_main("run", rig_file, "--port", api.base_url.port)
        assert second.returncode == 2
        assert "another supervisor is already running on plc" in second.stderr
        assert held(rig_file)["heater"] == 1.0

    def test_users_and_tokens_take_effect_at_once(self, api, secure, trust, run_main):
        added = kaibel("user", "add", "Åse", "--role", "operator", "--rig", secure, input=PASSWORD)
        assert added.returncode == 0, added.stderr
        session = api.post("/api/login", json={"name": "åse", "password": PASSWORD}).json()
        assert session["role"] == "operator"
        token = run_main("token", "create", "trends", "--role", "viewer", "--rig", secure).stdout
        with http_client(api.base_url, token.strip(), verify=trust) as viewer:
            assert viewer.get("/metrics").status_code == 200
            assert viewer.post("/api/stop").status_code == 403
            assert run_main("token", "revoke", "trends", "--rig", secure).returncode == 0
            assert viewer.get("/api/state").status_code == 401


@contextmanager
def full_pipe():
    """Like a terminal that somebody has paused."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writing, bytes(4096))
    os.set_blocking(writing, True)
    try:
        yield writing
    finally:
        os.close(reading)
        os.close(writing)


def tripped(state):
    return {each["name"] for each in state["interlocks"] if each["trip"]}


@posix_only
def test_a_kill_a_hang_and_a_termination_each_end_safe_and_lose_nothing(rig_file):
    """One story, because each start takes seconds and has the previous end to answer for."""
    rig_file = variant(rig_file, "crashes")
    with supervising(rig_file) as (run, api):
        api.put("/api/loops/bottoms/setpoint", json={"value": 55}).raise_for_status()
        tuning = {"gain": 2 * api.get("/api/state").json()["loops"]["bottoms"]["gain"]}
        tuning["integral_time_s"] = 321
        api.put("/api/loops/bottoms/tuning", json=tuning).raise_for_status()
        heat(api, 2.25)
        run.process.kill()
        killed_at = time.monotonic()
        assert seconds_until_off(rig_file, killed_at) < 5

    with full_pipe() as log, supervising(rig_file, stderr=log) as (run, api):
        state = api.get("/api/state").json()
        assert (tuning | {"setpoint": 55}).items() <= state["loops"]["bottoms"].items()
        assert any("interrupted" in alarm["message"] for alarm in state["alarms"])
        assert not any(held(rig_file).values())

        heat(api, 2.0)
        assert held(rig_file)["heater"] == 2.0
        run.process.send_signal(signal.SIGSTOP)
        assert seconds_until_off(rig_file, time.monotonic()) < 5
        run.process.send_signal(signal.SIGCONT)
        scan = state_when(api, tripped)["scan"]
        last = state_when(api, lambda state: state["scan"] >= scan + 3)
        run.process.kill()
        assert not any(held(rig_file).values())

    with supervising(rig_file) as (run, api):
        assert "Tripped since" in run.output
        run.wait_for(r"Rig: .*crashes\.toml")
        assert tripped(api.get("/api/state").json()) == tripped(last)
        heat(api, 1.0)
        assert held(rig_file)["heater"] == 1.0
        state_when(api, lambda _: "1.0" in api.get("/api/history/events/export").text)
        events = api.get("/api/history/events", params={"kind": "command"}).json()["events"]
        assert ("heater", 2.25, True) in [(e["target"], e["new"], e["accepted"]) for e in events]
        runs = api.get("/api/history").json()["runs"]
        assert [each["state"] for each in runs[1:]] == ["interrupted", "interrupted"]
        export = api.get("/api/history/export", params={"tag": "T65", "end": last["time"]})
        kept = list(csv.DictReader(io.StringIO(export.text)))[-1]
        lost = datetime.fromisoformat(last["time"]) - datetime.fromisoformat(kept["time"])
        assert lost.total_seconds() <= 2

        run.process.terminate()
        run.wait_for("Every output was read back as off")
        assert not any(held(rig_file).values())
        assert run.wait() == 0


def test_an_end_that_cannot_be_read_back_is_called_a_danger(tmp_path, capsys):
    stop = threading.Event()
    stop.set()
    with live_demo(tmp_path, speed=1, changes={"devices.plc.timeout_s": 0.1}) as demo:
        demo.simulation.inject("link_down", None, None, None)
        with pytest.raises(typer.Exit) as end:
            run_until_stopped(demo.service, [], stop)
    assert end.value.exit_code == 1
    assert "NOT CONFIRMED OFF: heater" in capsys.readouterr().err


def test_a_taken_port_and_wrong_tls_files_are_bad_input(rig, tmp_path):
    with closing(Listener(rig, "127.0.0.1", 0)) as first, pytest.raises(InputError, match="in use"):
        Listener(rig, "127.0.0.1", first.socket.getsockname()[1])
    certificate, key = tmp_path / "a.pem", tmp_path / "b-key.pem"
    rig = override_rig(rig, {"server": {"tls_certificate": str(certificate), "tls_key": str(key)}})
    with pytest.raises(InputError, match="tls_certificate: there is no file"):
        Listener(rig, "127.0.0.1", 0)
    write_tls_files(certificate, tmp_path / "a-key.pem")
    write_tls_files(tmp_path / "b.pem", key)
    with pytest.raises(InputError, match="its own unencrypted key"):
        Listener(rig, "127.0.0.1", 0)
