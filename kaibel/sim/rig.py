"""The whole simulated rig: the column, its instruments and its I/O devices."""

import math
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from kaibel.plant.clock import Clock
from kaibel.plant.lab import LabSample
from kaibel.plant.rig import Rig
from kaibel.plant.rig.instruments import PRESSURE
from kaibel.plant.settable import Setting, upset_ranges, upset_values, with_settings
from kaibel.plant.vle import Array
from kaibel.sim.faults import Fault, make_fault, resolve_target
from kaibel.sim.field import DeviceFault
from kaibel.sim.funnel import Funnel
from kaibel.sim.lab import Laboratory
from kaibel.sim.process import Process
from kaibel.sim.sensors import Sensors

STEP_S = 1.0
"""Or one scan, if that is shorter."""
_HEARTBEATS_PER_S = 10
_DEVICE_FAULTS: tuple[DeviceFault, ...] = ("link_down", "program_stopped", "slow_link")


@dataclass(frozen=True)
class Truth:
    """What is really so, which no supervisor may see."""

    purity: dict[str, float]
    fractions: Array
    temperatures_c: Array
    level_percent: float
    outputs: dict[str, float]
    """What physically reaches the heater, the pumps and the funnels."""
    conditions: dict[str, Setting]
    sensor_bias_k: dict[str, float]


