"""Turns a funnel's duty fraction into pulses of its coil. Pure: times go in, states come out."""

import math


class Modulator:
    """One pulse a cycle, sized to settle what earlier cycles left owing.

    The account is kept from the switchings that the device confirmed, so a late edge or a pulse
    too short to give is made up for in the next cycle.
    """

    def __init__(self, cycle_s: float, min_pulse_s: float) -> None:
        self._cycle_s = cycle_s
        self._min_pulse_s = min_pulse_s
        self.duty = 0.0
        self.energised = False
        self._owed_s = 0.0
        self._settled_at = 0.0
        self._switched_at = -math.inf
        self._cycle_end = -math.inf
        self._pulse_due = False
        self._first_edge_by = -math.inf

    def request(self, duty: float, now: float) -> None:
        self._settle(now)
        if duty == 0 or self.duty == 0:
            # A stopped funnel owes nothing, and starts again with a new cycle.
            self._owed_s, self._cycle_end, self._first_edge_by = 0.0, now, now + self._cycle_s
        self.duty = duty

    def confirm(self, energised: bool, now: float) -> None:
        """The device has confirmed that the coil is in this state."""
        self._settle(now)
        if now < self._first_edge_by:
            # The account opens when the request has crossed the link.
            self._owed_s, self._first_edge_by = 0.0, -math.inf
        if energised != self.energised:
            self.energised, self._switched_at = energised, now
        self._pulse_due &= not energised

    def plan(self, now: float, delay_s: float = 0.0) -> tuple[bool, float]:
        """The state to send now, and when to ask again. Sending takes `delay_s`."""
        if self.duty == 0:
            return False, math.inf
        self._settle(now)
        if now >= self._cycle_end:
            self._cycle_end += self._cycle_s * (1 + (now - self._cycle_end) // self._cycle_s)
            self._pulse_due = True
        # Nothing shorter than the link's delay can be given. Rounding at half the shortest pulse
        # or pause keeps the account within that half.
        shortest_s = max(self._min_pulse_s, delay_s)
        left_s = self._cycle_end + delay_s - now  # until the next cycle's edge can arrive
        needed_s = self._owed_s + self.duty * left_s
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

    def _settle(self, now: float) -> None:
        owed_s = self._owed_s + (self.duty - self.energised) * (now - self._settled_at)
        # An outage is not repaid with minutes of full draw.
        self._owed_s = min(max(owed_s, -self._cycle_s), self._cycle_s)
        self._settled_at = now
