"""A Petlyuk column and the direct sequence, rated by the stage model with Peng-Robinson.

Product flows are those of the separation. With flows in kmol/h, duties are in GJ/h.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from kaibel.design import column_rigs
from kaibel.design.operation.optimum import NoOptimumError
from kaibel.design.trays.separation import Separation
from kaibel.design.trays.structure import CoupledFlows, Trays
from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import boilup_per_kw
from kaibel.plant.rig.schema.instruments import FEED, HEATER
from kaibel.plant.rig.schema.process import Mixture
from kaibel.plant.steady import SteadyState, solve_steady

MAX_TRAYS = 300
_MOST_REFLUX = 10.0
"""The search goes up to this many times the flows that it starts from."""
_LEAST_REFLUX = 0.05
_PURITY_TOLERANCE = 1e-4
_STEP = 1e-5


class SequenceTrays(NamedTuple):
    """The first column removes the light product; the second separates the other two."""

    first: int
    first_feed: int
    second: int
    second_feed: int


class SequenceFlows(NamedTuple):
    first_boilup: float
    second_boilup: float


@dataclass(frozen=True)
class Rating:
    flows: dict[str, float]
    duty: float
    products: Array
    """Flows, by product and component."""
    columns: list[SteadyState]


class _Column:
    """One column shell. Each solution starts from the previous one."""

    def __init__(
        self, separation: Separation, plumbing: column_rigs.Topology, sections: Sequence[int]
    ) -> None:
        if min(sections) < 1 or sum(sections) > MAX_TRAYS:
            raise InputError(
                "the trays must be in order from the top, with at least one in every section "
                f"and at most {MAX_TRAYS} in a column"
            )
        self._total = float(separation.feed.sum())
        mixture = Mixture(
            components=separation.components, vle="peng_robinson", heat_of_vaporisation_kj_mol=30.0
        )
        # The nominal flows only set the hydraulics, which no steady state depends on.
        draws = [column_rigs.Draw(separation.components[0], 0.25)] * len(plumbing.products)
        splits = {"liquid_split": 0.4, "vapour_split": 0.5}
        z, kpa = (separation.feed / self._total).tolist(), separation.pressure_kpa
        rig = column_rigs.column_rig(plumbing, sections, mixture, z, 1.0, draws, 3.0, splits, kpa)
        self._model = ColumnModel(rig)
        self._state: Array | None = None

    def solve(
        self, feed: Array, boilup: float, draws: Mapping[str, float], splits: Mapping[str, float]
    ) -> tuple[SteadyState, Array]:
        """The steady state, and the flows by product and component."""
        rig, total = self._model.rig, self._total
        given: dict[str, ArrayLike] = {
            FEED: feed.sum() / total,
            "feed.composition": feed / feed.sum(),
            HEATER: boilup / total / boilup_per_kw(rig),
            **splits,
        }
        per_feed = {name: flow / total for name, flow in draws.items()}
        conditions = column_rigs.drawing_flows(rig, Conditions(rig).changed(given), per_feed)
        steady = solve_steady(self._model, conditions, self._state)
        self._state, drawn = steady.state, steady.flows.products
        stages = self._model.layout.product_stages
        return steady, np.array([total * drawn[n] * steady.fractions[s] for n, s in stages.items()])


class CoupledColumn:
    def __init__(self, separation: Separation, trays: Trays) -> None:
        ends = [0, trays.upper_link, trays.side, trays.lower_link - 1, trays.main]
        pre = [trays.feed - 1, trays.prefractionator - trays.feed + 1]
        self._separation = separation
        self._column = _Column(
            separation, column_rigs.PETLYUK, pre + [b - a for a, b in pairwise(ends)]
        )

    def rate(self, flows: CoupledFlows) -> Rating:
        separation, (top, side, _) = self._separation, self._separation.products.sum(axis=1)
        splits = {
            "liquid_split": flows.prefractionator_reflux / (flows.boilup - top),
            "vapour_split": flows.prefractionator_vapour / flows.boilup,
        }
        steady, products = self._column.solve(
            separation.feed, flows.boilup, {"D": top, "S": side}, splits
        )
        duty = _duty(separation, flows.boilup, steady)
        return Rating(flows._asdict(), duty, products, [steady])

    def least_duty(self, start: CoupledFlows) -> Rating:
        """The rating at the minimum duty that gives the side product its specified key purity."""
        top, side, _ = self._separation.products.sum(axis=1).tolist()
        pre_top = start.prefractionator_vapour - start.prefractionator_reflux

        # The variables are liquid flows, since any positive ones are feasible, unlike splits.
        def rate(pre_reflux: float, below_side: float, through_pre_top: float) -> Rating:
            boilup = pre_reflux + below_side + side + top
            return self.rate(CoupledFlows(boilup, pre_reflux + through_pre_top, pre_reflux))

        below_side = max(start.boilup - start.prefractionator_reflux - side - top, 0.1 * side)
        first = [start.prefractionator_reflux, below_side, pre_top]
        bounds = [(_LEAST_REFLUX, _MOST_REFLUX)] * 2 + [
            (0.9 * top / pre_top, (top + side) / pre_top)
        ]
        return _least_duty(self._separation, "coupled column", rate, first, bounds)


class DirectSequence:
    def __init__(self, separation: Separation, trays: SequenceTrays) -> None:
        self._separation = separation
        self._first, self._second = (
            _Column(separation, column_rigs.ORDINARY, [feed - 1, count - feed + 1])
            for count, feed in (trays[:2], trays[2:])
        )

    def rate(self, flows: SequenceFlows) -> Rating:
        first_boilup, second_boilup = flows
        separation, (top, side, _) = self._separation, self._separation.products.sum(axis=1)
        first, (light, rest) = self._first.solve(separation.feed, first_boilup, {"D": top}, {})
        second, others = self._second.solve(rest, second_boilup, {"D": side}, {})
        duty = _duty(separation, first_boilup, first) + _duty(separation, second_boilup, second)
        return Rating(flows._asdict(), duty, np.vstack([light, others]), [first, second])

    def least_duty(self, start: SequenceFlows) -> Rating:
        """The rating at the minimum duty that gives the side product its specified key purity."""
        top, side, _ = self._separation.products.sum(axis=1).tolist()

        def rate(first_reflux: float, second_reflux: float) -> Rating:
            return self.rate(SequenceFlows(first_reflux + top, second_reflux + side))

        refluxes = [
            max(v - drawn, 0.1 * drawn) for v, drawn in zip(start, (top, side), strict=True)
        ]
        bounds = [(_LEAST_REFLUX, _MOST_REFLUX)] * 2
        return _least_duty(self._separation, "direct sequence", rate, refluxes, bounds)


def key_purity(separation: Separation, products: Array) -> float:
    """The side product's mole fraction of the middle group's key."""
    return float(products[1, separation.keys[1]] / products[1].sum())


def _duty(separation: Separation, boilup: float, steady: SteadyState) -> float:
    return boilup * separation.flash.latent_heat_kj_mol(steady.fractions[-1]) / 1e3


def _least_duty(
    separation: Separation,
    what: str,
    rate: Callable[..., Rating],
    start: Sequence[float],
    bounds: Sequence[tuple[float, float]],
) -> Rating:
    """Minimise over the flows alone, since the full Hessian costs too much with many components."""
    wanted, known = key_purity(separation, separation.products), dict[bytes, Rating]()

    def rated(factors: Array) -> Rating:
        if (key := factors.tobytes()) not in known:
            known[key] = rate(*(factors * start).tolist())
        return known[key]

    def margin(factors: Array) -> float:
        """The purity margin in the logarithm of the impurity, which is nearly linear in reflux."""
        return float(np.log((1 - wanted) / (1 - key_purity(separation, rated(factors).products))))

    first = np.clip(1.0, *np.transpose(bounds))
    search: Any = minimize  # its stubs reject this valid call
    best = search(
        lambda factors: rated(factors).duty / rated(first).duty,
        first,
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": margin},
        options={"eps": _STEP, "ftol": 1e-6, "maxiter": 60},
    )
    if not best.success or margin(best.x) < -_PURITY_TOLERANCE:
        raise NoOptimumError(
            f"found no flows at which the {what} makes a side product of {wanted:.5g} "
            f"{separation.components[separation.keys[1]]}; add trays or lower the recoveries"
        )
    return rated(best.x)
