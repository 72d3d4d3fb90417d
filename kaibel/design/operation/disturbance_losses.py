"""A rig's optimum under disturbances, and the loss from holding temperatures constant."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kaibel.design.operation.optimum import NoOptimumError, Optimiser, Optimum
from kaibel.plant.errors import InputError
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER

HEAT_FACTOR = 10.0
"""Disturbed cases may use this many times the heater's limit, so that the limit hides no loss."""
_MORE_FEED = 0.1
_LESS_COMPONENT = 0.2


@dataclass(frozen=True)
class Loss:
    boilup: float | None
    """The boil-up in mol/min that meets every limit with the temperatures held, or None."""
    loss: float | None
    """That boil-up's excess over the disturbed optimum's, as a fraction."""
    purity: dict[str, float] | None
    """The purities with the temperatures held, at the disturbed optimum's boil-up, or None."""


class Study:
    """The funnels and the heater move; vapour splits stay as they are in `conditions`."""

    def __init__(
        self,
        rig: Rig,
        conditions: Conditions | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        self.rig, self._optimiser = rig, Optimiser(rig)
        self.limits = rig.purity_limits | dict(limits or {})
        self.optimum = self._optimiser.least_boilup(conditions, limits=limits)
        self.disturbed: dict[str, Optimum] = {}
        for name, changed in disturbances(rig, self.optimum.steady.conditions).items():
            try:
                self.disturbed[name] = self._least(changed, {})
            except NoOptimumError as error:
                raise NoOptimumError(f"after the disturbance `{name}`: {error}") from None

    def losses(self, stages: Collection[int]) -> dict[str, Loss]:
        """The loss for each disturbance with these stages at their optimal temperatures.

        This is Strandberg and Skogestad's Table 2.
        """
        steady, count = self.optimum.steady, len(self.rig.funnel_tags)
        celsius = steady.model.temperatures_c(steady.state)
        if len(set(stages)) != count or not all(0 <= stage < len(celsius) for stage in stages):
            raise InputError(
                f"the funnels hold {count} different stages, from 0 to {len(celsius) - 1}; "
                f"not {', '.join(map(str, stages))}"
            )
        held_c = {stage: float(celsius[stage]) for stage in stages}
        losses = {}
        for name, optimum in self.disturbed.items():
            conditions, boilup, loss = optimum.steady.conditions, None, None
            with suppress(NoOptimumError):
                boilup = self._least(conditions, held_c).boilup
                loss = max(boilup / optimum.boilup - 1, 0.0)
            held = self._optimiser.hold(conditions, held_c, optimum.steady)
            losses[name] = Loss(boilup, loss, held.purity if held else None)
        return losses

    def _least(self, conditions: Conditions, held_c: Mapping[int, float]) -> Optimum:
        return self._optimiser.least_boilup(
            conditions,
            limits=self.limits,
            held_c=held_c,
            max_heater_kw=HEAT_FACTOR * self.rig.actuators[HEATER].max,
            start=self.optimum.steady,
        )


def disturbances(rig: Rig, conditions: Conditions) -> dict[str, Conditions]:
    """The disturbances of Strandberg and Skogestad's Table 2: more feed, less of each component.

    The last component makes up the difference, as in their Figure 5; for the last, the first.
    """
    feed, z = conditions.scalar(FEED), conditions["feed.composition"]
    cases = {f"feed +{_MORE_FEED:.0%}": conditions.changed({FEED: (1 + _MORE_FEED) * feed})}
    for index, name in enumerate(rig.mixture.components):
        shift = np.zeros(len(z))
        shift[[index, 0 if index == len(z) - 1 else -1]] = -_LESS_COMPONENT, _LESS_COMPONENT
        changed = conditions.changed({"feed.composition": z + shift * z[index]})
        cases[f"{name} -{_LESS_COMPONENT:.0%}"] = changed
    return cases
