"""Which temperature sensors are suspect, from the evidence until they are seen to recover."""

from collections import deque
from collections.abc import Set
from dataclasses import dataclass
from math import isnan

import numpy as np

from kaibel.control.cross_checks.averages import Averages
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.control.cross_checks.temperature.evidence import (
    Evidence,
    FlatTest,
    NoiseTest,
    OrderTest,
    Profile,
    RangeTest,
    StepTest,
)
from kaibel.plant.arrays import Array
from kaibel.plant.readings import Quality
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import HEATER

_GROSS_K = 10.0
"""A sensor that reads this much too low is bad, so an interlock that needs it trips."""
_RECOVERY_PERIODS = 6
_CONFIRM_S, _EXPIRY_S = 30.0, 3600.0
_UNSTUCK_K = 0.4


@dataclass
class _Suspicion:
    evidence: Evidence
    celsius: float
    """What the sensor read when the evidence was last seen."""
    agreed_s: float = 0.0
    has_recovered: bool = False


class TemperatureCheck:
    """A suspect sensor stays so until it agrees with its neighbours and shows a sign of repair.

    Agreement alone is not enough: once a loop has left a drifting sensor, the profile goes back
    to where the reading is believable.
    """

    def __init__(self, rig: Rig) -> None:
        self._profile = profile = Profile(rig)
        self._index = {tag: index for index, tag in enumerate(profile.tags)}
        self._range, self._step = RangeTest(profile), StepTest(rig, profile)
        self._order, self._flat = OrderTest(rig, profile), FlatTest(profile)
        self._noise = NoiseTest(profile)
        self._suspicions: dict[int, _Suspicion] = {}
        self._past: deque[Array] = deque(maxlen=_RECOVERY_PERIODS + 1)
        self.trusted = np.ones(len(profile.tags), dtype=bool)

    @property
    def suspects(self) -> dict[str, tuple[Quality, str]]:
        return {
            self._profile.tags[sensor]: (
                Quality.BAD if each.evidence.error_k <= -_GROSS_K else Quality.UNCERTAIN,
                each.evidence.reason,
            )
            for sensor, each in self._suspicions.items()
        }

    def update(self, averages: Averages, boiling: BoilingState, controlled: Set[str]) -> None:
        """`controlled` has the sensors that a loop in auto is holding at its setpoint."""
        celsius = averages.celsius
        trusted = np.where(self.trusted, celsius, np.nan)
        self._past.append(celsius)
        held = {self._index[tag] for tag in controlled if tag in self._index}
        found = [
            *self._noise(averages, trusted, boiling),
            *self._flat(averages, trusted, boiling),
            *self._order(averages, trusted, boiling, held),
            *self._step(trusted, boiling),
            *self._range(averages, trusted, boiling, held),
        ]
        for evidence in found:
            self._accuse(evidence, celsius.item(evidence.sensor))
        for sensor, suspicion in list(self._suspicions.items()):
            if self._is_cleared(sensor, suspicion, averages, trusted, boiling):
                del self._suspicions[sensor]
            self.trusted[sensor] = sensor not in self._suspicions

    def _accuse(self, evidence: Evidence, celsius: float) -> None:
        """The evidence of the largest error is the one that is kept."""
        earlier = self._suspicions.get(evidence.sensor)
        if earlier and abs(earlier.evidence.error_k) > abs(evidence.error_k):
            evidence = earlier.evidence
        self._suspicions[evidence.sensor] = _Suspicion(evidence, celsius)

    def _is_cleared(
        self,
        sensor: int,
        suspicion: _Suspicion,
        averages: Averages,
        trusted: Array,
        boiling: BoilingState,
    ) -> bool:
        profile, value = self._profile, averages.celsius.item(sensor)
        error_k, changes = suspicion.evidence.error_k, averages.celsius - self._past[0]
        if isnan(value):  # unplugged, as it is when it is replaced, or jumping
            suspicion.has_recovered = True
        elif error_k:
            beside = profile.known(profile.beside[sensor], changes) or [0.0]
            alone_k = changes.item(sensor) - sum(beside) / len(beside)
            was_cold = suspicion.celsius < boiling.floor_c
            suspicion.has_recovered |= was_cold or alone_k / error_k < -0.5
        else:
            suspicion.has_recovered |= abs(value - suspicion.celsius) > _UNSTUCK_K

        is_off = averages.outputs[HEATER] == 0
        above, below = (profile.known(s[sensor], trusted) for s in (profile.above, profile.below))
        # The parts of a column cool at different rates, so only a gross difference counts then.
        slack_k = _GROSS_K if is_off or not error_k else min(abs(error_k) / 2, _GROSS_K)
        agrees = min(above, default=value) - slack_k < value < max(below, default=value) + slack_k
        if not is_off:
            agrees = agrees and boiling.floor_c < value < boiling.ceiling_c
        suspicion.agreed_s = suspicion.agreed_s + averages.seconds if agrees else 0.0
        if suspicion.has_recovered or is_off:
            return suspicion.agreed_s >= _CONFIRM_S
        return suspicion.agreed_s >= _EXPIRY_S and not suspicion.evidence.is_lasting
