"""The packing's hydraulics: liquid flow, flooding, pressure drop and the vapour split."""

from collections.abc import Mapping, Sequence

import casadi as ca

from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER, PRESSURE
from kaibel.plant.thermodynamics.vle import Expression

_MIN_FILM = 0.2
"""Packing that gets no liquid keeps at least this share of its holdup, so x stays defined."""
_LOADING_POINT = 0.8
"""Assumed: the share of the flooding load from which the vapour holds the liquid up."""
_MAX_LOADING = 2.5
_FLOODED_PRESSURE_DROP, _FLOODED_ENTRAINMENT = 2.0, 0.5
"""Assumed: at the flooding point, the rise in pressure drop and in the height of a stage."""
_LEAST_SHARE = 0.02


class Hydraulics:
    """Loads are relative to the flows at the nominal outputs, taken as constant molar flows."""

    def __init__(self, rig: Rig, layout: Layout, given: Mapping[str, Expression]) -> None:
        self._layout, self._given = layout, given
        nominal = rig.nominal_outputs
        boilup = nominal[HEATER] * 60 / rig.mixture.heat_of_vaporisation_kj_mol
        self._liquid, vapour = layout.settled_flows(
            boilup,
            nominal[FEED],
            rig.feed.q,
            nominal | rig.column.vapour_splits,
            condensing=[0.0] * layout.count,
        )
        self.least_vapour = max(_LEAST_SHARE * boilup, 1e-6)
        """A flow in mol/min that is small beside the column's own."""
        self._vapour = [max(float(flow), self.least_vapour) for flow in vapour]

    def load(self, stage: int, vapour: Expression) -> Expression:
        return vapour / self._vapour[stage]

    def loading(self, stage: int, vapour: Expression) -> Expression:
        """0 up to the loading point, and 1 at the flooding point."""
        of_flood = self.load(stage, vapour) * self._given["column.flooding_share"]
        above = ca.fmax(of_flood - _LOADING_POINT, 0) / (1 - _LOADING_POINT)
        return ca.fmin(above, _MAX_LOADING) ** 2

    def liquid_flow(self, stage: int, holdup: Expression, loading: Expression = 0.0) -> Expression:
        """Linearised: a stage has its stated holdup at the nominal flow, and twice that flooded."""
        lag_min, stated = self._given["column.liquid_lag_s"] / 60, self._given["stage.holdup_mol"]
        film = ca.fmax(stated[stage] - lag_min * self._liquid[stage], _MIN_FILM * stated[stage])
        return ca.fmax(holdup - film - loading * stated[stage], 0) / lag_min

    def efficiency(self, stage: int, vapour: Expression) -> Expression:
        """Murphree's, which falls as the vapour entrains liquid."""
        given, load = self._given, self.load(stage, vapour)
        height = 1 + _FLOODED_ENTRAINMENT * self.loading(stage, vapour)
        height += given["column.height_per_load"] * (load - 1)
        return given["stage.efficiency"][stage] / height

    def pressures_kpa(
        self, vapour: Sequence[Expression], splits: Mapping[str, Expression]
    ) -> list[Expression]:
        """By stage. A section's drop grows as the square of the vapour in its middle."""
        layout, factors = self._layout, dict[int, Expression]()
        for stages in layout.ranges.values():
            middle = stages[len(stages) // 2]
            flooded = 1 + _FLOODED_PRESSURE_DROP * self.loading(middle, vapour[middle])
            factors |= dict.fromkeys(stages, self.load(middle, vapour[middle]) ** 2 * flooded)
        kpa = {0: self._given[PRESSURE]}
        for stage, streams in reversed(layout.vapour.items()):
            above = sum(s.share(splits) * kpa[int(s.target)] for s in streams)
            kpa[stage] = above + self._given["stage.pressure_drop_kpa"][stage] * factors[stage]
        return [kpa[stage] for stage in range(layout.count)]

    def vapour_split(self, name: str, liquid: Sequence[Expression]) -> Expression:
        """The vapour avoids the side that has more than its nominal share of the liquid."""
        stated = self._given[name]
        loads = []
        for stages in self._layout.branches(name):
            if (usual := sum(self._liquid[stage] for stage in stages)) <= 0:
                return stated
            loads.append(sum(liquid[stage] for stage in stages) / usual + _LEAST_SHARE)
        wetter = 2 * (loads[0] - loads[1]) / (loads[0] + loads[1])
        odds = stated * ca.exp(-self._given["column.split_sensitivity"] * wetter)
        return odds / (odds + 1 - stated)
