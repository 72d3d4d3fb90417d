"""The settings of purity control: its mode, its objective and the purity specification."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from kaibel.control.errors import RefusedError, require_within
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER

if TYPE_CHECKING:
    from kaibel.control.regulatory.regulator import Regulator


PurityMode = Literal["off", "advise", "on"]
Objective = Literal["least_energy", "most_feed"]

LIMIT_RANGE = (0.5, 0.9999)


@dataclass(frozen=True)
class PuritySpec:
    objective: Objective
    limits: Mapping[str, float]
    """The least purity of each product. The off-spec alarms use them too."""
    heater_limit_kw: float

    @classmethod
    def of(cls, rig: Rig) -> "PuritySpec":
        return cls("least_energy", rig.purity_limits, rig.actuators[HEATER].max)

    def changed(
        self,
        rig: Rig,
        objective: Objective | None = None,
        limits: Mapping[str, float] | None = None,
        heater_limit_kw: float | None = None,
    ) -> "PuritySpec":
        """A validated copy with these changes. An argument of None keeps the present value."""
        for name, limit in (limits or {}).items():
            if name not in rig.products:
                known = ", ".join(rig.products)
                raise RefusedError(
                    "invalid", f"there is no product {name!r:.40}; choose from {known}"
                )
            require_within(f"the limit of {name}", limit, *LIMIT_RANGE, "mol/mol")
        if heater_limit_kw is not None:
            most_kw = rig.actuators[HEATER].max
            least_kw = rig.purity_control.least_output_share * most_kw
            require_within("the heater limit", heater_limit_kw, least_kw, most_kw, "kW")
        return replace(
            self,
            objective=objective or self.objective,
            limits={**self.limits, **(limits or {})},
            heater_limit_kw=heater_limit_kw or self.heater_limit_kw,
        )


class PurityControlSettings:
    def __init__(self, rig: Rig, regulator: "Regulator") -> None:
        self.rig, self._regulator = rig, regulator
        self.mode: PurityMode = "off"
        self.aim = PuritySpec.of(rig)
        stages, self._funnels = rig.temperature_stages, set(rig.funnel_tags)
        self._loops = {
            loop_set: [
                name
                for name, loop in loops.items()
                if name in rig.actuators and loop.plan.sources[0].tag in stages
            ]
            for loop_set, loops in regulator.sets.items()
        }

    @property
    def loops(self) -> list[str]:
        """The temperature loops in use."""
        return list(self._loops[self._regulator.loop_set])

    def inhibit_reason(self) -> str:
        """Why purity control is inhibited now; empty if it is not."""
        regulator, names = self._regulator, self.loops
        if set(names) != self._funnels:
            return "it needs a temperature loop on every funnel"
        if not (regulator.outputs[HEATER] and regulator.outputs[FEED]):
            return "the column is not producing"
        if regulator.leases.by_output:
            return "a user's controller has taken outputs over"
        for name, loop in zip(names, map(regulator.loops.__getitem__, names), strict=True):
            if loop.mode != "auto":
                return f"the {name} loop is in manual"
            if loop.measurement.value is None:
                return f"the {name} loop has no good sensor"
        return ""
