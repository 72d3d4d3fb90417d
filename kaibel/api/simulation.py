"""The API's interface to the demo's simulation, since the API may not import the simulator."""

from typing import Protocol

from kaibel.api.schemas.base import Reply

MIN_SPEED, MAX_SPEED = 0.5, 1000.0
"""At a lower speed the scan would seem to have hung."""


class FaultKind(Reply):
    description: str
    targets: list[str]
    """What it can strike; empty if it takes no target."""
    default_size: float | None
    """Null if it has no size."""
    unit: str


class Fault(Reply):
    kind: str
    target: str
    size: float
    duration_s: float | None
    """Null if it lasts until it is cleared."""


class Upset(Reply):
    value: float | list[float]
    """`feed_composition` has a mole fraction for each component; they sum to 1."""
    nominal: float | list[float]
    min: float
    max: float


class Truth(Reply):
    """What is really so, which the supervisor cannot see."""

    purity: dict[str, float]
    fractions: list[list[float]]
    """By stage and component, like the state's profile."""
    temperatures_c: list[float]
    level_percent: float
    outputs: dict[str, float]
    """What physically reaches the heater, the pumps and the funnels."""
    sensor_bias_k: dict[str, float]
    hazards: list[str] = []
    """Those that hold now, of `dry_heating`, `flooding`, `vapour_release` and `overheating`."""
    vapour_released_mol: float = 0.0
    spilled_mol: float = 0.0
    """Leaked or overflowed from the reboiler. Both amounts count from the start."""


class Simulation(Protocol):
    """Thread-safe. A bad argument raises `InputError` and changes nothing."""

    speed: float

    def fault_kinds(self) -> dict[str, FaultKind]: ...

    def faults(self) -> list[Fault]: ...

    def inject(
        self, kind: str, target: str | None, size: float | None, duration_s: float | None
    ) -> None: ...

    def clear(self, kind: str | None, target: str | None) -> None:
        """Without a kind, every fault."""

    def upsets(self) -> dict[str, Upset]: ...

    def upset(self, name: str, value: float | list[float]) -> None: ...

    def truth(self) -> Truth: ...
