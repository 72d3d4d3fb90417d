"""Finds a funnel that its loop has driven to a limit without moving the temperature."""

from collections.abc import Mapping

from kaibel.control.cross_checks.averages import Averages
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.control.regulatory.loop import LoopState
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED

_ERROR_K, _PROGRESS_K, _DELAY_S = 2.0, 0.5, 600.0


class SaturationCheck:
    def __init__(self, rig: Rig) -> None:
        self._funnels = rig.funnel_tags
        self._stuck: dict[str, tuple[float, float]] = {}
        """For how long each has made no progress, and the error when it last did."""

    def update(
        self, averages: Averages, boiling: BoilingState, loops: Mapping[str, LoopState]
    ) -> dict[str, str]:
        """A message by output."""
        before, self._stuck = self._stuck, {}
        if not (boiling.is_established and averages.outputs[FEED]):
            return {}
        found = {}
        for name, loop in loops.items():
            if name not in self._funnels:
                continue
            if loop.mode != "auto" or loop.measurement is None or not loop.is_saturated:
                continue
            error_k = abs(loop.measurement - loop.setpoint)
            seconds, first_k = before.get(name, (0.0, error_k))
            if error_k < first_k - _PROGRESS_K:
                seconds, first_k = 0.0, error_k
            if error_k > _ERROR_K:
                self._stuck[name] = (seconds + averages.seconds, first_k)
                if seconds >= _DELAY_S:
                    found[name] = (
                        f"{name} is at its limit, and {loop.sensor} does not respond: the funnel "
                        f"may be stuck, {loop.sensor} may be wrong, or the setpoint is out of reach"
                    )
        return found
