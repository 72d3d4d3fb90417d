"""The interface to a simulated rig, since this package cannot import the simulator."""

from collections.abc import Iterable
from typing import Protocol

from kaibel.plant.arrays import Array
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.model.disturbances import Setting


class Truth(Protocol):
    @property
    def purity(self) -> dict[str, float]: ...

    @property
    def fractions(self) -> Array: ...


class Simulator(Protocol):
    def upset(self, **upsets: Setting) -> None: ...

    def check_fault(self, kind: str, target: str | None, size: float | None) -> None: ...

    def inject(
        self,
        kind: str,
        target: str | None = None,
        *,
        size: float | None = None,
        duration_s: float | None = None,
    ) -> None: ...

    def clear(self) -> None: ...

    def draw_samples(self, products: Iterable[str] | None = None) -> tuple[LabSample, ...]: ...

    def purities(self) -> dict[str, float]: ...

    def truth(self) -> Truth: ...
