"""The whole simulated rig: the column, its instruments and its I/O devices."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from kaibel.plant.arrays import Array
from kaibel.plant.clock import Clock
from kaibel.plant.errors import InputError
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.model.disturbances import Setting, upset_ranges, with_settings
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, HEATER, PRESSURE
from kaibel.sim.column.condenser import Condenser
from kaibel.sim.column.hazards import HazardDetector
from kaibel.sim.column.physics import HEAT_LOSS, HEAT_LOSS_REFUSED, ExternalProcess, Physics
from kaibel.sim.column.process import Process
from kaibel.sim.faults import FAULT_KINDS, Fault, make_fault, resolve_target
from kaibel.sim.field import DeviceFault
from kaibel.sim.instruments.actuators import delivered
from kaibel.sim.instruments.auxiliaries import AuxiliarySensors, simulated_sensors
from kaibel.sim.instruments.chromatograph import Laboratory
from kaibel.sim.instruments.funnel import Funnel
from kaibel.sim.instruments.sensors import Sensors

STEP_S = 1.0
"""The integration step, unless the scan period is shorter."""
_HEARTBEATS_PER_S = 10
_OVERFLOW_TIME_S = 30.0
_DEVICE_FAULTS: tuple[DeviceFault, ...] = ("link_down", "program_stopped", "slow_link")
_UNCOOLED = {("cooling_lost", ""), ("condenser_failed", "")}


@dataclass(frozen=True)
class Truth:
    """The true state of the process, which no supervisor may see."""

    purity: dict[str, float]
    fractions: Array
    temperatures_c: Array
    level_percent: float
    outputs: dict[str, float]
    """What physically reaches the heater, the pumps, the funnels and any other output."""
    conditions: dict[str, Setting]
    sensor_bias_k: dict[str, float]
    hazards: tuple[str, ...] = ()
    """Those of `kaibel.sim.column.hazards.HAZARDS` that hold now."""
    vapour_released_mol: float = 0.0
    """The total since the start."""
    spilled_mol: float = 0.0
    """Leaked or overflowed from the reboiler since the start."""


class SimulatedRig:
    """A simulated rig. Every call first advances the simulation to its clock's time.

    It starts settled at `outputs` (by default the rig's operating point), or cold, dry and off.
    With `physics`, that object is the column and starts as it is; the outputs then start off if
    it is not hot or if `cold` is set.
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
        physics: Physics | None = None,
    ) -> None:
        self.rig = rig
        self._external = None if physics is None else ExternalProcess(rig, physics)
        self.starts_running = not cold and (self._external is None or self._external.is_hot())
        """Whether its outputs start on, for a supervisor to take over."""
        self._safe, self._own_outputs = rig.safe_outputs, list(rig.outputs)
        start = {tag: each.usual for tag, each in rig.all_outputs.items()} | dict(outputs or {})
        start = start if self.starts_running else self._safe
        to_column = {tag: value for tag, value in start.items() if tag not in rig.outputs}
        self._process = self._external or Process(rig, to_column, cold)
        seed = rig.simulator.seed if seed is None else seed
        self._sensors = Sensors(rig, seed, self._process.temperatures_c())
        self._lab = Laboratory(self._process, seed)
        self._condenser, self._detect_hazards = Condenser(rig), HazardDetector(rig)
        self._held = {
            tag: start[tag] if self._external else self._process.conditions.scalar(tag)
            for tag in rig.actuators
        } | {tag: start[tag] for tag in rig.outputs}
        self._auxiliaries: AuxiliarySensors | None = None
        if simulated_sensors(rig):
            self._auxiliaries = AuxiliarySensors(self._process, self._sensors.resting, seed)
            self._auxiliaries.advance(self._held, 0.0)
        self._funnels = {tag: Funnel(rig.funnels.cycle_s) for tag in rig.funnel_tags}
        self._limits = {
            tag: (each.min, 1.0 if tag in self._funnels else each.max)
            for tag, each in rig.all_outputs.items()
        }
        self._faults: dict[tuple[str, str], Fault] = {}
        self._frozen: dict[tuple[str, str], dict[str, float]] = {}
        self._watchdog_due_s: dict[str, float] = {}
        self._sample: dict[str, float] | None = None
        self._lock = threading.RLock()
        self.clock = clock
        self._origin_s = clock.monotonic()
        self._simulated_s, self._step_s = 0.0, min(STEP_S, rig.control.scan_s)

    def sensors(self) -> dict[str, float]:
        with self._lock:
            now_s = self._catch_up()
            if self._sample is None:
                process = self._process
                level = process.level_percent()
                self._sample = self._sensors.sample(process.conditions.scalar(PRESSURE), level)
                self._sample |= self._lab.analyser(now_s)
                if self._auxiliaries:
                    self._sample |= self._auxiliaries.sample()
            values = self._sensors.with_faults(self._sample, self._faults.values(), now_s)
            for frozen in self._frozen.values():
                values |= frozen
            return values

    def outputs(self) -> dict[str, float]:
        with self._lock:
            self._catch_up()
            return dict(self._held)

    def set_output(self, tag: str, value: float) -> None:
        self.set_outputs({tag: value})

    def set_outputs(self, outputs: Mapping[str, float]) -> None:
        with self._lock:
            self._catch_up()
            for tag, value in outputs.items():
                low, high = self._limits[tag]
                if not low <= value <= high:
                    value = high if value > high else low if value < low else self._safe[tag]
                self._held[tag] = value
                if tag in self._funnels:
                    self._funnels[tag].follow_duty()

    def set_coil(self, tag: str, energised: bool) -> None:
        with self._lock:
            now_s = self._catch_up()
            self._held[tag] = float(energised)
            if tag in self._funnels:
                self._funnels[tag].switch(energised, now_s)

    def feed_watchdog(self, device: str) -> None:
        with self._lock:
            now_s = self._catch_up()
            if (watchdog := self.rig.devices[device].watchdog) is not None:
                self._watchdog_due_s[device] = now_s + watchdog.timeout_s

    def heartbeat(self, device: str) -> int:
        with self._lock:
            now_s = self._catch_up()
            stop = self._faults.get(("program_stopped", device))
            return int((stop.since_s if stop else now_s) * _HEARTBEATS_PER_S)

    def device_fault(self, device: str) -> DeviceFault | None:
        if not self._faults:  # the passing of time ends faults, but starts none
            return None
        with self._lock:
            self._catch_up()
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
        with self._lock:
            now_s = self._catch_up()
            fault = make_fault(self.rig, kind, target, size, duration_s, now_s)
            key = (kind, fault.target)
            match kind:
                case "frozen":
                    self._freeze(key, [fault.target])
                case "program_stopped":
                    self._freeze(key, self._tags_of(fault.target))
                case "stuck":
                    self._frozen[key] = {fault.target: float(fault.size)}
                case "blocked":
                    pressure_kpa = self._process.conditions.scalar(PRESSURE)
                    level_percent = self._process.level_percent()
                    if not self._sensors.block(fault.target, pressure_kpa, level_percent):
                        self._freeze(key, [fault.target])
                case "out_of_well":
                    self._sensors.slip_out(fault.target, fault.size)
                case "output_frozen":
                    fault = replace(fault, size=self._delivered(fault.target, now_s))
            self._faults[key] = fault

    def check_fault(self, kind: str, target: str | None, size: float | None) -> None:
        """Raise what `inject` would."""
        make_fault(self.rig, kind, target, size, None, 0.0)

    def clear(self, kind: str | None = None, target: str | None = None) -> None:
        """End one fault, or all of them."""
        with self._lock:
            self._catch_up()
            keys = [(kind, resolve_target(self.rig, kind, target))] if kind else list(self._faults)
            for key in keys:
                self._end(key)

    def faults(self) -> list[Fault]:
        with self._lock:
            self._catch_up()
            return list(self._faults.values())

    def upset(self, **upsets: Setting) -> None:
        """Step `feed_composition`, `feed_q`, `pressure`, `heat_loss_kw` or a vapour split."""
        with self._lock:
            self._catch_up()
            process, ranges = self._process, upset_ranges(self.rig)
            if self._external:
                if HEAT_LOSS in upsets:
                    raise InputError(HEAT_LOSS_REFUSED)
                del ranges[HEAT_LOSS]
            process.conditions = with_settings(self.rig, process.conditions, upsets, ranges)

    def draw_samples(self, products: Iterable[str] | None = None) -> tuple[LabSample, ...]:
        """A GC analysis of these products, by default all, as they are now."""
        with self._lock:
            self._catch_up()
            self.check_physics()
            return tuple(
                self._lab.sample(self.clock.now(), p) for p in products or self.rig.products
            )

    def truth(self) -> Truth:
        with self._lock:
            hazards, process = self.hazards(), self._process
            fractions = process.fractions()
            return Truth(
                purity=self._lab.purities(fractions),
                fractions=fractions,
                temperatures_c=process.temperatures_c(),
                level_percent=process.level_percent(),
                outputs=self._physical_outputs(),
                conditions=process.upsets(),
                sensor_bias_k=self._sensors.bias_k,
                hazards=hazards,
                vapour_released_mol=self._condenser.released_mol,
                spilled_mol=process.spilled_mol,
            )

    def purities(self) -> dict[str, float]:
        """`truth().purity`, at a fraction of the cost."""
        with self._lock:
            self._catch_up()
            self.check_physics()
            return self._lab.purities(self._process.fractions())

    def hazards(self) -> tuple[str, ...]:
        """`truth().hazards`, at a fraction of the cost."""
        with self._lock:
            self._catch_up()
            self.check_physics()
            process = self._process
            return self._detect_hazards(
                self._physical_outputs()[HEATER],
                process.level_percent(),
                process.temperatures_c()[-1],
                process.conditions.scalar(PRESSURE),
                self._condenser.is_releasing,
            )

    def check_physics(self) -> None:
        """Raise the `PhysicsError` that the `physics` object has caused, now or earlier.

        A supervisor catches whatever its driver raises, so whoever runs one asks again here.
        """
        if self._external:
            with self._lock:
                self._catch_up()
                if self._external.failure:
                    raise self._external.failure

    def _catch_up(self) -> float:
        """Bring the simulation up to the present, which it returns. The caller holds the lock."""
        now_s = self.clock.monotonic() - self._origin_s
        while self._simulated_s + self._step_s <= now_s + 1e-9:
            self._expire(self._simulated_s)
            self._step()
        self._expire(now_s)
        return now_s

    def _expire(self, now_s: float) -> None:
        if self._faults:
            for key in [key for key, fault in self._faults.items() if fault.until_s < now_s]:
                self._end(key)
        for due_s in self._watchdog_due_s.values():
            if due_s <= now_s:
                self._expire_watchdogs(now_s)
                break

    def _expire_watchdogs(self, now_s: float) -> None:
        for device in [name for name, due_s in self._watchdog_due_s.items() if due_s <= now_s]:
            del self._watchdog_due_s[device]
            for tag in self._held.keys() & self._tags_of(device):
                self._held[tag] = self._safe[tag]
                if tag in self._funnels:
                    self._funnels[tag].follow_duty()

    def _freeze(self, key: tuple[str, str], tags: list[str]) -> None:
        self._frozen[key] = {tag: value for tag, value in self.sensors().items() if tag in tags}

    def _end(self, key: tuple[str, str]) -> None:
        self._frozen.pop(key, None)
        if (fault := self._faults.pop(key, None)) is None:
            return
        if fault.kind == "blocked":
            self._sensors.unblock(fault.target)
        elif fault.kind == "out_of_well":
            self._sensors.put_back(fault.target)

    def _tags_of(self, device: str) -> list[str]:
        return list(self.rig.devices[device].channels)

    def _faulty_outputs(self) -> dict[str, float]:
        """What is delivered by each actuator that a fault keeps from following its device."""
        tags = []
        for kind, target in self._faults:
            if FAULT_KINDS[kind].target in ("actuator", "funnel"):
                tags.append(target)
            elif kind == "program_stopped":
                tags += [tag for tag in self._tags_of(target) if tag in self._held]
        return {tag: self._delivered(tag, self._simulated_s) for tag in tags}

    def _delivered(self, tag: str, now_s: float) -> float:
        command, faults = self._held[tag], []
        if tag in self._funnels:
            command = self._funnels[tag].duty(command)
        for fault in self._faults.values():
            if fault.kind == "program_stopped" and tag in self.rig.devices[fault.target].channels:
                command = self._safe[tag]
            elif fault.target == tag:
                faults.append(fault)
        low, high = self._limits[tag]
        return delivered(command, high, faults, now_s, low)

    def _physical_outputs(self) -> dict[str, float]:
        return self._held | self._faulty_outputs()

    def _step(self) -> None:
        process, start_s, step_s = self._process, self._simulated_s, self._step_s
        pulsing, faulty = self.rig.simulator.pulsing, self._faulty_outputs() if self._faults else {}
        outputs, shares = self._held | faulty, {}
        for tag, funnel in self._funnels.items():
            shares[tag] = funnel.share_energised(self._held[tag], start_s, step_s, pulsing)
            if tag in faulty:
                shares[tag] = funnel.share_at_duty(faulty[tag], start_s, step_s, pulsing)
        for fault in self._faults.values():
            if fault.kind in ("leak", "overfill"):
                moles = fault.size * step_s / 60
                process.add_to_reboiler(-moles if fault.kind == "leak" else moles)
        if _UNCOOLED.isdisjoint(self._faults):
            self._condenser.advance_cooled(step_s)
        else:
            escaped_mol = self._condenser.advance_uncooled(process.overhead_mol_min(), step_s)
            if (draw := self._condenser.draw_funnel) is None:
                process.add_to_reboiler(-escaped_mol, is_spill=False)
            elif self._condenser.is_venting:
                # To the column, vapour that escapes is the same as a distillate with no reflux.
                outputs[draw] = shares[draw] = 1.0
        for tag in self._own_outputs:
            del outputs[tag]
        if BOTTOMS not in outputs:
            outputs[BOTTOMS] = self._overflow_mol_min()
        process.advance(outputs, shares, step_s)
        self._sensors.advance(process.temperatures_c(), step_s)
        self._simulated_s += step_s
        if self._auxiliaries:
            self._auxiliaries.advance(self._held | faulty, self._simulated_s)
        self._sample = None

    def _overflow_mol_min(self) -> float:
        """A reboiler with no pump is taken to overflow at its working level."""
        reboiler = self.rig.column.reboiler
        excess = max(self._process.level_percent() / reboiler.level_percent - 1, 0.0)
        return excess * reboiler.holdup_mol * 60 / _OVERFLOW_TIME_S
