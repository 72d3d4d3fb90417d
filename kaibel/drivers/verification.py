"""Judges by an output's read-back whether the device follows what it is sent. It does no I/O."""

import math
from collections import deque

from kaibel.drivers.codec import to_raw, to_value
from kaibel.drivers.protocol import OutputDoubt
from kaibel.plant.rig.schema.auxiliaries import Output
from kaibel.plant.rig.schema.io_points import Channel

_TOLERANCE = 0.026
"""Of the output's range. It covers a device that keeps one decimal of a flow of up to 2."""
_WRITES_TO_FOLLOW = 3
_MISSES_TO_JUDGE = 2
_HIGHEST_FLOOR = 0.25
"""Of the output's range: the most that a device's own lower limit is taken to be."""


class NumberVerifier:
    """A device may round a value, take some scans to apply it, ramp to it, or limit it."""

    def __init__(self, tag: str, channel: Channel, output: Output) -> None:
        self._tag, self._channel, self._safe = tag, channel, output.safe
        self._span = output.max - output.min
        self.tolerance = channel.tolerance or _TOLERANCE * self._span
        self._sent = deque[float](maxlen=_WRITES_TO_FOLLOW)
        self._settled_at: float | None = None
        self._highest = 0.0
        self._limit = math.nan
        self._misses = 0
        self._agrees = self._may_be_limited = self._has_failed = False
        self.doubt: OutputDoubt | None = None

    @property
    def is_in_question(self) -> bool:
        """The last read-back differed, and the next one will decide."""
        return 0 < self._misses < _MISSES_TO_JUDGE

    def note_write(self, value: float) -> None:
        """The device has acknowledged this value."""
        if self._channel.clamp and value != self._safe:
            low, high = self._channel.clamp
            value = min(max(value, low), high)
        self._sent.append(to_value(self._channel, to_raw(self._channel, value)))

    def forget_writes(self) -> None:
        """After a failed exchange it is not known what the device should hold."""
        self._sent.clear()
        self._misses = 0

    def note_read_back(self, held: float) -> None:
        before, tolerance = self._settled_at, self.tolerance
        has_moved = before is not None and abs(held - before) > tolerance / 4
        if before is None or has_moved:
            self._settled_at = held
        if not self._sent:
            return
        wanted = self._sent[-1]
        error = abs(held - wanted)
        is_approaching = has_moved and before is not None and error < abs(before - wanted)
        if error <= tolerance:
            self._highest = max(self._highest, abs(held - self._safe))
            self._has_failed &= not has_moved
        elif has_moved:
            self._may_be_limited = is_approaching
        elif self._agrees:
            # A command that creeps past a limit looks the same as one that is no longer followed.
            self._may_be_limited = error <= 3 * tolerance
        self._agrees = error <= tolerance

        is_recent = min(self._sent) - tolerance <= held <= max(self._sent) + tolerance
        self._misses = 0 if is_recent or is_approaching else self._misses + 1
        if self._misses >= _MISSES_TO_JUDGE:
            self.doubt = self._judge(held, wanted)
        elif self._has_failed:
            if self._agrees:
                reason = "the device ignored a write, and has not followed a change since"
                self.doubt = OutputDoubt(self._tag, "unproven", reason)
        elif self._agrees or self._misses == 0:
            self.doubt = None

    def _judge(self, held: float, wanted: float) -> OutputDoubt:
        tolerance = self.tolerance
        facts = f"holds {held:.4g}, not {wanted:.4g}"
        given, asked = abs(held - self._safe), abs(wanted - self._safe)
        if given < asked:
            could_be_a_limit = given > tolerance and given >= self._highest - tolerance
        else:
            could_be_a_limit = given <= _HIGHEST_FLOOR * self._span
        is_limit = abs(held - self._limit) <= tolerance or self._may_be_limited
        is_rounding = self._channel.tolerance is None and abs(held - wanted) <= 2 * tolerance
        if asked > tolerance / 4 and not self._has_failed:
            if could_be_a_limit and is_limit:
                self._limit = held
                return OutputDoubt(self._tag, "limited", f"the device limits it: it {facts}", held)
            if is_rounding:
                return OutputDoubt(self._tag, "limited", f"the device {facts}", held)
        self._has_failed = True
        return OutputDoubt(self._tag, "ignored", f"the device acknowledges it, but {facts}", held)


class CoilVerifier:
    """A pulsed coil is off most of the time, so each state has its own count of misses."""

    def __init__(self, tag: str) -> None:
        self._tag = tag
        self._misses = {False: 0, True: 0}

    def note_read_back(self, switched: bool, held: bool) -> None:
        self._misses[switched] = 0 if held == switched else self._misses[switched] + 1

    @property
    def is_in_question(self) -> bool:
        return any(0 < misses < _MISSES_TO_JUDGE for misses in self._misses.values())

    @property
    def doubt(self) -> OutputDoubt | None:
        for state, misses in self._misses.items():
            if misses >= _MISSES_TO_JUDGE:
                reason = (
                    f"the device acknowledges it, but its coil stays {'off' if state else 'on'}"
                )
                return OutputDoubt(self._tag, "ignored", reason, float(not state))
        return None
