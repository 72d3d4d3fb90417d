"""The PI algorithm."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Tuning:
    gain: float
    """Output per unit of (setpoint - measurement); its sign gives the direction."""
    integral_time_s: float


class PI:
    """Positional PI with conditional integration (Åström and Hägglund, Advanced PID Control, 3.5).

    The integral never grows further than it takes to hold the output at a limit, so the recovery
    from saturation does not depend on how long it lasted.
    """

    def __init__(self, low: float, high: float, rate_per_s: float | None) -> None:
        self._low, self._high, self._rate_per_s = low, high, rate_per_s
        self._integral: float | None = None

    def restart(self) -> None:
        """Make the next step continue from the present output, whatever the error or tuning."""
        self._integral = None

    def step(self, tuning: Tuning, error: float, output: float, step_s: float) -> float:
        """The next output, given the present one."""
        proportional = tuning.gain * error
        if self._integral is None:
            self._integral = output - proportional
            return output
        # An output that was left outside the limits by hand may stay, or come back at the rate.
        low = output if output < self._low else self._low
        high = output if output > self._high else self._high
        if self._rate_per_s is not None:
            reach = self._rate_per_s * step_s
            low = output - reach if output - reach > low else low
            high = output + reach if output + reach < high else high
        wanted = self._integral + proportional * step_s / tuning.integral_time_s
        if low - proportional <= wanted <= high - proportional:
            self._integral = wanted
        elif wanted > self._integral:
            self._integral = max(self._integral, min(wanted, high - proportional))
        else:
            self._integral = min(self._integral, max(wanted, low - proportional))
        moved = proportional + self._integral
        return low if moved < low else high if moved > high else moved
