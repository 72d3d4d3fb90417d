import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from kaibel.plant.clock import PacedClock
from kaibel.plant.errors import InputError
from kaibel.plant.rig import override_rig
from kaibel.sim.driver import InProcessDriver
from kaibel.sim.rig import SimulatedRig
from kaibel.supervisor.commands import (
    AddNote,
    SelectLoopSet,
    SetMode,
    SetOutput,
    SetSetpoint,
    SetTuning,
)
from kaibel.supervisor.service import supervise
from kaibel.testing.bench import ENGINEER
from tests.support import free_port, wait_until


@pytest.fixture
def rig(rig):
    """With an address of its own, since one supervisor may hold an address."""
    return override_rig(rig, {"devices.plc.port": free_port()})


@contextmanager
def running(rig, directory):
    simulated = SimulatedRig(rig, PacedClock(datetime.now(UTC), speed=50))
    driver = InProcessDriver(simulated)
    with supervise(rig, simulated.clock, directory, connect=lambda *_: driver) as service:
        yield service, simulated


def do(service, command):
    outcome = service.supervisor.submit(command, ENGINEER).result(20)
    assert outcome.accepted, outcome.message
    return outcome


def alarms(service):
    return [alarm.name for alarm in service.supervisor.snapshot.alarms]


def test_a_start_is_safe_and_keeps_setpoints_tunings_and_trips(rig, tmp_path):
    with running(rig, tmp_path) as (service, simulated):
        assert set(simulated.outputs().values()) == {0}
        do(service, SetSetpoint("side1", 89.0))
        do(service, SetSetpoint("bottoms", 60.0))
        do(service, SelectLoopSet("c2"))
        do(service, SetTuning("side2", 0.02, 400))
        do(service, SetMode("side2", "auto"))
        simulated.inject("cooling_lost")
        wait_until(lambda: service.supervisor.snapshot.plant_state == "tripped")

    with running(rig, tmp_path) as (service, simulated):
        snapshot = service.supervisor.snapshot
        assert (snapshot.loop_set, snapshot.plant_state) == ("c2", "tripped")
        assert alarms(service) == ["cooling_lost"]
        side2 = snapshot.loops["side2"]
        assert (side2.mode, side2.gain, side2.integral_time_s) == ("manual", 0.02, 400)
        assert snapshot.loops["bottoms"].setpoint == 60.0
        do(service, SelectLoopSet("c3"))
        assert service.supervisor.snapshot.loops["side1"].setpoint == 89.0

    with running(override_rig(rig, {"control.sets.c3.side1.setpoint": 87.0}), tmp_path) as (
        service,
        _,
    ):
        assert service.supervisor.snapshot.loops["side1"].setpoint == 87.0


def test_an_exception_ends_with_outputs_off_and_the_next_start_says_so(rig, tmp_path):
    def crash():
        with running(rig, tmp_path) as (service, simulated):
            do(service, SetOutput("heater", 2.0))
            raise ZeroDivisionError(service, simulated)

    with pytest.raises(ZeroDivisionError) as caught:
        crash()
    service, simulated = caught.value.args
    assert (simulated.outputs()["heater"], service.pacer.not_confirmed_off) == (0, [])
    assert not service.pacer.is_fresh
    with running(rig, tmp_path) as (service, _):
        assert alarms(service) == ["system.interrupted"]


def test_tags_estimates_and_commands_reach_the_database(rig, tmp_path):
    with running(rig, tmp_path) as (service, _):
        do(service, SetOutput("heater", 2.7))
        assert do(service, AddNote("<b>sample 7</b>")).recorded.result(20)
        wait_until(lambda: service.history.profile())
        wait_until(lambda: service.history.events(text="<b>sample").events)
        assert {"T02", "heater", "purity_D", "side1_setpoint"} <= set(service.history.tags())
        assert service.pacer.timing().missed == 0


def test_a_second_supervisor_is_refused_even_with_other_data(rig, tmp_path):
    with running(rig, tmp_path / "a"):
        with (
            pytest.raises(InputError, match="already running on plc"),
            running(rig, tmp_path / "b"),
        ):
            pass
        other = override_rig(rig, {"devices.plc.port": free_port()})
        with pytest.raises(InputError, match="data directory"), running(other, tmp_path / "a"):
            pass


def test_damaged_settings_are_named_and_left_alone(rig, tmp_path):
    (tmp_path / "settings.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match=r"settings\.json: format"), running(rig, tmp_path):
        pass
    assert (tmp_path / "settings.json").read_text() == '{"format": 2}'


@pytest.fixture
def hook(monkeypatch):
    """A webhook that fails its first post."""
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(500 if len(posts) == 1 else 204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("HOOK", f"http://127.0.0.1:{server.server_port}/secret")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield posts
        server.shutdown()


def test_an_urgent_alarm_is_posted_until_the_webhook_takes_it(rig, tmp_path, hook):
    with running(override_rig(rig, {"notify.webhook_env": "HOOK"}), tmp_path) as (
        service,
        simulated,
    ):
        simulated.inject("open_wire", "T02")
        wait_until(lambda: "sensor_lost.T02" in alarms(service))
        simulated.inject("estop")
        wait_until(lambda: "system.webhook" in alarms(service))
        assert "secret" not in str(service.supervisor.snapshot.alarms)
        wait_until(lambda: len(hook) == 2)
    assert [(post["alarm"], post["priority"]) for post in hook] == [
        ("emergency_stop", "critical")
    ] * 2


def test_a_webhook_without_its_url_is_refused_at_the_start(rig, tmp_path):
    changed = override_rig(rig, {"notify.webhook_env": "NO_SUCH_VARIABLE"})
    with pytest.raises(InputError, match="NO_SUCH_VARIABLE"), running(changed, tmp_path):
        pass
