"""Switches one device's funnel coils between scans, for as long as the scans keep coming."""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import Callable, Mapping
from statistics import median

from kaibel.drivers.modulator import Modulator
from kaibel.drivers.session import LinkError, Session, Writes
from kaibel.plant.clock import Clock
from kaibel.plant.rig import Rig
from kaibel.plant.rig.io_points import Channel

_LEASE_SCANS = 2
_TICK_S = 0.001


class Pulser:
    """Its owner holds `turn` around every call but `close`, and for each exchange of its own."""

    def __init__(
        self,
        rig: Rig,
        coils: Mapping[str, Channel],
        session: Session,
        turn: asyncio.Lock,
        clock: Clock,
        *,
        on_stop: Writes,
        on_failure: Callable[[LinkError], None],
    ) -> None:
        """`on_stop` is written, beside de-energising the coils, when the scans stop coming."""
        self._coils = coils
        self._session = session
        self._turn = turn
        self._clock = clock
        self._on_stop = on_stop
        self._on_failure = on_failure
        self._lease_s = _LEASE_SCANS * rig.control.scan_s
        self._lease_end = math.inf
        self._modulators = {
            tag: Modulator(rig.funnels.cycle_s, rig.funnels.min_pulse_s) for tag in coils
        }
        self._delays_s = deque([0.0], maxlen=5)
        self._turns_s = deque([0.0], maxlen=6)
        self._paused = True
        self._renewed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def request(self, duties: Mapping[str, float]) -> None:
        """Take a scan's duty fractions, and send every coil's state."""
        now = self._clock.monotonic()
        for tag, modulator in self._modulators.items():
            modulator.request(duties[tag], now)
        self._lease_end = now + self._lease_s
        self._task = self._task or asyncio.create_task(self._run())
        self._renewed.set()
        await self._send(self._plan()[0])

    def note_turn(self, seconds: float) -> None:
        """How long the scan kept the link, which is how far ahead of an edge to claim it."""
        self._turns_s.append(seconds)

    def pause(self) -> None:
        """Send no edges until the next `request`: the link is in doubt."""
        self._paused = True

    def held(self, tag: str, energised: bool) -> float:
        """The duty being given if the coil is as it was last switched, else the coil's state."""
        modulator = self._modulators[tag]
        return modulator.duty if energised == modulator.energised else float(energised)

    async def close(self) -> None:
        if self._task is not None:
            async with self._turn:
                self._task.cancel()
                if self._lease_end < math.inf:
                    with contextlib.suppress(LinkError):
                        await self._stop(())

    def _plan(self) -> tuple[dict[str, bool], float]:
        """The states to send now, and how long until the next thing to do."""
        now, delay_s = self._clock.monotonic(), median(self._delays_s)
        plans = {tag: m.plan(now, delay_s) for tag, m in self._modulators.items()}
        states = {tag: state for tag, (state, _) in plans.items()}
        if self._paused:
            return states, self._lease_end - now
        if any(states[tag] != m.energised for tag, m in self._modulators.items()):
            return states, 0.0
        return states, min(self._lease_end, *(until for _, until in plans.values())) - now

    async def _run(self) -> None:
        while True:
            self._renewed.clear()
            wait_s = self._plan()[1] - max(self._turns_s)
            if wait_s > _TICK_S:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(wait_s if wait_s < math.inf else None):
                        await self._renewed.wait()
                continue
            async with self._turn:
                try:
                    await self._give_edge()
                except LinkError as error:
                    self._on_failure(error)
            await asyncio.sleep(_TICK_S)

    async def _give_edge(self) -> None:
        wait_s = self._plan()[1]
        if wait_s > max(self._turns_s) + _TICK_S:
            return
        # The link is kept free for an edge, but not against the scan that would renew the lease.
        if wait_s > 0 and self._clock.monotonic() + wait_s < self._lease_end - _TICK_S:
            await asyncio.sleep(wait_s)
        states, wait_s = self._plan()
        if self._clock.monotonic() >= self._lease_end:
            await self._stop(self._on_stop)
        elif wait_s <= 0:
            await self._send(states)

    async def _stop(self, also: Writes) -> None:
        self._lease_end = math.inf
        for modulator in self._modulators.values():
            modulator.request(0.0, self._clock.monotonic())
        await self._send(dict.fromkeys(self._coils, False), also)

    async def _send(self, states: Mapping[str, bool], also: Writes = ()) -> None:
        self._paused = True
        sent = self._clock.monotonic()
        await self._session.write([*also, *((self._coils[t], on) for t, on in states.items())])
        confirmed = self._clock.monotonic()
        self._paused = False
        self._delays_s.append(confirmed - sent)
        for tag, energised in states.items():
            self._modulators[tag].confirm(energised, confirmed)
