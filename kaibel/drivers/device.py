"""One device, on any protocol: quality, heartbeat, watchdog, read-back and back-off."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Mapping

from kaibel.drivers.codec import to_raw, to_reading
from kaibel.drivers.late_writes import TrackedSession
from kaibel.drivers.modbus.line import SharedLine
from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.protocol import Link
from kaibel.drivers.pwm.coil_switching import CoilSwitcher, pulsed_channels
from kaibel.drivers.read_back import BUSY_SHARE, ReadBack
from kaibel.drivers.session import LinkError, Raw, RefusalError, Session
from kaibel.drivers.turns import Turns
from kaibel.plant.clock import Clock
from kaibel.plant.readings import Quality, Reading
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.auxiliaries import Output
from kaibel.plant.rig.schema.io_map import HEARTBEAT
from kaibel.plant.rig.schema.io_points import Point

# By the number of failures in a row. The first retries are at once, so that one lost reply costs
# little.
_BACK_OFF_S = (0.0, 0.0, 0.0, 0.0, 1.5, 2.5, 4.5)
_SILENT_AFTER = 2
_AFTER_A_HOLD_UP_S = 20.0
"""A gateway that serves nobody while it waits for a dead unit is made to do so less often."""
_COUNTER_MAX = 32767


class DeviceDriver:
    def __init__(self, rig: Rig, name: str, session: Session, clock: Clock) -> None:
        self._name = name
        self._device = device = rig.devices[name]
        self._clock = clock
        self._sensors = {tag: c for tag, c in device.channels.items() if tag in rig.sensors}
        self._ranges = {tag: o for tag, o in rig.all_outputs.items() if tag in device.channels}
        self._outputs = {tag: device.channels[tag] for tag in self._ranges}
        self._safe_values = {tag: output.safe for tag, output in self._ranges.items()}
        self._coils = pulsed_channels(rig, self._outputs)
        # A switch that is not pulsed is written as a number is.
        self._numbers = {tag: c for tag, c in self._outputs.items() if tag not in self._coils}
        self._safe_writes = [
            (c, to_raw(c, self._safe_values[tag])) for tag, c in self._numbers.items()
        ]
        safe = [*self._safe_writes, *((coil, 0.0) for coil in self._coils.values())]
        trigger = device.watchdog.trigger if device.watchdog else None
        modbus = session if isinstance(session, ModbusSession) else None
        line = modbus.line if modbus and isinstance(modbus.line, SharedLine) else None
        self._line = line
        turns = line.turns if line else Turns()
        self._session = TrackedSession(session, clock, safe, [trigger], None if line else turns)
        self._scan_s = rig.control.scan_s
        self._polled: dict[str, Point] = dict(self._sensors)
        if device.heartbeat:
            self._polled[HEARTBEAT] = device.heartbeat

        self._turn = asyncio.Lock()
        self._last: dict[str, Reading] = {}
        self._read_trouble = self._write_trouble = self._program_trouble = ""
        self._round_trip_s: float | None = None
        self._failures = self._failures_in_a_row = 0
        self._retry_at = -math.inf
        self._read_went_unanswered = False
        self._stopped = False
        self._values = self._safe_values
        self._poll_s = self._write_s = 0.0
        self.tried_at = -math.inf
        self._beat: Raw | None = None
        self._beat_at = 0.0
        self._armed_until = -math.inf
        self._arming_in_flight = False
        self._feeds = 0

        # Edges feed an any-write watchdog, so the pulser does that watchdog's job when it stops.
        fed_by_edges = device.watchdog and device.watchdog.style == "any_write"
        self._pulser = CoilSwitcher(
            rig,
            self._coils,
            self._session,
            clock,
            on_stop=self._safe_writes if fed_by_edges else (),
            on_failure=self._edge_failed,
            on_pulse=lambda: self._verifier.note_pulse(),
            link=turns,
            is_one_request=lambda: (
                not modbus or modbus.count_write_requests(self._coils.values()) == 1
            ),
        )
        self._verifier: ReadBack = ReadBack(rig, self._outputs, self._session, self._pulser, clock)

    @property
    def link(self) -> Link:
        reason = self._read_trouble or self._program_trouble or self._write_trouble
        in_flight, doubts = self._session.write_in_flight, self._verifier.doubts
        return Link(not reason, reason, self._round_trip_s, self._failures, in_flight, doubts)

    @property
    def is_silent(self) -> bool:
        """It has failed to answer so often that a scan should not wait for it."""
        return self._failures_in_a_row >= _SILENT_AFTER

    @property
    def is_retry_due(self) -> bool:
        must_overwrite = self._stopped and self._session.write_in_flight
        if self._line and time.perf_counter() < self._line.held_up_at + _AFTER_A_HOLD_UP_S:
            return must_overwrite
        return must_overwrite or self._clock.monotonic() >= self._retry_at

    async def read(self, *, poll: bool = True) -> dict[str, Reading]:
        """Without `poll` the device is not asked, and its readings are stale."""
        backing_off = self._read_trouble and self._clock.monotonic() < self._retry_at
        if poll and self._polled and not backing_off:
            await self._poll()
        if poll and self.link.up and self._verifier.is_due():
            await self._verifier.read()
        trouble = self._read_trouble or self._program_trouble
        if trouble := trouble or ("" if poll else self._write_trouble or "no answer"):
            return {tag: self._stale(tag, trouble) for tag in self._sensors}
        return {tag: self._last[tag] for tag in self._sensors}

    async def write(self, outputs: Mapping[str, float], *, only_a_stop: bool = False) -> None:
        """With `only_a_stop`, nothing is sent unless this write is the one that stops it."""
        values = {tag: _limited(outputs.get(tag, o.safe), o) for tag, o in self._ranges.items()}
        was_stopped, self._stopped = self._stopped, values == self._safe_values
        self._values = values
        self._pulser.set_duties(values)
        is_a_stop = self._stopped and not was_stopped
        if is_a_stop or not only_a_stop:
            await self._write(is_a_stop)

    async def retry(self) -> None:
        """Try a silent device with what a scan would do. No scan waits for this."""
        self.tried_at = self._clock.monotonic()
        if self._polled and self.tried_at >= self._retry_at:
            await self._poll()
        await self._write(is_a_stop=False)

    async def _write(self, is_a_stop: bool) -> None:
        if not (self._outputs or self._device.watchdog):
            return
        # One time-out a scan is enough to spend on a silent device, unless this write stops it,
        # or an earlier one may yet undo the stop. Nor may one short break cost two writes in a row.
        must_try = is_a_stop or (self._stopped and self._session.write_in_flight)
        must_try |= bool(self._write_trouble) and self._failures_in_a_row == _SILENT_AFTER
        unreachable = self._read_went_unanswered or self._clock.monotonic() < self._retry_at
        self._read_went_unanswered = False
        if unreachable and not must_try:
            return
        try:
            async with self._exchange():
                began = self._clock.monotonic()
                await self._arm()
                values = self._values
                await self._send(values)
                self._verifier.note_write(values)
                # Last, so that a device which has not taken its outputs is left to time out.
                if not self._ignores_a_stop():
                    await self._feed()
        except LinkError as error:
            self._failed(error)
            self._write_trouble = str(error)
        else:
            self._write_trouble, self._write_s = "", self._clock.monotonic() - began
            self._note_load()

    async def read_back(self) -> dict[str, Reading]:
        if not self._outputs:
            return {}
        try:
            async with self._exchange(), self._pulser.turn:
                raws = await self._session.read({t: c.read_back for t, c in self._outputs.items()})
                now = self._clock.now()
                for tag, channel in self._outputs.items():
                    reading = to_reading(channel, raws[tag], now)
                    if tag in self._coils and reading.value is not None:
                        reading = Reading(self._pulser.held(tag, bool(reading.value)), now)
                    self._last[tag] = reading
        except LinkError as error:
            self._failures += 1
            return {tag: self._stale(tag, str(error)) for tag in self._outputs}
        if self._program_trouble:
            return {tag: self._stale(tag, self._program_trouble) for tag in self._outputs}
        if self._stopped and self._session.write_in_flight:
            reason = f"{self._name}: a write that got no answer may still arrive"
            return {tag: self._last[tag].marked(Quality.UNCERTAIN, reason) for tag in self._outputs}
        return {tag: self._last[tag] for tag in self._outputs}

    async def stop(self) -> None:
        """End the pulsing, and every request that is under way between scans."""
        await self._pulser.close()
        await self._verifier.close()

    async def close(self) -> None:
        await self.stop()
        async with self._turn:
            await self._session.close()

    @contextlib.asynccontextmanager
    async def _exchange(self) -> AsyncIterator[None]:
        async with self._turn:
            began = time.perf_counter()
            yield
            self._round_trip_s = time.perf_counter() - began
            self._failures_in_a_row, self._retry_at = 0, -math.inf

    async def _poll(self) -> None:
        try:
            async with self._exchange():
                began = self._clock.monotonic()
                raws = await self._session.read(self._polled)
                self._poll_s = self._clock.monotonic() - began
        except LinkError as error:
            self._failed(error)
            self._read_trouble = str(error)
            self._read_went_unanswered = not isinstance(error, RefusalError)
            return
        self._read_trouble, self._read_went_unanswered = "", False
        self._program_trouble = self._check_heartbeat(raws)
        if self._program_trouble:
            self._verifier.forget_writes()
        else:
            now = self._clock.now()
            self._last |= {tag: to_reading(c, raws[tag], now) for tag, c in self._sensors.items()}

    def _check_heartbeat(self, raws: Mapping[str, Raw]) -> str:
        if self._device.heartbeat is None:
            return ""
        beat, now = raws[HEARTBEAT], self._clock.monotonic()
        if isinstance(beat, str) or math.isnan(beat):
            return f"the heartbeat cannot be read: {beat}"
        if beat != self._beat:
            self._beat, self._beat_at = beat, now
        if now - self._beat_at > self._device.heartbeat.timeout_s:
            return "the device's program has stopped: its heartbeat stands still"
        return ""

    def _stale(self, tag: str, trouble: str) -> Reading:
        reason = f"{self._name}: {trouble}"
        if tag not in self._last:
            return Reading.bad(self._clock.now(), reason)
        return self._last[tag].marked(Quality.STALE, reason)

    async def _arm(self) -> None:
        """Arm at first, and whenever the device may have restarted or its watchdog expired."""
        if watchdog := self._device.watchdog:
            if self._arming_in_flight and not self._session.write_in_flight:
                # A late arming write may have stopped the watchdog since it was last armed.
                self._arming_in_flight, self._armed_until = False, -math.inf
            if watchdog.arm and self._clock.monotonic() > self._armed_until:
                # Arming may stop the watchdog for a moment, and the link may die in that moment.
                # An expired watchdog can refuse this write, but has then zeroed the outputs itself.
                if self._safe_writes:
                    with contextlib.suppress(RefusalError):
                        await self._session.write(self._safe_writes)
                if self._coils:
                    with contextlib.suppress(RefusalError):
                        await self._pulser.de_energise()
                try:
                    for step in watchdog.arm:
                        await self._session.write([(step, step.value)])
                except LinkError:
                    self._arming_in_flight |= self._session.write_in_flight
                    raise
            self._armed_until = self._clock.monotonic() + watchdog.timeout_s

    async def _send(self, values: Mapping[str, float]) -> None:
        refusal = None
        if self._numbers:
            writes = [(c, to_raw(c, values[tag])) for tag, c in self._numbers.items()]
            try:
                await self._session.write(writes)
            except RefusalError as error:
                refusal = error
        if self._coils:
            # Another write must feed the watchdog, and show that the link is up.
            may_skip = self._verifier.is_link_busy and bool(self._numbers) and not self._stopped
            await self._pulser.request(values, may_skip=may_skip)
        if refusal:
            raise refusal

    async def _feed(self) -> None:
        watchdog = self._device.watchdog
        if watchdog and watchdog.trigger:
            count = self._feeds % min(_COUNTER_MAX, watchdog.trigger.raw_limits[1]) + 1
            raw = count if watchdog.style == "counter" else (self._feeds + 1) % 2
            await self._session.write([(watchdog.trigger, raw)])
            self._feeds += 1

    def _ignores_a_stop(self) -> bool:
        return self._stopped and any(
            doubt.kind == "ignored" and doubt.held != self._safe_values[doubt.tag]
            for doubt in self._verifier.doubts
        )

    def _note_load(self) -> None:
        """A busy link stays so until it is clearly faster, since it is then given less to do."""
        share = BUSY_SHARE / 2 if self._verifier.is_link_busy else BUSY_SHARE
        self._verifier.is_link_busy = self._poll_s + self._write_s > share * self._scan_s

    def _edge_failed(self, error: LinkError) -> None:
        """The edge is tried again. If the fault lasts, the scan's own write meets it."""
        self._failures += 1

    def _failed(self, error: LinkError) -> None:
        self._failures += 1
        self._armed_until = -math.inf
        self._verifier.forget_writes()
        # A refusal comes at once and costs nothing, so there is no reason to stop asking.
        if not isinstance(error, RefusalError):
            self._verifier.note_link_lost()
            self._failures_in_a_row = min(self._failures_in_a_row + 1, len(_BACK_OFF_S) - 1)
            self._retry_at = self._clock.monotonic() + _BACK_OFF_S[self._failures_in_a_row]
        if self.is_silent or isinstance(error, RefusalError):
            self._pulser.pause()


def _limited(value: float, output: Output) -> float:
    return min(max(value, output.min), output.max) if math.isfinite(value) else output.safe
