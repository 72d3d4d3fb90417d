"""What the estimator reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from kaibel.plant.arrays import Array
from kaibel.plant.model.conditions import Conditions

STARTING = "the column is starting up, and its profile is not yet determined"
"""A `doubt` that is normal, and needs no alarm."""


@dataclass(frozen=True)
class Estimate:
    """The estimate at one time. It is immutable, so any thread may read it."""

    time_s: float
    """The time of the latest reading that it includes."""
    values: dict[str, float]
    """By tag: purities, feed, vapour split and boil-up with their `_sd`, and sensor biases."""
    fractions: Array
    """Liquid mole fractions by stage and component. Stage 0 is the condenser."""
    fractions_sd: Array
    temperatures_c: Array
    """The model's temperature on every stage."""
    conditions: Conditions
    """The outputs and the rig's parameters with every estimated correction, and the level held."""
    solve_state: Callable[[], Array] = field(repr=False)
    doubt: str = ""
    """Why the standard deviations should not be relied on; empty if they can."""
    drifts_k: dict[str, float] = field(default_factory=dict)
    """The sensors that read far from their calibration, and by how much."""
    mismatch: str = ""
    """Why the rig should be calibrated; empty if nothing says so. The deviations allow for it."""

    @cached_property
    def state(self) -> Array:
        """The `ColumnModel` state that has these fractions under these conditions."""
        return self.solve_state()


@dataclass(frozen=True)
class NoEstimate:
    reason: str