class SimulatedRig:
    """Follows its clock: every call first brings the simulation up to the present.

    It starts settled at `outputs` (by default the rig's operating point), or cold, dry and off.
    All methods are thread-safe. Those of `kaibel.sim.field.Field` are described there.
    """

    def __init__(
        self,
        rig: Rig,
        clock: Clock,
        *,
        outputs: Mapping[str, float] | None = None,
        cold: bool = False,
        seed: int | None = None,
    ) -> None:
        self.rig = rig
        start = rig.safe_outputs if cold else rig.operating_outputs | dict(outputs or {})
        self._process = Process(rig, start, cold)
        seed = rig.simulator.seed if seed is None else seed
        self._sensors = Sensors(rig, seed, self._process.temperatures_c())
        self._lab = Laboratory(self._process, seed)
        self._held = {tag: self._process.conditions.scalar(tag) for tag in rig.actuators}
        self._funnels = {tag: Funnel(rig.funnels.cycle_s) for tag in rig.funnel_tags}
        self._faults: dict[tuple[str, str], Fault] = {}
        self._frozen: dict[tuple[str, str], dict[str, float]] = {}
        self._watchdog_due_s: dict[str, float] = {}
        self._sample: dict[str, float] | None = None
        self._lock = threading.RLock()
        self.clock = clock
        self._origin_s = clock.monotonic()
        self._simulated_s, self._step_s = 0.0, min(STEP_S, rig.control.scan_s)

    def sensors(self) -> dict[str, float]:
        with self._present() as now_s:
            if self._sample is None:
                process = self._process
                level = process.model.level_percent(process.state)
                self._sample = self._sensors.sample(process.conditions.scalar(PRESSURE), level)
                self._sample |= self._lab.analyser(now_s)
            values = self._sensors.with_faults(self._sample, self._faults.values(), now_s)
            for frozen in self._frozen.values():
                values |= frozen
            return values

    def outputs(self) -> dict[str, float]:
        with self._present():
            return dict(self._held)

    def set_output(self, tag: str, value: float) -> None:
        self.set_outputs({tag: value})

    def set_outputs(self, outputs: Mapping[str, float]) -> None:
        with self._present():
            for tag, value in outputs.items():
                limit = 1.0 if tag in self._funnels else self.rig.actuators[tag].max
                self._held[tag] = 0.0 if math.isnan(value) else min(max(value, 0.0), limit)
                if tag in self._funnels:
                    self._funnels[tag].follow_duty()

    def set_coil(self, tag: str, energised: bool) -> None:
        with self._present() as now_s:
            self._held[tag] = float(energised)
            self._funnels[tag].switch(energised, now_s)

    def feed_watchdog(self, device: str) -> None:
        with self._present() as now_s:
            if (watchdog := self.rig.devices[device].watchdog) is not None:
                self._watchdog_due_s[device] = now_s + watchdog.timeout_s

    def heartbeat(self, device: str) -> int:
        with self._present() as now_s:
            stop = self._faults.get(("program_stopped", device))
            return int((stop.since_s if stop else now_s) * _HEARTBEATS_PER_S)

    def device_fault(self, device: str) -> DeviceFault | None:
        with self._present():
            return next((kind for kind in _DEVICE_FAULTS if (kind, device) in self._faults), None)

    def inject(
        self,
        kind: str,
        target: str | None = None,
        *,
        size: float | None = None,
        duration_s: float | None = None,
    ) -> None:
        """Start a fault from `FAULT_KINDS`. It lasts until `clear`, or for `duration_s`."""
        with self._present() as now_s:
            fault = make_fault(self.rig, kind, target, size, duration_s, now_s)
            key = (kind, fault.target)
            if kind in ("frozen", "program_stopped"):
                tags = [fault.target] if kind == "frozen" else self._tags_of(fault.target)
                self._frozen[key] = {t: v for t, v in self.sensors().items() if t in tags}
            self._faults[key] = fault

    def check_fault(self, kind: str, target: str | None, size: float | None) -> None:
        """Raise what `inject` would."""
        make_fault(self.rig, kind, target, size, None, 0.0)

    def clear(self, kind: str | None = None, target: str | None = None) -> None:
        """End one fault, or all of them."""
        with self._present():
            keys = [(kind, resolve_target(self.rig, kind, target))] if kind else list(self._faults)
            for key in keys:
                self._end(key)

    def faults(self) -> list[Fault]:
        with self._present():
            return list(self._faults.values())

    def upset(self, **upsets: Setting) -> None:
        """Step `feed_composition`, `feed_q`, `pressure`, `heat_loss_kw` or a vapour split."""
        with self._present():
            process, ranges = self._process, upset_ranges(self.rig)
            process.conditions = with_settings(self.rig, process.conditions, upsets, ranges)

    def draw_samples(self, products: Iterable[str] | None = None) -> tuple[LabSample, ...]:
        """A GC analysis of these products, by default all, as they are now."""
        with self._present():
            return tuple(
                self._lab.sample(self.clock.now(), p) for p in products or self.rig.products
            )

    def truth(self) -> Truth:
        with self._present():
            process = self._process
            return Truth(
                purity=process.model.purities(process.state),
                fractions=process.model.fractions(process.state),
                temperatures_c=process.temperatures_c(),
                level_percent=process.model.level_percent(process.state),
                outputs=self._physical_outputs(),
                conditions=upset_values(self.rig, process.conditions),
                sensor_bias_k=self._sensors.bias_k,
            )

    @contextmanager
    def _present(self) -> Iterator[float]:
        with self._lock:
            now_s = self.clock.monotonic() - self._origin_s
            while self._simulated_s + self._step_s <= now_s + 1e-9:
                self._expire(self._simulated_s)
                self._step()
            self._expire(now_s)
            yield now_s

    def _expire(self, now_s: float) -> None:
        for key in [key for key, fault in self._faults.items() if fault.until_s < now_s]:
            self._end(key)
        for device in [name for name, due_s in self._watchdog_due_s.items() if due_s <= now_s]:
            del self._watchdog_due_s[device]
            for tag in self._held.keys() & self._tags_of(device):
                self._held[tag] = 0.0
                if tag in self._funnels:
                    self._funnels[tag].follow_duty()

    def _end(self, key: tuple[str, str]) -> None:
        self._faults.pop(key, None)
        self._frozen.pop(key, None)

    def _tags_of(self, device: str) -> list[str]:
        return list(self.rig.devices[device].channels)

    def _dead_outputs(self) -> list[str]:
        dead = [target for kind, target in self._faults if kind == "funnel_stuck"]
        for kind, target in self._faults:
            if kind == "program_stopped":
                dead += [tag for tag in self._tags_of(target) if tag in self._held]
        return dead

    def _physical_outputs(self) -> dict[str, float]:
        return self._held | dict.fromkeys(self._dead_outputs(), 0.0)

    def _step(self) -> None:
        pulsing, dead = self.rig.simulator.pulsing, self._dead_outputs()
        shares = {
            tag: funnel.share_energised(self._held[tag], self._simulated_s, self._step_s, pulsing)
            * (tag not in dead)
            for tag, funnel in self._funnels.items()
        }
        for fault in self._faults.values():
            if fault.kind in ("leak", "overfill"):
                moles = fault.size * self._step_s / 60
                self._process.add_to_reboiler(-moles if fault.kind == "leak" else moles)
        self._process.advance(self._physical_outputs(), shares, self._step_s)
        self._sensors.advance(self._process.temperatures_c(), self._step_s)
        self._simulated_s += self._step_s
        self._sample = None
