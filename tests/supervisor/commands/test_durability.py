"""A command is on disk before it is acknowledged, or the acknowledgement says that it is not."""

import errno
import os
import threading
from contextlib import closing

import pytest

from kaibel.client import Client, NotSavedWarning
from kaibel.history.store import open_history
from kaibel.plant.clock import VirtualClock
from kaibel.sim.driver import InProcessDriver
from kaibel.sim.rig import SimulatedRig
from kaibel.supervisor.commands import (
    AddNote,
    ResetTrip,
    SelectLoopSet,
    SetSetpoint,
    SetTuning,
    Stop,
)
from kaibel.supervisor.commands.purity_control import SetPurityControl
from kaibel.supervisor.settings import SettingsFile
from kaibel.supervisor.supervisor import Supervisor
from kaibel.testing import virtual_column
from kaibel.testing.bench import ENGINEER
from kaibel.testing.memory_recorder import MemoryRecorder
from tests.live_service import Command
from tests.supervisor.stepped import do, stepped

PERSISTENT = [
    SetSetpoint("side1", 89.0),
    SetTuning("side2", 0.02, 400),
    SelectLoopSet("c2"),
    SetPurityControl(limits={"D": 0.9}),
    ResetTrip(),
]


def no_space(_descriptor):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_an_acknowledgement_waits_for_the_settings_but_the_scan_does_not(
    rig, tmp_path, monkeypatch
):
    disk, fsync = threading.Event(), os.fsync

    def slow(descriptor):
        if threading.current_thread().name == "settings":
            assert disk.wait(60)
        fsync(descriptor)

    with stepped(rig, tmp_path) as (service, simulated):
        simulated.inject("estop", duration_s=2)
        for _ in range(4):
            service.pacer.request_scan()
        monkeypatch.setattr(os, "fsync", slow)
        outcomes = [do(service, command) for command in PERSISTENT]
        assert do(service, AddNote("after them")).recorded.result(60)
        assert not any(outcome.recorded.done() for outcome in outcomes)
        disk.set()
        assert all(outcome.recorded.result(60) for outcome in outcomes)
        saved = SettingsFile(tmp_path).loaded
        assert (saved.loop_set, len(saved.loops), saved.aim.limits["D"]) == ("c2", 2, 0.9)
        assert saved.trips == []


def test_on_a_full_disk_a_command_acts_and_the_client_is_told(rig, monkeypatch):
    with virtual_column(rig) as column, monkeypatch.context() as patch:
        patch.setattr(os, "fsync", no_space)
        for _ in range(2):  # the same value again is no more saved than before
            with pytest.warns(NotSavedWarning, match="could not be saved"):
                column.set_setpoint("side1", 89.0)
        with pytest.warns(NotSavedWarning):
            column.shut_down()
        assert column.state().loops["side1"].setpoint == 89.0
        stop = column.supervisor.submit(Stop(), ENGINEER)
        column.supervisor.scan()
        assert stop.result(0).accepted
        assert set(column.simulated.outputs().values()) == {0}


def test_a_save_function_may_return_nothing(rig):
    clock, saved = VirtualClock(), []
    driver = InProcessDriver(SimulatedRig(rig, clock))
    supervisor = Supervisor(rig, driver, clock, recorder=MemoryRecorder(), save=saved.append)
    answer = supervisor.submit(PERSISTENT[0], ENGINEER)
    supervisor.scan()
    assert answer.result(0).recorded.result(0)
    assert saved[0].loops[0].setpoint == 89.0


def test_a_kill_just_after_the_acknowledgement_loses_nothing(rig, tmp_path):
    with Command("demo", "--port", 0, "--speed", 5, "--no-browser", "--data", tmp_path) as demo:
        with closing(Client(demo.wait_for(r"http://\S+#token=\S+"))) as client:
            client.set_setpoint("side1", 88.5)
            demo.process.kill()
        demo.process.wait()
    with stepped(rig, tmp_path) as (service, _):
        assert service.supervisor.snapshot.loops["side1"].setpoint == 88.5
    with open_history(rig, tmp_path) as history:
        assert [event.new for event in history.events(text="set_setpoint").events] == [88.5]
