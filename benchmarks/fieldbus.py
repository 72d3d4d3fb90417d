"""The funnels' duty on a slow or blinking Modbus TCP link, and the cost of dead units.

python -m benchmarks.fieldbus [duty] [blip] [dead]

The supervisor scans in real time, over loopback sockets, with the default time-out. The duty is
taken from the times at which the simulated device switched its coils. The trials mostly wait, so
they run side by side, for about three minutes in all. Other load on the computer makes edges late.
"""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

from kaibel.drivers.field import open_driver
from kaibel.plant.clock import SystemClock
from kaibel.plant.readings import Quality
from kaibel.plant.rig import load_rig, override_rig
from kaibel.sim.servers import serve
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import SetOutput
from kaibel.supervisor.supervisor import Supervisor
from kaibel.testing.memory_recorder import MemoryRecorder
from tests.drivers.pwm.test_modulator import delivered
from tests.drivers.wiring import FUNNELS, Bench, device, modbus_tap, wired, with_coils

TIMEOUT_S, CYCLE_S, WINDOW_S = 0.4, 5.0, 100.0
SCANS = 125
BLIP_EVERY_S = 6.13
"""It shares no factor with the scan or the cycle, so the blips fall on all parts of both."""


class Trial:
    def __init__(self, supervisor: Supervisor, bench: Any) -> None:
        self.supervisor, self.bench = supervisor, bench
        self.duties = {tag: supervisor.rig.nominal_outputs[tag] for tag in FUNNELS}
        self.took_s: list[float] = []
        self.late_s = 0.0
        self.not_good: set[str] = set()
        self._due_s = 0.0
        for tag, duty in self.duties.items():
            supervisor.submit(SetOutput(tag, duty), Actor("benchmark", "engineer"))

    def scan(self, count: int) -> None:
        self._due_s = self._due_s or time.monotonic()
        for _ in range(count):
            time.sleep(max(self._due_s - time.monotonic(), 0.0))
            began_s = time.monotonic()
            self.supervisor.scan()
            self.took_s.append(time.monotonic() - began_s)
            self.late_s, self._due_s = max(self.late_s, began_s - self._due_s), self._due_s + 1
            tags, sensors = self.supervisor.snapshot.tags, self.supervisor.rig.sensors
            self.not_good |= {tag for tag in sensors if tags[tag].quality is not Quality.GOOD}

    @property
    def trips(self) -> str:
        names = [each.name for each in self.supervisor.snapshot.interlocks if each.trip]
        return ", ".join(names) or "none"

    def edges(self, tag: str) -> list[float]:
        sets = [(0.0, 0.0), *((at, value) for at, name, value in self.bench.sets if name == tag)]
        return [at for (_, old), (at, new) in pairwise(sets) if new != old]

    def duty_errors(self) -> str:
        """The funnels' errors over the windows of 20 cycles: the worst mean, and the worst one."""
        errors, end_s = [], self.bench.sets[-1][0]
        for tag, duty in self.duties.items():
            edges = self.edges(tag)
            starts = [edges[0] + CYCLE_S * n for n in range(SCANS)]
            windows = [(s, s + WINDOW_S) for s in starts if s + WINDOW_S < end_s]
            errors.append([delivered(edges, *window) - duty for window in windows])
        mean = max(abs(fmean(own)) for own in errors)
        return f"{mean:.4f} on average, {max(abs(e) for own in errors for e in own):.4f} at most"


def set_up(
    stack: ExitStack,
    devices: dict[str, Any],
    behaviours: list[str],
    alter: Callable[..., Any] | None = None,
) -> Trial:
    clock = SystemClock()
    rig = wired(Path(stack.enter_context(TemporaryDirectory())), **devices)
    bench = Bench(rig, clock)
    stack.enter_context(serve(rig, bench, behaviours=behaviours))
    if alter:
        port = stack.enter_context(modbus_tap(devices["plc"]["port"], alter))
        rig = override_rig(rig, {"devices.plc.port": port})
    driver = stack.enter_context(closing(open_driver(rig, clock)))
    return Trial(Supervisor(rig, driver, clock, recorder=MemoryRecorder()), bench)


