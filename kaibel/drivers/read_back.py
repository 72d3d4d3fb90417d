"""Reads one device's outputs back during the run, as often as its link has time for."""

import asyncio
import math
from collections import Counter
from collections.abc import Mapping

from kaibel.drivers.codec import to_reading
from kaibel.drivers.protocol import OutputDoubt
from kaibel.drivers.pwm.coil_switching import CoilSwitcher, pulsed_channels
from kaibel.drivers.session import LinkError, Raw, RefusalError, Session, is_withheld
from kaibel.drivers.verification import CoilVerifier, NumberVerifier
from kaibel.plant.clock import Clock
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_points import Channel

BUSY_SHARE = 0.45
"""A link is busy if the reads and writes take more than this share of the scan."""
BUSY_SCANS = 5
"""On a busy link, the outputs are read back once in so many scans."""
_UNREADABLE_SCANS = 60
_FAILURES_TO_GIVE_UP = 3
_FAULTS_TO_JUDGE = 3
_SWITCHED_OFF = "the rig file has verify = false"


class ReadBack:
    def __init__(
        self,
        rig: Rig,
        outputs: Mapping[str, Channel],
        session: Session,
        coils: CoilSwitcher,
        clock: Clock,
    ) -> None:
        self._session, self._switcher, self._clock = session, coils, clock
        self._points = {tag: c.read_back for tag, c in outputs.items() if c.verify}
        self._coils = {tag: CoilVerifier(tag) for tag in pulsed_channels(rig, self._points)}
        ranges = rig.all_outputs
        self._numbers = {
            tag: NumberVerifier(tag, channel, ranges[tag])
            for tag, channel in self._points.items()
            if tag not in self._coils
        }
        self._unverified = {tag: _SWITCHED_OFF for tag in outputs if tag not in self._points}
        self._settling_s = max(rig.funnels.min_pulse_s / 2, 0.05)
        self._scans_since = self._pulses_since = math.inf
        self._failures = 0
        self._faults, self._is_written = Counter[str](), False
        """How often in a row an output has shown a fault, although its write was acknowledged."""
        self._during_pulse: asyncio.Task[None] | None = None
        self.is_link_busy = False

    @property
    def doubts(self) -> tuple[OutputDoubt, ...]:
        """An output that was seen to be ignored does not recover by becoming unreadable."""
        found = {tag: OutputDoubt(tag, "unverified", why) for tag, why in self._unverified.items()}
        for verifiers in (self._numbers, self._coils):
            found |= {tag: doubt for tag, v in verifiers.items() if (doubt := v.doubt)}
        for tag, count in self._faults.items():
            if count >= _FAULTS_TO_JUDGE and tag in self._unverified:
                reason = f"the device acknowledges it, but {self._unverified[tag]}"
                found[tag] = OutputDoubt(tag, "ignored", reason)
        return tuple(found.values())

    def note_write(self, values: Mapping[str, float]) -> None:
        self._is_written = True
        for tag, verifier in self._numbers.items():
            verifier.note_write(values[tag])

    def forget_writes(self) -> None:
        self._is_written = False
        for verifier in self._numbers.values():
            verifier.forget_writes()

    def is_due(self) -> bool:
        """Call it once a scan."""
        self._scans_since += 1
        if self._failures >= _FAILURES_TO_GIVE_UP:
            return self._scans_since >= _UNREADABLE_SCANS
        is_urgent = any(verifier.is_in_question for verifier in self._numbers.values())
        is_urgent |= any(count < _FAULTS_TO_JUDGE for count in self._faults.values())
        is_due = is_urgent or not self.is_link_busy or self._scans_since >= BUSY_SCANS
        return is_due and bool(self._points)

    async def read(self) -> None:
        """Never raises. Whether the link is up is left to the reads and writes of the scan."""
        self._scans_since = 0
        try:
            await self._read(self._points)
        except RefusalError as refusal:
            self._unverified |= dict.fromkeys(self._points, str(refusal))
            self._failures += 1
        except LinkError as error:
            self._failures += 1
            if self._failures >= _FAILURES_TO_GIVE_UP:
                self._unverified |= dict.fromkeys(self._points, f"reading it back gives {error}")
        else:
            self._failures = 0

    def note_link_lost(self) -> None:
        """Then a failed read-back said nothing about the outputs."""
        self._failures = 0

    def note_pulse(self) -> None:
        """A coil has been energised. Its pulse may be over before the next scan."""
        self._pulses_since += 1
        is_urgent = any(verifier.is_in_question for verifier in self._coils.values())
        is_due = is_urgent or not self.is_link_busy or self._pulses_since >= BUSY_SCANS
        is_free = self._during_pulse is None or self._during_pulse.done()
        if is_due and is_free and self._coils.keys() - self._unverified.keys():
            self._pulses_since = 0
            self._during_pulse = asyncio.create_task(self._read_coils())

    async def close(self) -> None:
        if self._during_pulse is not None:
            await self._during_pulse

    async def _read_coils(self) -> None:
        await asyncio.sleep(1.1 * self._settling_s)
        try:
            await self._read({tag: self._points[tag] for tag in self._coils})
        except LinkError:
            return

    async def _read(self, points: Mapping[str, Channel]) -> None:
        steady_since = self._clock.monotonic() - self._settling_s
        raws: Mapping[str, Raw] = await self._session.read(points)
        now = self._clock.now()
        for tag, point in points.items():
            held, _, _, reason = to_reading(point, raws[tag], now)
            if held is None:
                self._unverified[tag] = (
                    reason if isinstance(raws[tag], str) else "it holds no number"
                )
                if self._is_written and not is_withheld(raws[tag]):
                    self._faults[tag] += 1
                continue
            self._unverified.pop(tag, None)
            del self._faults[tag]
            if tag in self._numbers:
                self._numbers[tag].note_read_back(held)
            elif (switched := self._switcher.state_since(tag, steady_since)) is not None:
                self._coils[tag].note_read_back(switched, bool(held))
