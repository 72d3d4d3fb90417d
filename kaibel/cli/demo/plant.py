"""The demo's plant: a simulated rig behind Modbus TCP, and a supervisor warm-started on it."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from kaibel.cli.common.serving import DEMO_MARK
from kaibel.cli.demo.simulation import DemoSimulation
from kaibel.drivers.field import open_driver
from kaibel.history.store import open_history
from kaibel.plant.clock import PacedClock, SystemClock
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig, override_rig
from kaibel.sim.rig import SimulatedRig
from kaibel.sim.servers import serve
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands.warm_start import warm_start_commands
from kaibel.supervisor.instance_lock import instance_lock
from kaibel.supervisor.service import Service, supervise
from kaibel.supervisor.settings import SettingsFile
from kaibel.testing.isolation import isolate

DEMO = Actor("demo", "engineer")

_HOST = "127.0.0.1"
_WATCHDOG_SCANS = 2.5
_MAX_SPOOLED_TIME = timedelta(hours=1)
"""This exceeds the simulated time that the spool can hold before it reaches the database."""


def isolated(rig: Rig) -> Rig:
    """The same column, isolated from its devices, its database, its webhook and its servers."""
    return override_rig(isolate(rig), {"devices": {"plc": _device(rig)}})


@contextmanager
def demo_plant(rig: Rig, directory: Path, speed: float) -> Iterator[tuple[Service, DemoSimulation]]:
    """Runs an `isolated` rig from its operating point, with every loop in auto."""
    clock = PacedClock(_prepare(rig, directory), speed)
    simulated = SimulatedRig(rig, clock)
    first = [(command, DEMO) for command in warm_start_commands(rig, simulated.outputs())]
    with (
        serve(rig, simulated),
        supervise(rig, clock, directory, connect=open_driver, first_commands=first) as service,
    ):
        yield service, DemoSimulation(simulated, clock)


def _device(rig: Rig) -> dict[str, Any]:
    def register(table: str, number: int, kind: str = "float32") -> dict[str, Any]:
        return {"table": table, "address": 2 * number, "type": kind}

    switches = [tag for tag, sensor in rig.sensors.items() if sensor.kind == "switch"]
    analogue = [tag for tag in rig.sensors if tag not in switches]
    with socket.create_server((_HOST, 0)) as probe:
        port = probe.getsockname()[1]
    return {
        "protocol": "modbus_tcp",
        "host": _HOST,
        "port": port,
        "timeout_s": 1.0,  # a laptop that is busy opening a browser must not trip the column
        "heartbeat": register("input", len(analogue), "uint16"),
        "watchdog": {
            "style": "counter",
            "trigger": register("holding", len(rig.safe_outputs), "uint16"),
            "timeout_s": _WATCHDOG_SCANS * rig.control.scan_s,
        },
        "channels": {
            **{tag: register("input", n) for n, tag in enumerate(analogue)},
            **{tag: {"table": "discrete", "address": n} for n, tag in enumerate(switches)},
            **{tag: register("holding", n) for n, tag in enumerate(rig.safe_outputs)},
        },
    }


def _prepare(rig: Rig, directory: Path) -> datetime:
    """Mark the directory as a demo's, clear its trips, and return a start after all its data."""
    with open_history(rig, directory) as history, instance_lock(rig, directory):
        runs, span = history.runs(), history.span()
        if not (mark := directory / DEMO_MARK).exists():
            if history.spool_directory.exists() or any(not r.source for r in runs):
                raise InputError(f"{directory}: holds a real rig's data; give the demo its own")
            mark.write_text("The history here is simulated by `kaibel demo`.\n", encoding="utf-8")
        with SettingsFile(directory) as settings:
            settings.save(settings.loaded.model_copy(update={"trips": []}))
    now = SystemClock().now()
    last = max([run.end for run in runs] + list(span or ()), default=now - timedelta(days=1))
    if last > now and runs and runs[0].state == "interrupted":
        last += _MAX_SPOOLED_TIME
    return max(now, last + timedelta(seconds=rig.control.scan_s))
