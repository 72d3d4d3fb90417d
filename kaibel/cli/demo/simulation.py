"""The simulator, in the form that the API takes it."""

import math

from kaibel.api.simulation import Fault, FaultKind, Truth, Upset
from kaibel.plant.clock import PacedClock
from kaibel.plant.model.disturbances import upset_ranges
from kaibel.sim.faults import FAULT_KINDS, fault_targets
from kaibel.sim.rig import SimulatedRig


class DemoSimulation:
    def __init__(self, simulated: SimulatedRig, clock: PacedClock) -> None:
        self.simulated, self._clock = simulated, clock
        self._nominal = simulated.truth().conditions

    @property
    def speed(self) -> float:
        return self._clock.speed

    @speed.setter
    def speed(self, speed: float) -> None:
        self._clock.speed = speed

    def fault_kinds(self) -> dict[str, FaultKind]:
        return {
            name: FaultKind(
                description=kind.description,
                targets=fault_targets(self.simulated.rig, name),
                default_size=kind.default_size,
                unit=kind.unit,
            )
            for name, kind in FAULT_KINDS.items()
        }

    def faults(self) -> list[Fault]:
        return [
            Fault(
                kind=fault.kind,
                target=fault.target,
                size=fault.size,
                duration_s=None if math.isinf(fault.until_s) else fault.until_s - fault.since_s,
            )
            for fault in self.simulated.faults()
        ]

    def inject(
        self, kind: str, target: str | None, size: float | None, duration_s: float | None
    ) -> None:
        self.simulated.inject(kind, target, size=size, duration_s=duration_s)

    def clear(self, kind: str | None, target: str | None) -> None:
        self.simulated.clear(kind, target)

    def upsets(self) -> dict[str, Upset]:
        values = self.simulated.truth().conditions
        return {
            name: Upset(value=values[name], nominal=self._nominal[name], min=low, max=high)
            for name, (low, high) in upset_ranges(self.simulated.rig).items()
        }

    def upset(self, name: str, value: float | list[float]) -> None:
        self.simulated.upset(**{name: value})

    def truth(self) -> Truth:
        truth = self.simulated.truth()
        return Truth(
            purity=truth.purity,
            fractions=truth.fractions.round(6).tolist(),
            temperatures_c=truth.temperatures_c.round(3).tolist(),
            level_percent=truth.level_percent,
            outputs=truth.outputs,
            sensor_bias_k=truth.sensor_bias_k,
            hazards=list(truth.hazards),
            vapour_released_mol=truth.vapour_released_mol,
            spilled_mol=truth.spilled_mol,
        )
