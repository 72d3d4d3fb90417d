"""The scan: read, validate, take commands, control, interlocks, write, publish, cross-check."""

import logging
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from datetime import datetime
from functools import partial

from kaibel.control.alarm_conditions import CONTROLLER, ESTIMATOR, HISTORY, AlarmConditions
from kaibel.control.alarms import Alarms, AlarmState
from kaibel.control.computed_tags import ComputedTags
from kaibel.control.cross_checks.monitor import CrossChecks
from kaibel.control.interlocks import INTERNAL_ERROR, SCAN_STALLED, Interlocks, Trip, link_lost
from kaibel.control.plant_state import PlantStateClassifier
from kaibel.control.purity.settings import PurityControlSettings
from kaibel.control.regulatory.regulator import Regulator
from kaibel.drivers.late_writes import overwrite_late_writes
from kaibel.drivers.protocol import Driver, Link
from kaibel.estimator.estimate import STARTING, Estimate, NoEstimate
from kaibel.history.records import Event, Recorder, RecorderStatus
from kaibel.plant.clock import Clock
from kaibel.plant.readings import Quality, Reading, good_values, make_readings
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.operation import PlantState
from kaibel.plant.tags import setpoint_tag
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import Command, Controls, ResetTrip
from kaibel.supervisor.commands.dispatcher import Dispatcher, ExecutedCommand, Outcome
from kaibel.supervisor.commands.late_commands import LateCommands, Origin
from kaibel.supervisor.commands.purity_control import SetPurityControl
from kaibel.supervisor.estimation import EstimateReadings, Estimating, add_or_report
from kaibel.supervisor.lab.sample_exchange import Lab
from kaibel.supervisor.purity_control import PurityLayer
from kaibel.supervisor.scan.output_verification import OutputVerification
from kaibel.supervisor.scan.signal_validation import SignalValidator
from kaibel.supervisor.scan.stall_detection import StallDetector
from kaibel.supervisor.settings import Settings
from kaibel.supervisor.snapshot import EstimateState, Snapshot

_log = logging.getLogger(__name__)

_NO_ESTIMATOR = NoEstimate("the estimator is switched off")
_PROFILE_PERIOD_S = 10.0
_MAX_STEP_SCANS = 2
_READ_BACK_TRIES = 3
_MAX_FRESH_EVENTS = 10_000

Follower = Callable[[Snapshot], Mapping[str, str]]
"""Automation that acts on each scan's snapshot by submitting commands, and never blocks.

It returns a message for each system alarm that it wants raised.
"""


