"""Pulse-width modulation of a funnel's coil. It does no I/O and reads no clock."""

import math


class Modulator:
    """Gives one pulse a cycle, sized to cancel the accumulated error in on-time.

    The error is integrated from the switchings that the device confirmed, so a late edge or a pulse
    too short to give is made up for in the next cycle.
    """

    def __init__(self, cycle_s: float, min_pulse_s: float) -> None:
        self._cycle_s = cycle_s
        self._min_pulse_s = min_pulse_s
        self.duty = 0.0
        self.energised = False
        self._error_s = 0.0
        self._integrated_to = 0.0
        self._switched_at = -math.inf
        self._cycle_end = -math.inf
        self._pulse_due = False
        self._first_edge_by = -math.inf

    def request(self, duty: float, now: float) -> None:
        self._integrate(now)
        if duty == 0 or self.duty == 0:
            # A stopped funnel has no accumulated error, and starts again with a new cycle.
            self._error_s, self._cycle_end, self._first_edge_by = 0.0, now, now + self._cycle_s
        self.duty = duty

    def confirm(self, energised: bool, now: float) -> None:
        """The device has confirmed that the coil is in this state."""
        self._integrate(now)
        if now < self._first_edge_by:
            # The error is counted from when the request has crossed the link.
            self._error_s, self._first_edge_by = 0.0, -math.inf
        if energised != self.energised:
            self.energised, self._switched_at = energised, now
        self._pulse_due &= not energised

    def plan(self, now: float, delay_s: float = 0.0) -> tuple[bool, float]:
        """The state to send now, and when to ask again. Sending takes `delay_s`."""
        if self.duty == 0:
            return False, math.inf
        self._integrate(now)
        if now >= self._cycle_end:
            self._cycle_end += self._cycle_s * (1 + (now - self._cycle_end) // self._cycle_s)
            self._pulse_due = True
        # Nothing shorter than the link's delay can be given. Rounding at half the shortest pulse or
        # pause keeps the error within that half.
        shortest_s = max(self._min_pulse_s, delay_s)
        left_s = self._cycle_end + delay_s - now  # until the next cycle's edge can arrive
        needed_s = self._error_s + self.duty * left_s
        held_until = self._switched_at + self._min_pulse_s - delay_s
        if self.energised:
            self._pulse_due = False
            if self.duty >= 1 or left_s - needed_s < shortest_s / 2:
                return True, self._cycle_end
            off_at = max(now + min(needed_s, left_s - shortest_s) - delay_s, held_until)
            return (True, off_at) if off_at > now + 1e-9 else (False, self._cycle_end)
        if not self._pulse_due or needed_s < shortest_s / 2:
            self._pulse_due = False
            return False, self._cycle_end
        return (True, now) if held_until <= now + 1e-9 else (False, held_until)

    def _integrate(self, now: float) -> None:
        error_s = self._error_s + (self.duty - self.energised) * (now - self._integrated_to)
        # Anti-windup: an outage must not be followed by minutes of full draw.
        self._error_s = min(max(error_s, -self._cycle_s), self._cycle_s)
        self._integrated_to = now