def plc() -> dict[str, Any]:
    return {"plc": with_coils(device("modbus_tcp", timeout_s=TIMEOUT_S))}


def duty(delay_s: float, behaviours: list[str], stack: ExitStack) -> Callable[[], str]:
    def delay(_request: bytes, reply: bytes) -> bytes:
        time.sleep(delay_s)
        return reply

    def run() -> str:
        trial.scan(SCANS)
        return (
            f"{1000 * delay_s:.0f} ms a request {behaviours}: duty off by "
            f"{trial.duty_errors()}; latest scan {trial.late_s:.2f} s; trips: {trial.trips}"
        )

    trial = set_up(stack, plc(), behaviours, delay)
    return run


def blip(length_s: float, kind: str, stack: ExitStack) -> Callable[[], str]:
    """Either `requests` are lost, or the connection is closed in place of the `replies`."""
    is_cut = threading.Event()

    def cut(_request: bytes, reply: bytes) -> bytes | None:
        return None if is_cut.is_set() else reply

    def blink(faults: dict[str, str]) -> None:
        for _ in range(int(SCANS / BLIP_EVERY_S) - 1):
            time.sleep(BLIP_EVERY_S - length_s)
            is_cut.set() if kind == "replies" else faults.update(plc="link_down")
            time.sleep(length_s)
            is_cut.clear()
            faults.clear()

    def run() -> str:
        with ThreadPoolExecutor() as pool:
            pool.submit(blink, trial.bench.faults)
            trial.scan(SCANS)
        overrun_s = max(
            off_s - on_s - CYCLE_S * share
            for tag, share in trial.duties.items()
            for on_s, off_s in zip(trial.edges(tag)[::2], trial.edges(tag)[1::2], strict=False)
        )
        return (
            f"{kind} lost for {length_s} s in every {BLIP_EVERY_S} s: duty off by "
            f"{trial.duty_errors()}; longest pulse {overrun_s:+.2f} s; trips: {trial.trips}"
        )

    trial = set_up(stack, plc(), [], cut if kind == "replies" else None)
    return run


def dead(count: int, behaviours: list[str], stack: ExitStack) -> Callable[[], str]:
    """Five modules with a thermometer each share a gateway with the PLC. Some die together."""

    def run() -> str:
        trial.scan(3)
        trial.bench.faults |= dict.fromkeys(tags[:count], "link_down")
        trial.scan(30)
        first_s, later_s = max(trial.took_s[3:5]), max(trial.took_s[5:])
        return (
            f"{count} die {behaviours}: the first two scans take up to {first_s:.2f} s, "
            f"later ones {later_s:.3f} s; latest scan {trial.late_s:.2f} s; "
            f"tags lost: {', '.join(sorted(trial.not_good))}; trips: {trial.trips}"
        )

    rig = load_rig()
    tags = list(rig.temperature_stages)[:5]
    main = device("modbus_tcp", {*rig.sensors, *rig.actuators} - {*tags}, timeout_s=TIMEOUT_S)
    keys = {"port": main["port"], "timeout_s": TIMEOUT_S, "watchdog": None}
    modules = {tag: device("modbus_tcp", {tag}, unit=n, **keys) for n, tag in enumerate(tags, 2)}
    trial = set_up(stack, {"plc": main, **modules}, ["one_connection", *behaviours])
    return run


TRIALS = {
    "duty": [partial(duty, 0.15, []), partial(duty, 0.1, ["write_functions=5,16"])],
    "blip": [partial(blip, 0.35, kind) for kind in ("requests", "replies")],
    "dead": [*(partial(dead, n, []) for n in (1, 2, 3, 4)), partial(dead, 0, ["T02:dead=1"])],
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(TRIALS):
        sys.exit(f"There is no trial {min(unknown)!r}. Choose from {', '.join(TRIALS)}.")
    with ExitStack() as resources:
        # All are set up first, since that holds the interpreter for long enough to delay a scan.
        runs = [trial(resources) for name in sys.argv[1:] or TRIALS for trial in TRIALS[name]]
        with ThreadPoolExecutor(len(runs)) as executor:
            futures = []
            for each in runs:
                futures.append(executor.submit(each))
                time.sleep(1.11)  # so that no two trials scan at the same moment
            for future in futures:
                print(future.result())
