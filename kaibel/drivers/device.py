"""One device, on any protocol: quality, heartbeat, watchdog and back-off."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Mapping

from kaibel.drivers.codec import to_raw, to_reading
from kaibel.drivers.late_writes import TrackedSession
from kaibel.drivers.protocol import Link
from kaibel.drivers.pwm.coil_switching import CoilSwitcher
from kaibel.drivers.session import LinkError, Raw, RefusalError, Session
from kaibel.plant.clock import Clock
from kaibel.plant.readings import Quality, Reading
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import HEARTBEAT
from kaibel.plant.rig.schema.io_points import Point

# By the number of failures in a row. The first retries are at once, so that one lost reply costs
# little.
_BACK_OFF_S = (0.0, 0.0, 0.0, 0.0, 1.5, 2.5, 4.5)
_COUNTER_MAX = 32767


class DeviceDriver:
    def __init__(self, rig: Rig, name: str, session: Session, clock: Clock) -> None:
        self._name = name
        self._device = device = rig.devices[name]
        self._clock = clock
        self._sensors = {tag: c for tag, c in device.channels.items() if tag in rig.sensors}
        self._outputs = {tag: c for tag, c in device.channels.items() if tag in rig.actuators}
        self._maxima = {tag: rig.actuators[tag].max for tag in self._outputs}
        self._coils = {tag: c for tag, c in self._outputs.items() if c.type == "bool"}
        self._numbers = {tag: c for tag, c in self._outputs.items() if c.type != "bool"}
        self._zeros = [(c, to_raw(c, 0.0)) for c in self._numbers.values()]
        safe = [*self._zeros, *((coil, 0.0) for coil in self._coils.values())]
        trigger = device.watchdog.trigger if device.watchdog else None
        self._session = TrackedSession(session, clock, safe, ignored=[trigger])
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
            on_stop=self._zeros if fed_by_edges else (),
            on_failure=self._write_failed,
        )

    @property
    def link(self) -> Link:
        reason = self._read_trouble or self._program_trouble or self._write_trouble
        in_flight = self._session.write_in_flight
        return Link(not reason, reason, self._round_trip_s, self._failures, in_flight)

    async def read(self) -> dict[str, Reading]:
        backing_off = self._read_trouble and self._clock.monotonic() < self._retry_at
        if self._polled and not backing_off:
            await self._poll()
        if trouble := self._read_trouble or self._program_trouble:
            return {tag: self._stale(tag, trouble) for tag in self._sensors}
        return {tag: self._last[tag] for tag in self._sensors}

    async def write(self, outputs: Mapping[str, float]) -> None:
        if not (self._outputs or self._device.watchdog):
            return
        values = {tag: _limited(outputs.get(tag, 0.0), top) for tag, top in self._maxima.items()}
        was_stopped, self._stopped = self._stopped, not any(values.values())
        # One time-out a scan is enough to spend on a silent device, unless this write stops it,
        # or an earlier one may yet undo the stop.
        must_try = self._stopped and (not was_stopped or self._session.write_in_flight)
        unreachable = self._read_went_unanswered or self._clock.monotonic() < self._retry_at
        self._read_went_unanswered = False
        if unreachable and not must_try:
            return
        try:
            async with self._exchange():
                await self._arm()
                await self._send(values)
                # Last, so that a device which has not taken its outputs is left to time out.
                await self._feed()
        except LinkError as error:
            self._write_failed(error)
        else:
            self._write_trouble = ""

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

    async def close(self) -> None:
        await self._pulser.close()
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
                raws = await self._session.read(self._polled)
        except LinkError as error:
            self._failed(error)
            self._read_trouble = str(error)
            self._read_went_unanswered = not isinstance(error, RefusalError)
            return
        self._read_trouble, self._read_went_unanswered = "", False
        self._program_trouble = self._check_heartbeat(raws)
        if not self._program_trouble:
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
                if self._zeros:
                    with contextlib.suppress(RefusalError):
                        await self._session.write(self._zeros)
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
            await self._pulser.request(values)
        if refusal:
            raise refusal

    async def _feed(self) -> None:
        watchdog = self._device.watchdog
        if watchdog and watchdog.trigger:
            count = self._feeds % _COUNTER_MAX + 1
            raw = count if watchdog.style == "counter" else (self._feeds + 1) % 2
            await self._session.write([(watchdog.trigger, raw)])
            self._feeds += 1

    def _write_failed(self, error: LinkError) -> None:
        self._failed(error)
        self._write_trouble = str(error)

    def _failed(self, error: LinkError) -> None:
        self._failures += 1
        self._armed_until = -math.inf
        self._pulser.pause()
        # A refusal comes at once and costs nothing, so there is no reason to stop asking.
        if not isinstance(error, RefusalError):
            self._failures_in_a_row = min(self._failures_in_a_row + 1, len(_BACK_OFF_S) - 1)
            self._retry_at = self._clock.monotonic() + _BACK_OFF_S[self._failures_in_a_row]


def _limited(value: float, maximum: float) -> float:
    return min(max(value, 0.0), maximum) if math.isfinite(value) else 0.0
