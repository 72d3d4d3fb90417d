"""A swinging funnel: all of the liquid goes one way or the other."""

from collections import deque


class Funnel:
    """Pulsed by its device from a duty fraction, or switched directly through its coil."""

    def __init__(self, cycle_s: float) -> None:
        self._cycle_s = cycle_s
        self._coil_driven = False
        self._energised = False
        self._counted_to_s = 0.0
        self._on_s = 0.0
        self._last_cycle: deque[float] = deque()

    def follow_duty(self) -> None:
        self._coil_driven = self._energised = False
        self._last_cycle.clear()

    def duty(self, held: float) -> float:
        """The commanded duty: what its device holds, or its coil's mean over the last cycle."""
        return sum(self._last_cycle) / len(self._last_cycle) if self._last_cycle else held

    def switch(self, energised: bool, time_s: float) -> None:
        self._count_to(time_s)
        self._coil_driven, self._energised = True, energised

    def share_energised(self, duty: float, start_s: float, step_s: float, pulsing: bool) -> float:
        """The share of a step for which the funnel is swung over. Call once for each step."""
        self._count_to(start_s + step_s)
        on_s, self._on_s = self._on_s, 0.0
        if not self._coil_driven:
            return self.share_at_duty(duty, start_s, step_s, pulsing)
        share = min(max(on_s / step_s, 0.0), 1.0)
        self._last_cycle.append(share)
        if len(self._last_cycle) > round(self._cycle_s / step_s):
            self._last_cycle.popleft()
        return share

    def share_at_duty(self, duty: float, start_s: float, step_s: float, pulsing: bool) -> float:
        """The same share for a funnel that pulses at `duty`, whatever its coil does."""
        if not pulsing:
            return duty
        share = (self._pulsed_s(duty, start_s + step_s) - self._pulsed_s(duty, start_s)) / step_s
        return 0.0 if share < 0 else 1.0 if share > 1 else share

    def _count_to(self, time_s: float) -> None:
        if self._energised:
            self._on_s += max(time_s - self._counted_to_s, 0.0)
        self._counted_to_s = time_s

    def _pulsed_s(self, duty: float, time_s: float) -> float:
        """The time energised since time zero, at a constant duty."""
        cycles, into_s = divmod(time_s, self._cycle_s)
        pulse_s = duty * self._cycle_s
        return cycles * pulse_s + (into_s if into_s < pulse_s else pulse_s)