class Supervisor:
    """One thread calls `scan` and `shut_down`; any thread may `submit` and read `snapshot`.

    It starts with safe outputs and all loops in manual.
    """

    def __init__(
        self,
        rig: Rig,
        driver: Driver,
        clock: Clock,
        *,
        recorder: Recorder,
        estimator: Estimating | None = None,
        settings: Settings | None = None,
        save: Callable[[Settings], Future[bool] | None] = lambda settings: None,
        notify: Callable[[AlarmState], None] = lambda alarm: None,
        troubles: Callable[[], Mapping[str, str]] = dict,
        solver: Executor | None = None,
    ) -> None:
        """`troubles` gives a message for each system alarm that the service wants raised.

        `solver` works out purity control; without one, the scan itself does.
        """
        self.rig, self.clock = rig, clock
        self._driver, self._recorder, self._estimator = driver, recorder, estimator
        self._save, self._notify, self._troubles = save, notify, troubles
        settings = settings or Settings()
        self._regulator = Regulator(rig)
        settings.restore(rig, self._regulator)
        self._interlocks = Interlocks(rig, settings.latched())
        self._conditions = AlarmConditions(rig, self._interlocks)
        self._alarms = Alarms(self._conditions.rules)
        self.lab = Lab(rig, estimator, self.record)
        switch = PurityControlSettings(rig, self._regulator)
        switch.aim = settings.restored_aim(rig)
        self._conditions.set_purity_limits(switch.aim.limits)
        self._purity = PurityLayer(switch, clock, self.submit, self.record, solver)
        self._controls = Controls(self._regulator, self._interlocks, self._alarms, self.lab, switch)
        self._dispatcher = Dispatcher(self.record)
        self.late_commands = LateCommands(rig.actuators, rig.safe_outputs)
        self._fresh_events: deque[Event] = deque(maxlen=_MAX_FRESH_EVENTS)
        self._followers: tuple[Follower, ...] = (self._purity.follow,)
        self._followers_alarms: dict[str, str] = {}
        self.shutting_down = False
        """Set by the shutdown sequence, so that the plant state says so."""
        self.measured: Mapping[str, Reading] = {}
        """The last scan's readings before the cross-checks judged them; only for the record."""
        self._validator, self._stalls = SignalValidator(rig), StallDetector(rig)
        self._checks = CrossChecks(rig)
        self._verification = OutputVerification(self._interlocks.descriptions, self.record)
        self._estimates, self._plant_state = EstimateReadings(rig), PlantStateClassifier(rig)
        self._setpoint_tags = {
            name: setpoint_tag(name) for loops in self._regulator.sets.values() for name in loops
        }
        sets = self._regulator.sets.values()
        controlled = [loop.plan.sources[0].tag for loops in sets for loop in loops.values()]
        self._computed = ComputedTags.among(rig, rig.computed)
        self._controlled = ComputedTags.among(rig, controlled)
        self._protected = ComputedTags.among(rig, self._interlocks.inputs, waits_for_rates=False)
        self._sensors = list(rig.temperature_stages)
        self._scans = 0
        self._scanned_s: float | None = None
        self._profile_due_s = 0.0
        self._snapshot: Snapshot | None = None

    @property
    def reference_c(self) -> Mapping[str, float]:
        """Each temperature at the rig's operating point."""
        return self._regulator.reference_c

    @property
    def snapshot(self) -> Snapshot:
        if self._snapshot is None:
            raise RuntimeError("no scan has completed yet")
        return self._snapshot

    def submit(
        self, command: Command, actor: Actor, origin: Origin | None = None
    ) -> Future[Outcome]:
        """The next scan carries it out or refuses it. `origin` is for one that crossed a link."""
        check = partial(self.late_commands.check, command, origin) if origin else None
        return self._dispatcher.submit(command, actor, self.clock.now(), check)

    def record(self, event: Event) -> Future[bool]:
        """Add to the audit trail something that is no command, such as a malformed request."""
        self._fresh_events.append(event)
        return self._recorder.record_event(event)

    def attach(self, follower: Follower) -> None:
        """From any thread. It is called at the end of every scan from the next one on."""
        self._followers = (*self._followers, follower)

    def scan(self) -> bool:
        """Returns whether it completed. An error in the scan itself trips the rig."""
        try:
            self._scan()
        except Exception as error:
            before = self._regulator.outputs
            self._regulator.make_safe()
            self._driver.write(self.rig.safe_outputs)
            if trip := self._interlocks.latch(INTERNAL_ERROR, repr(error), self.clock.now()):
                _log.exception("The scan failed")
                self._on_trips([trip], before)
                # The alarm is raised here, since the usual path may be the part that failed.
                self._sound({trip.name: trip.message}, "tripped", keep_others=True)
            return False
        finally:
            self._dispatcher.answer()
        return True

    def shut_down(self) -> list[str]:
        """Write safe outputs and read them back. Returns the outputs not confirmed to be off."""
        self._dispatcher.close(self.clock.now())
        self._regulator.make_safe()
        overwrite_late_writes(self._driver, self.rig.safe_outputs, self.clock)
        for _ in range(_READ_BACK_TRIES):
            self._driver.write(self.rig.safe_outputs)
            held = self._driver.read_back()
            doubtful = [
                tag for tag in self.rig.safe_outputs if not self._is_off(tag, held.get(tag))
            ]
            if not doubtful:
                break
        message = (
            f"Not confirmed off: {', '.join(doubtful)}" if doubtful else "Outputs read back off"
        )
        self.record(Event(self.clock.now(), "system", "stopped", message=message))
        return doubtful

    def _is_off(self, tag: str, reading: Reading | None) -> bool:
        value = reading.good_value if reading else None
        output = self.rig.all_outputs[tag]
        # A safe value inside the range may fall between two steps of a coarse channel.
        share = 0.025 if output.min < output.safe and output.kind == "number" else 1e-3
        return value is not None and abs(value - output.safe) <= share * (output.max - output.min)

    def _scan(self) -> None:
        now_s, time, scan_s = self.clock.monotonic(), self.clock.now(), self.rig.control.scan_s
        elapsed_s = scan_s if self._scanned_s is None else now_s - self._scanned_s
        step_s, self._scanned_s = min(elapsed_s, _MAX_STEP_SCANS * scan_s), now_s

        checks = self._checks
        measured = self.measured = self._validator(self._driver.read(), time)
        readings = checks.marked(measured)
        links = self._driver.links()
        down = {name: link.reason for name, link in links.items() if not link.up}

        controlled = readings
        if self._controlled:
            controlled = self._controlled.added_to(readings, self._regulator.outputs, now_s, time)
        self._regulator.measure(controlled, step_s)
        taken = self._dispatcher.take(self._controls, time)
        if taken:
            self._on_commands(taken)
        self._regulator.step(step_s)

        writing_s = self.clock.monotonic()
        protecting = checks.marked(measured, only_bad=True)
        if self._protected:
            protecting = self._protected.added_to(protecting, self._regulator.outputs, now_s, time)
        demands = checks.take_trips(is_tripped=bool(self._interlocks.trips))
        self._verification.update(links, time)
        if self._verification.doubts:
            demands = {**demands, **self._verification.demands}
        trips = self._interlocks.update(protecting, down, time, demands)
        trips += self._stall(links, writing_s, time)
        before = self._regulator.outputs
        if trips:
            self._regulator.make_safe()
        # What a trip forbids stays off when its cause has gone.
        wanted = self._regulator.outputs = self._interlocks.enforce(self._regulator.outputs)
        outputs = wanted | dict.fromkeys(checks.stopped_for_test, 0.0)
        self._driver.write(outputs)
        links = self._driver.links()
        self._stalls.note_write(links, writing_s)
        for name in down:
            if links[name].up:
                self._interlocks.note_link_up(name)
        if trips:
            self._on_trips(trips, before)
        elif taken and any(not command.routine for command, _ in taken):
            self._save_settings()

        self._scans += 1
        values = good_values(readings)
        unmarked = values if readings is measured else good_values(measured)
        self._publish(readings, values | outputs, outputs, links, down, taken, now_s, time)
        self._dispatcher.answer()
        self._cross_check(unmarked, step_s, time)
        self._followers_alarms = {
            name: message
            for follower in self._followers
            for name, message in follower(self.snapshot).items()
        }

    def _on_commands(self, taken: list[ExecutedCommand]) -> None:
        self.late_commands.note_taken(taken)
        if any(isinstance(command, SetPurityControl) for command, _ in taken):
            self._conditions.set_purity_limits(self._controls.purity.aim.limits)
        if any(isinstance(command, ResetTrip) for command, _ in taken):
            self._checks.restart()

    def _cross_check(self, measured: Mapping[str, float], step_s: float, time: datetime) -> None:
        """What the checks find takes effect in the next scan."""
        checks, regulator = self._checks, self._regulator
        suspects, stopped = checks.suspects, checks.stopped_for_test
        if not checks.update_values(measured, regulator.outputs, self.snapshot.loops, step_s):
            return
        for tag in checks.suspects.keys() - suspects.keys():
            regulator.distrust(tag, checks.believed_kpa)
        if checks.stopped_for_test and not stopped:
            outputs = ", ".join(checks.stopped_for_test)
            message = f"The level has stood still. Stopped until it moves: {outputs}"
            self.record(Event(time, "system", "proof_test", outputs, message=message))

    def _stall(self, links: Mapping[str, Link], now_s: float, time: datetime) -> list[Trip]:
        for name in links if self._interlocks.trips else ():
            if link_lost(name) in self._interlocks.trips:
                self._stalls.forget(name)
        if stalled_s := self._stalls.stalled_s(now_s):
            trip = self._interlocks.latch(SCAN_STALLED, f"for {stalled_s:.1f} s", time)
            return [trip] if trip else []
        return []

    def _on_trips(self, trips: list[Trip], old: Mapping[str, float]) -> None:
        self.late_commands.note_trip()
        for trip in trips:
            _log.warning("Tripped: %s", trip.message)
            self.record(
                Event(trip.time, "trip", "tripped", trip.name, old={**old}, message=trip.message)
            )
        self._save_settings()

    def _save_settings(self) -> None:
        trips, aim = list(self._interlocks.trips.values()), self._controls.purity.aim
        self._dispatcher.note_saving(self._save(Settings.of(self.rig, self._regulator, trips, aim)))

    def _publish(
        self,
        readings: dict[str, Reading],
        values: Mapping[str, float],
        outputs: Mapping[str, float],
        links: Mapping[str, Link],
        down: Mapping[str, str],
        taken: list[ExecutedCommand],
        now_s: float,
        time: datetime,
    ) -> None:
        """`values` has the good readings and the outputs."""
        if self._verification.doubts:
            values = {**values, **self._verification.held}
        estimate = self._estimate(values, now_s, time)
        loops = self._regulator.states()
        tags = readings | self._output_readings(outputs, links, time)
        tags |= self._estimates.readings
        if self._computed:
            tags = self._computed.added_to(tags, {}, now_s, time)
        for name, tag in self._setpoint_tags.items():
            if name in loops:
                tags[tag] = Reading(loops[name].setpoint, time)
            else:
                tags[tag] = Reading.bad(time, "not in this set of loops")

        plant_state = self._plant_state(values, tripped=bool(self._interlocks.trips))
        if self.shutting_down and plant_state not in ("tripped", "cold"):
            plant_state = "stopping"
        history = self._recorder.status()
        conditions = self._conditions.holding(tags, down, loops, self._checks.suspects)
        conditions |= self._system(history, plant_state)
        conditions |= self.lab.exchange(estimate.estimate, now_s, time)
        self._sound(conditions, plant_state)
        fresh = self._fresh_events
        self._snapshot = Snapshot(
            time=time,
            scan=self._scans,
            plant_state=plant_state,
            tags=tags,
            loop_set=self._regulator.loop_set,
            loops=loops,
            alarms=self._alarms.states(),
            interlocks=self._interlocks.states(),
            links=links,
            estimate=estimate,
            purity=self._purity.status(),
            history=history,
            taken=tuple(taken),
            events=tuple(fresh.popleft() for _ in range(len(fresh))) if fresh else (),
        )
        self._recorder.record_scan(time, tags)

    def _estimate(self, values: Mapping[str, float], now_s: float, time: datetime) -> EstimateState:
        """It comes after the write, since the estimator wants the outputs that now apply."""
        result = add_or_report(self._estimator, now_s, values) if self._estimator else _NO_ESTIMATOR
        has_temperatures = not values.keys().isdisjoint(self._sensors)
        is_new = self._estimates.update(result, has_temperatures, now_s, time)
        estimate = result if isinstance(result, Estimate) else None
        if estimate and is_new and now_s >= self._profile_due_s:
            self._profile_due_s = now_s + _PROFILE_PERIOD_S - self.rig.control.scan_s / 2
            self._recorder.record_profile(time, estimate.fractions.tolist())
        return EstimateState(estimate, self._estimates.quality, self._estimates.reason)

    def _output_readings(
        self, outputs: Mapping[str, float], links: Mapping[str, Link], time: datetime
    ) -> dict[str, Reading]:
        readings = make_readings(outputs, time)
        self._verification.mark(readings)
        for name, link in links.items():
            if not link.up:
                for tag in readings.keys() & self.rig.devices[name].channels:
                    reason = f"asked for, but not confirmed by {name}"
                    readings[tag] = readings[tag].marked(Quality.STALE, reason)
        return readings

    def _system(self, history: RecorderStatus, plant_state: PlantState) -> dict[str, str]:
        found = {**self._troubles(), **self._followers_alarms, **self._checks.alarms}
        if self._verification.doubts:
            found |= self._verification.alarms
        if self._regulator.controller_failure:
            found[CONTROLLER] = self._regulator.controller_failure
            self._regulator.controller_failure = ""
        if not history.ok:
            found[HISTORY] = f"History is not being stored ({history.reason})"
        is_due = self._estimator is not None and plant_state == "producing"
        is_due &= self._estimates.reason != STARTING
        if is_due and self._estimates.quality is not Quality.GOOD:
            found[ESTIMATOR] = f"No good estimate of the purities ({self._estimates.reason})"
        return found

    def _sound(
        self, conditions: dict[str, str], plant_state: PlantState, keep_others: bool = False
    ) -> None:
        if keep_others:
            conditions = {a.name: a.message for a in self._alarms.states() if a.active} | conditions
        now_s, time = self.clock.monotonic(), self.clock.now()
        for change, alarm in self._alarms.update(conditions, plant_state, now_s, time):
            event = Event(
                time, "alarm", change, alarm.name, new=alarm.priority, message=alarm.message
            )
            self.record(event)
            if change == "raised":
                self._notify(alarm)
