"""The flows into and out of the column that its outputs should give."""

from collections.abc import Mapping, Set
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from kaibel.plant.model.compiled import Compiled
from kaibel.plant.model.conditions import heat_loss_shares
from kaibel.plant.model.equations import boilup_per_kw
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER

_NOTHING = np.empty(0)


class Flows(NamedTuple):
    """In mol/min."""

    feed: float
    bottoms: float
    draws: dict[str, float]
    """By funnel."""
    drawn: float
    drawn_open_loop: float
    """Through the funnels that no temperature loop is correcting."""
    vapour: float
    """Reaching the condenser."""

    @property
    def net(self) -> float:
        return self.feed - self.bottoms - self.drawn


class CommandedFlows:
    """Constant molar flows with settled holdups: sums alone, with no state and no estimate."""

    def __init__(self, rig: Rig) -> None:
        self._outputs, self._draws = list(rig.actuators), list(rig.draw_tags)
        self._flows = Compiled(_flow_function(rig))

    def __call__(self, outputs: Mapping[str, float], closed_loop: Set[str]) -> Flows:
        given = np.array([outputs[tag] for tag in self._outputs])
        vapour, *flows = self._flows(given, _NOTHING).tolist()
        draws = dict(zip(self._draws, flows, strict=True))
        open_loop = sum(flow for tag, flow in draws.items() if tag not in closed_loop)
        return Flows(outputs[FEED], outputs[BOTTOMS], draws, sum(flows), open_loop, vapour)


@lru_cache(maxsize=8)
def _flow_function(rig: Rig) -> ca.Function:
    layout, per_kw = Layout(rig), boilup_per_kw(rig)
    symbols = ca.SX.sym("outputs", len(rig.actuators))
    outputs = dict(zip(rig.actuators, ca.vertsplit(symbols), strict=True))
    condensing = (rig.column.heat_loss_kw * per_kw * heat_loss_shares(rig)).tolist()
    boilup = ca.fmax(outputs[HEATER] * per_kw - condensing[layout.reboiler], 0)
    liquid, _ = layout.settled_flows(
        boilup, outputs[FEED], rig.feed.q, outputs | rig.column.vapour_splits, condensing
    )
    draws = [outputs[tag] * liquid[layout.product_stages[p]] for tag, p in rig.draw_tags.items()]
    flows = ca.densify(ca.vertcat(liquid[0], *draws))
    return ca.Function("flows", [symbols, ca.SX.sym("nothing", 0)], [flows])
