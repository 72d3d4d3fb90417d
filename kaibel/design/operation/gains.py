"""Which variables to hold constant, by the minimum singular value rule.

Section 3.3 of Strandberg and Skogestad, "Stabilizing control of an integrated 4-product Kaibel
column". The inputs are the rig's own: the heater and the funnels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse.linalg import splu

from kaibel.design.operation.disturbance_losses import Study
from kaibel.design.operation.optimum import Optimum
from kaibel.design.operation.subset_selection import (
    best_rows,
    least_singular_value,
    pairing,
    relative_gains,
)
from kaibel.design.shortcut.feed import check_range
from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.rig.schema.instruments import HEATER
from kaibel.plant.steady import SteadyState, solve_steady

Among = Literal["sensors", "stages", "candidates"]

_INPUT_ERROR, _TEMPERATURE_ERROR_K, _FRACTION_ERROR = 0.1, 0.5, 0.001
_UNIT_COST = 0.01
"""One scaled unit of any input costs this share of the boil-up."""
_CURVATURE_STEP = 1e-3


@dataclass(frozen=True)
class ControlSet:
    """A controlled variable for each input. With one fewer, the heater is constant."""

    pairs: dict[str, str]
    """The variable that each input controls."""
    singular_value: float
    relative_gains: list[list[float]]
    """Rows and columns are in the order of `pairs`, so the paired ones are the diagonal."""


class Gains:
    """Steady-state gains at the optimum, from every input to every candidate.

    Candidates are the inputs, each stage's temperature and the bottom product's purity. A
    temperature is named by its sensor's tag, or else like `stage_19`.
    """

    def __init__(self, study: Study) -> None:
        rig, steady = study.rig, study.optimum.steady
        self.inputs = [HEATER, *rig.funnel_tags]
        tags = {stage: tag for tag, stage in reversed(rig.temperature_stages.items())}
        self.stages = {
            tags.get(stage, f"stage_{stage}"): stage for stage in range(steady.model.layout.count)
        }
        self.installed = [name for name in self.stages if name in rig.sensors]
        self.candidates = [*self.inputs, *self.stages, f"purity_{rig.column.reboiler.product}"]
        self.gain = self._gain(steady)
        optimal = self._values(steady)
        moves = [self._values(case.steady) - optimal for case in study.disturbed.values()]
        errors = [
            *(_INPUT_ERROR * optimal[: len(self.inputs)]),
            *[_TEMPERATURE_ERROR_K] * len(self.stages),
            _FRACTION_ERROR,
        ]
        self.span: Array = np.abs(moves).max(axis=0) + errors
        self.input_scale = np.array([_unit_step(study.optimum, tag) for tag in self.inputs])
        self.scaled: Array = self.gain * self.input_scale / self.span[:, None]

    def best(self, among: Among = "sensors", *, constant_heater: bool = True) -> ControlSet:
        """The set with the largest minimum singular value, paired by its relative gains."""
        # The condenser is left out, as by Strandberg and Skogestad, unless it has a sensor.
        names = [n for n in self.candidates if self.stages.get(n) != 0 or n in self.installed]
        if among != "candidates":
            names = self.installed if among == "sensors" else [n for n in names if n in self.stages]
        gain = self.scaled[self._rows(names), int(constant_heater) :]
        if len(names) < gain.shape[1]:
            raise InputError(f"{gain.shape[1]} loops need as many {among}, not {len(names)}")
        return self.paired([names[row] for row in best_rows(gain)])

    def paired(self, names: Sequence[str]) -> ControlSet:
        """Like `rate`, but the names may come in any order."""
        rows = pairing(np.array(self.rate(names).relative_gains))
        return self.rate([names[row] for row in rows])

    def name_of(self, stage: int) -> str:
        check_range("a stage", stage, 0, len(self.stages) - 1)
        return list(self.stages)[stage]

    def rate(self, names: Sequence[str]) -> ControlSet:
        """`names` are paired with the funnels in order; one more, at the front, is the heater's."""
        funnels = len(self.inputs) - 1
        if len(set(names)) != len(names) or len(names) not in (funnels, funnels + 1):
            raise InputError(
                f"a set has {funnels} different variables, or {funnels + 1} if the heater holds "
                f"one too; not {', '.join(names)}"
            )
        gain = self.scaled[self._rows(names), -len(names) :]
        pairs = dict(zip(self.inputs[-len(names) :], names, strict=True))
        return ControlSet(pairs, least_singular_value(gain), relative_gains(gain).tolist())

    def _rows(self, names: Sequence[str]) -> list[int]:
        for name in names:
            if name not in self.candidates:
                raise InputError(f"`{name}` is no sensor, stage or input of this rig")
        return [self.candidates.index(name) for name in names]

    def _values(self, steady: SteadyState) -> Array:
        model = steady.model
        inputs = [steady.outputs[tag] for tag in self.inputs]
        bottom = steady.purity[model.layout.bottom_product]
        return np.concatenate([inputs, model.temperatures_c(steady.state), [bottom]])

    def _gain(self, steady: SteadyState) -> Array:
        """The exact steady-state gains with the level held, by the implicit function theorem."""
        model, state = steady.model, steady.state
        held = steady.conditions.changed({"column.level_is_held": 1.0})
        places = [held.slices[tag].start for tag in self.inputs]
        by_input = model.condition_jacobian(state, held).toarray()[:, places]
        moves = -splu(model.jacobian(state, held)).solve(by_input)
        stage, component = model.purity_places[model.layout.bottom_product]
        # The reboiler's holdup is held, so its mole fractions move as its moles do.
        purity = moves[stage * model.components + component] / model.moles(state)[stage].sum()
        temperatures = moves[model.differential : model.differential + model.layout.count]
        return np.vstack([np.eye(len(places)), temperatures, purity])


def _unit_step(optimum: Optimum, tag: str) -> float:
    """The step in one input that costs `_UNIT_COST`, but no more than the input itself.

    Boil-up alone is linear in the inputs, so the curvature used is the Lagrangian's: the boil-up,
    plus what it would take to bring the purities back to their limits.
    """
    steady, value = optimum.steady, optimum.steady.outputs[tag]

    def priced_purity(factor: float) -> float:
        moved = solve_steady(
            steady.model, steady.conditions.changed({tag: factor * value}), steady.state
        )
        return sum(optimum.price[name] * purity for name, purity in moved.purity.items())

    low, middle, high = (priced_purity(1 + n * _CURVATURE_STEP) for n in (-1, 0, 1))
    curvature = abs(low - 2 * middle + high) / _CURVATURE_STEP**2
    budget = 2 * _UNIT_COST * optimum.boilup
    return value * float(np.sqrt(budget / max(curvature, budget)))
