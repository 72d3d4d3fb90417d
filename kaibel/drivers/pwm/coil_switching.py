"""Switches one device's funnel coils between scans, for as long as the scans keep coming."""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import Callable, Mapping
from statistics import median

from kaibel.drivers.pwm.modulator import Modulator
from kaibel.drivers.session import LinkError, RefusalError, Session, Writes
from kaibel.drivers.turns import Priority, Turns
from kaibel.plant.clock import Clock
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_points import Channel

_LEASE_SCANS = 2
_TICK_S = 0.001
_RETRY_S = 0.05
_LONGEST_LEAD_S = 0.2


def pulsed_channels(rig: Rig, channels: Mapping[str, Channel]) -> dict[str, Channel]:
    """Those of funnels that kaibel pulses itself."""
    return {tag: c for tag, c in channels.items() if c.type == "bool" and tag in rig.actuators}


class CoilSwitcher:
    """All writes to the coils go through here, one at a time, so none overtakes another.

    The states are planned once the link is free, so that a request carries every edge now due.
    """

    def __init__(
        self,
        rig: Rig,
        coils: Mapping[str, Channel],
        session: Session,
        clock: Clock,
        *,
        on_stop: Writes,
        on_failure: Callable[[LinkError], None],
        on_pulse: Callable[[], None] = lambda: None,
        link: Turns | None = None,
        is_one_request: Callable[[], bool] = lambda: True,
    ) -> None:
        """`on_stop` is written, beside de-energising the coils, when the scans stop coming.

        `is_one_request` says whether the device takes all its coils in one request.
        """
        self._coils = coils
        self._session = session
        self._clock = clock
        self._on_stop, self._on_failure, self._on_pulse = on_stop, on_failure, on_pulse
        self._link, self._is_one_request = link or Turns(), is_one_request
        self._lease_s = _LEASE_SCANS * rig.control.scan_s
        self._lease_end = math.inf
        self._cycle_s = rig.funnels.cycle_s
        self._modulators = {tag: Modulator(self._cycle_s, rig.funnels.min_pulse_s) for tag in coils}
        self._delays_s = deque[float](maxlen=5)
        self._paused = True
        self._steady_since = dict.fromkeys(coils, math.inf)
        """Infinite for a coil whose state is not known."""
        self._confirmed_at = dict.fromkeys(coils, -math.inf)
        self._retry_at = -math.inf
        self._failing_since = math.inf
        self.turn = asyncio.Lock()
        self._renewed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    def set_duties(self, duties: Mapping[str, float]) -> None:
        """Take a scan's duty fractions. This counts even if the scan cannot reach the device.

        A funnel that is stopped starts only with a `request`.
        """
        now = self._clock.monotonic()
        for tag, modulator in self._modulators.items():
            if modulator.duty:
                modulator.request(duties[tag], now)
        if self._task is not None:
            self._lease_end = now + self._lease_s
            self._renewed.set()

    async def request(self, duties: Mapping[str, float], *, may_skip: bool = False) -> None:
        """Take a scan's duty fractions, and send every coil's state.

        With `may_skip`, a coil that was confirmed within a cycle is sent only if it is to change.
        """
        async with self.turn:
            self._task = self._task or asyncio.create_task(self._run())
            self.set_duties(duties)
            starting = [tag for tag, m in self._modulators.items() if duties[tag] and not m.duty]
            is_needed = self._paused or starting or self._edges(self._plan()[0])
            if may_skip and not (is_needed or self._overdue()):
                return
            async with self._link.take(Priority.EDGE):
                for tag in starting:
                    self._modulators[tag].request(duties[tag], self._clock.monotonic())
                if self._paused or self._is_one_request():
                    await self._send(self._plan()[0])
                else:
                    await self._send_edges()
                    for tag in self._overdue() if may_skip else self._coils:
                        await self._send({tag: self._plan()[0][tag]})
                self._paused = False
                await self._send_edges()

    async def de_energise(self) -> None:
        """Switch every coil off until the next `request`."""
        async with self.turn:
            self.pause()
            await self._send(dict.fromkeys(self._coils, False))

    def pause(self) -> None:
        """Send no edges until the next `request`: the link is down."""
        self._paused = True

    def held(self, tag: str, energised: bool) -> float:
        """The duty being given if the coil is as it was last switched, else the coil's state.

        Hold `turn` while reading the coil, so that no edge comes between.
        """
        modulator = self._modulators[tag]
        return modulator.duty if energised == modulator.energised else float(energised)

    def state_since(self, tag: str, time_s: float) -> bool | None:
        """The state in which the coil has been since then, or None if it may have changed."""
        is_steady = self._steady_since[tag] <= time_s and not self._paused
        return self._modulators[tag].energised if is_steady else None

    async def close(self) -> None:
        if self._task is not None:
            async with self.turn:
                self._task.cancel()
                if self._lease_end < math.inf:
                    with contextlib.suppress(LinkError):
                        await self._stop(())

    @property
    def _delay_s(self) -> float:
        return median(self._delays_s or [0.0])

    @property
    def _lead_s(self) -> float:
        """How long before an edge the link is taken, so that no other request is then under way."""
        return min(self._delay_s, _LONGEST_LEAD_S)

    def _overdue(self) -> list[str]:
        """The coils whose state has not been confirmed for a whole cycle."""
        oldest_s = self._clock.monotonic() - self._cycle_s
        return [tag for tag, at in self._confirmed_at.items() if at <= oldest_s]

    def _edges(self, states: Mapping[str, bool]) -> dict[str, bool]:
        """The states that the device may not have."""
        return {
            tag: state
            for tag, state in states.items()
            if state != self._modulators[tag].energised or self._steady_since[tag] == math.inf
        }

    def _plan(self) -> tuple[dict[str, bool], float]:
        """The states to send now, and how long until the next thing to do."""
        now, delay_s = self._clock.monotonic(), self._delay_s
        plans = {tag: m.plan(now, delay_s) for tag, m in self._modulators.items()}
        states = {tag: state for tag, (state, _) in plans.items()}
        if self._paused:
            return states, self._lease_end - now
        if self._edges(states):
            return states, min(self._retry_at, self._lease_end) - now
        return states, min(self._lease_end, *(until for _, until in plans.values())) - now

    async def _run(self) -> None:
        while True:
            async with self.turn:
                self._renewed.clear()
                if (wait_s := self._plan()[1] - self._lead_s) <= 0:
                    try:
                        await self._switch()
                    except LinkError as error:
                        self._on_failure(error)
                    continue
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(wait_s, _TICK_S) if wait_s < math.inf else None):
                    await self._renewed.wait()

    async def _switch(self) -> None:
        async with self._link.take(Priority.EDGE):
            if self._clock.monotonic() >= self._lease_end:
                self.pause()
                await self._stop(self._on_stop)
            else:
                await self._send_edges()

    async def _send_edges(self) -> None:
        """Send the edges that are due, and wait for those that nearly are."""
        for _ in range(2 * len(self._coils)):
            if 0 < (wait_s := self._plan()[1]) <= self._lead_s:
                await asyncio.sleep(wait_s + _TICK_S)
            if self._paused or not (edges := self._edges(states := self._plan()[0])):
                return
            first = dict([next(iter(edges.items()))])
            await self._send(states if self._is_one_request() else first)

    async def _stop(self, also: Writes) -> None:
        self._lease_end = math.inf
        for modulator in self._modulators.values():
            modulator.request(0.0, self._clock.monotonic())
        await self._send(dict.fromkeys(self._coils, False), also)

    async def _send(self, states: Mapping[str, bool], also: Writes = ()) -> None:
        edges, sent = self._edges(states), self._clock.monotonic()
        self._steady_since |= dict.fromkeys(edges, math.inf)
        try:
            await self._session.write([*also, *((self._coils[t], on) for t, on in states.items())])
        except LinkError as error:
            # After a short break in the link, a coil must not wait for the next scan.
            now = self._clock.monotonic()
            self._retry_at, self._failing_since = now + _RETRY_S, min(self._failing_since, sent)
            if isinstance(error, RefusalError) or now > self._failing_since + self._lease_s:
                self.pause()
            raise
        confirmed, self._failing_since = self._clock.monotonic(), math.inf
        if len(states) == 1 or self._is_one_request():
            self._delays_s.append(confirmed - sent)
        self._confirmed_at |= dict.fromkeys(states, confirmed)
        self._steady_since |= dict.fromkeys(edges, confirmed)
        for tag, energised in states.items():
            self._modulators[tag].confirm(energised, confirmed)
        if any(edges.values()):
            self._on_pulse()
