"""Switches one device's funnel coils between scans, for as long as the scans keep coming."""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import Callable, Mapping
from statistics import median

from kaibel.drivers.pwm.modulator import Modulator
from kaibel.drivers.session import LinkError, Session, Writes
from kaibel.plant.clock import Clock
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_points import Channel

_LEASE_SCANS = 2
_TICK_S = 0.001


class CoilSwitcher:
    """All writes to the coils go through here, one at a time, so none overtakes another."""

    def __init__(
        self,
        rig: Rig,
        coils: Mapping[str, Channel],
        session: Session,
        clock: Clock,
        *,
        on_stop: Writes,
        on_failure: Callable[[LinkError], None],
    ) -> None:
        """`on_stop` is written, beside de-energising the coils, when the scans stop coming."""
        self._coils = coils
        self._session = session
        self._clock = clock
        self._on_stop = on_stop
        self._on_failure = on_failure
        self._lease_s = _LEASE_SCANS * rig.control.scan_s
        self._lease_end = math.inf
        self._modulators = {
            tag: Modulator(rig.funnels.cycle_s, rig.funnels.min_pulse_s) for tag in coils
        }
        self._delays_s = deque[float](maxlen=5)
        self._paused = True
        self.turn = asyncio.Lock()
        self._renewed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def request(self, duties: Mapping[str, float]) -> None:
        """Take a scan's duty fractions, and send every coil's state."""
        async with self.turn:
            now = self._clock.monotonic()
            for tag, modulator in self._modulators.items():
                modulator.request(duties[tag], now)
            self._lease_end = now + self._lease_s
            self._task = self._task or asyncio.create_task(self._run())
            self._renewed.set()
            await self._send(self._plan()[0])
            self._paused = False

    async def de_energise(self) -> None:
        """Switch every coil off until the next `request`."""
        async with self.turn:
            self.pause()
            await self._send(dict.fromkeys(self._coils, False))

    def pause(self) -> None:
        """Send no edges until the next `request`: the link may be down."""
        self._paused = True

    def held(self, tag: str, energised: bool) -> float:
        """The duty being given if the coil is as it was last switched, else the coil's state.

        Hold `turn` while reading the coil, so that no edge comes between.
        """
        modulator = self._modulators[tag]
        return modulator.duty if energised == modulator.energised else float(energised)

    async def close(self) -> None:
        if self._task is not None:
            async with self.turn:
                self._task.cancel()
                if self._lease_end < math.inf:
                    with contextlib.suppress(LinkError):
                        await self._stop(())

    def _plan(self) -> tuple[dict[str, bool], float]:
        """The states to send now, and how long until the next thing to do."""
        now, delay_s = self._clock.monotonic(), median(self._delays_s or [0.0])
        plans = {tag: m.plan(now, delay_s) for tag, m in self._modulators.items()}
        states = {tag: state for tag, (state, _) in plans.items()}
        if self._paused:
            return states, self._lease_end - now
        if any(states[tag] != m.energised for tag, m in self._modulators.items()):
            return states, 0.0
        return states, min(self._lease_end, *(until for _, until in plans.values())) - now

    async def _run(self) -> None:
        while True:
            async with self.turn:
                self._renewed.clear()
                states, wait_s = self._plan()
                if wait_s <= 0:
                    try:
                        expired = self._clock.monotonic() >= self._lease_end
                        await (self._stop(self._on_stop) if expired else self._send(states))
                    except LinkError as error:
                        self._on_failure(error)
                    continue
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(wait_s, _TICK_S) if wait_s < math.inf else None):
                    await self._renewed.wait()

    async def _stop(self, also: Writes) -> None:
        self._lease_end = math.inf
        for modulator in self._modulators.values():
            modulator.request(0.0, self._clock.monotonic())
        await self._send(dict.fromkeys(self._coils, False), also)

    async def _send(self, states: Mapping[str, bool], also: Writes = ()) -> None:
        sent = self._clock.monotonic()
        try:
            await self._session.write([*also, *((self._coils[t], on) for t, on in states.items())])
        except LinkError:
            self._paused = True
            raise
        confirmed = self._clock.monotonic()
        self._delays_s.append(confirmed - sent)
        for tag, energised in states.items():
            self._modulators[tag].confirm(energised, confirmed)
