"""A user's own column model in the place of the simulator's."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.disturbances import Setting, upset_values
from kaibel.plant.model.equations import boilup_per_kw
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

HEAT_LOSS = "heat_loss_kw"
HEAT_LOSS_REFUSED = (
    f"{HEAT_LOSS} cannot be upset with `physics=`, since it is not among the conditions that "
    "`advance` gets; change the loss in the object itself"
)

_METHODS = ("advance", "temperatures_c", "fractions", "level_percent")
_BOILING_MARGIN_K = 5.0
_HOT_SHARE = 0.8


class Physics(Protocol):
    """A column model for `physics=`. Stage 0 is the condenser, and the last is the reboiler.

    It may also have `add_to_reboiler(moles)`, which takes an overfill, or a leak as negative moles.
    """

    def advance(
        self, seconds: float, outputs: dict[str, float], conditions: dict[str, Any], /
    ) -> object:
        """Let `seconds` pass, which is never zero.

        `outputs` has what is applied, by actuator; a funnel's is the share of the step for which it
        was energised. `conditions` has `feed_composition`, `feed_q`, `pressure` and each vapour
        split.
        """

    def temperatures_c(self) -> ArrayLike:
        """By stage."""

    def fractions(self) -> ArrayLike:
        """Liquid mole fractions, by stage and component."""

    def level_percent(self) -> float:
        """What the level instrument is exposed to."""


class PhysicsError(InputError):
    """The object given as `physics=` lacks a method, raised, or returned something unusable."""


class ExternalProcess:
    """Gives a `Physics` the interface of `Process`, and checks whatever it returns."""

    def __init__(self, rig: Rig, physics: Physics) -> None:
        if isinstance(physics, type):
            raise PhysicsError(f"physics= takes an object, not the class {physics.__name__}")
        if missing := [name for name in _METHODS if not callable(getattr(physics, name, None))]:
            raise PhysicsError(
                f"physics= needs the methods {', '.join(_METHODS)}; "
                f"{type(physics).__name__} lacks {', '.join(missing)}"
            )
        self.rig, self._physics = rig, physics
        self.conditions = Conditions(rig)
        self.spilled_mol = 0.0
        self.failure: PhysicsError | None = None
        """The first error, after which the object is not advanced."""
        self._stages = rig.column.reboiler_stage + 1
        self._coldest_boiling_c = BoilingRange(rig).range_c(rig.column.pressure_kpa)[0]
        self._coldest_boiling_c -= _BOILING_MARGIN_K
        self._upsets = self.upsets()
        self._upsets_of = self.conditions
        self._unapplied_mol = {FEED: 0.0, BOTTOMS: 0.0}
        self._heater_kw = 0.0
        self._last: dict[str, Array] = {}
        self.fractions()
        self.level_percent()

    def upsets(self) -> dict[str, Setting]:
        values = upset_values(self.rig, self.conditions)
        del values[HEAT_LOSS]
        return values

    def temperatures_c(self) -> Array:
        return self._read("temperatures_c", (self._stages,), "one for each stage")

    def fractions(self) -> Array:
        shape = (self._stages, len(self.rig.mixture.components))
        return self._read("fractions", shape, "a row for each stage, a column for each component")

    def level_percent(self) -> float:
        return float(self._read("level_percent", (), "one number"))

    def is_hot(self) -> bool:
        """Whether it boils from end to end, so that it can be taken over as a running column."""
        celsius = self.temperatures_c()
        if np.abs(celsius - self.rig.simulator.ambient_c).max() < _BOILING_MARGIN_K:
            return False
        return bool(np.mean(celsius > self._coldest_boiling_c) >= _HOT_SHARE)

    def overhead_mol_min(self) -> float:
        """An estimate, since the object does not say: the boil-up, once the column is hot."""
        return self._heater_kw * boilup_per_kw(self.rig) if self.is_hot() else 0.0

    def add_to_reboiler(self, moles: float, is_spill: bool = True) -> None:
        if is_spill and moles < 0 < self.level_percent():
            self.spilled_mol -= moles
        if callable(getattr(self._physics, "add_to_reboiler", None)):
            self._call("add_to_reboiler", moles)
        else:
            self._unapplied_mol[FEED if moles > 0 else BOTTOMS] += abs(moles)

    def advance(
        self, outputs: Mapping[str, float], funnels: Mapping[str, float], step_s: float
    ) -> None:
        applied = {**outputs, **funnels}
        for tag, moles in self._unapplied_mol.items():
            applied[tag] += moles * 60 / step_s
            self._unapplied_mol[tag] = 0.0
        if self._upsets_of is not self.conditions:
            self._upsets, self._upsets_of = self.upsets(), self.conditions
        self._heater_kw = applied[HEATER]
        conditions = {n: v[:] if isinstance(v, list) else v for n, v in self._upsets.items()}
        self._call("advance", step_s, applied, conditions)

    def _call(self, method: str, *arguments: object) -> Any:
        if self.failure:
            return None
        try:
            return getattr(self._physics, method)(*arguments)
        except Exception as error:
            raise self._failed(method, f"raised {error!r}") from error

    def _read(self, method: str, shape: tuple[int, ...], meaning: str) -> Array:
        if self.failure:
            # The supervisor must still be able to switch the outputs off and shut down.
            return self._last[method]
        given = self._call(method)
        try:
            values: Array = np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise self._failed(method, f"must return numbers, not {given!r:.60}") from None
        if given is None or values.shape != shape:
            found = "None" if given is None else f"the shape {values.shape}"
            raise self._failed(method, f"must return the shape {shape} ({meaning}), not {found}")
        if not (finite := np.isfinite(values)).all():
            place = f" for stage {np.argwhere(~finite)[0][0]}" if shape else ""
            raise self._failed(method, f"returned {values[~finite][0]}{place}")
        self._last[method] = values
        return values

    def _failed(self, method: str, cause: str) -> PhysicsError:
        self.failure = PhysicsError(f"physics: {type(self._physics).__name__}.{method}() {cause}")
        return self.failure
