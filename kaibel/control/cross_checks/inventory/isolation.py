"""Names what could have caused a change in level that the flows do not explain."""

from math import inf
from typing import NamedTuple

from kaibel.control.cross_checks.inventory.flows import Flows
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER, LEVEL

_MOVED = 0.25
"""The share of the unexplained flow, or of its own, by which a draw must have changed."""
_ENOUGH, _SPLIT_MOVED = 0.6, 0.08


class Symptoms(NamedTuple):
    rate: float
    """mol/min, positive if the gauge shows more than the flows account for."""
    before: Flows
    now: Flows
    split_moves: dict[str, float]
    """How far each funnel that draws no product has been moved."""
    lacks_reflux: bool
    """The top of the column has grown much hotter."""


def suspects(rig: Rig, symptoms: Symptoms) -> list[str]:
    """The likeliest first. The gauge is the only witness, so it is always among them.

    A fault at the reboiler leaves the temperature loops where they were. A fault further up makes
    them move their funnels against it, and the highest one that has moved is nearest to it.
    """
    rate, before, now, split_moves, lacks_reflux = symptoms
    gains, sign = rate > 0, 1.0 if rate > 0 else -1.0
    moved = [
        tag
        for tag, flow in now.draws.items()
        if sign * (flow - before.draws[tag])
        > _MOVED * min(abs(rate) / len(now.draws), before.draws[tag] or abs(rate))
    ]
    at_reboiler = [f"the {LEVEL} gauge is wrong"]
    if not gains:
        at_reboiler += ["the reboiler has a leak", f"the {BOTTOMS} pump takes too much"]
    else:
        if now.bottoms > _MOVED * rate:
            at_reboiler.append(f"the {BOTTOMS} pump takes too little")
        at_reboiler.append("liquid is getting into the reboiler")

    drawn, fed = ("little", "much") if gains else ("much", "little")
    open_loop = before.drawn_open_loop > 0 or not all(before.draws.values())
    funnels = [tag for tag in now.draws if not gains or now.draws[tag] > _MOVED * rate]
    above = [
        f"the {tag} funnel draws too {drawn}"
        for tag in dict.fromkeys(moved + funnels * open_loop)
        if tag in funnels and now.vapour
    ]
    if lacks_reflux or 0 < _MOVED * now.vapour < -rate:
        above.insert(0 if lacks_reflux else len(above), "the condenser has lost its cooling")
    whole_column = []
    feed_could = (rig.actuators[FEED].max - now.feed if gains else now.feed) > 0.7 * abs(rate)
    if feed_could:
        whole_column.append(f"the {FEED} pump gives too {fed}")
    if (now.drawn or before.drawn) and (open_loop or len(moved) >= len(now.draws) - 1):
        whole_column.append(f"the {HEATER} gives too {drawn}")
    # A split that is stuck starves or floods every draw below it, whether or not its loop notices.
    below_split = len(moved) > 1 and moved == list(now.draws)[-len(moved) :]
    splits = [
        f"the {tag} funnel is stuck"
        for tag, move in split_moves.items()
        if abs(move) > _SPLIT_MOVED or (below_split and len(moved) < len(now.draws))
    ]
    # A change of feed or setpoint moves the funnels too, but not by enough to be the cause.
    change = sum(abs(now.draws[tag] - before.draws[tag]) for tag in moved)
    enough = _ENOUGH * min(abs(rate), *(before.draws[tag] or abs(rate) for tag in now.draws), inf)
    if not (change > enough or splits or lacks_reflux):
        return at_reboiler + whole_column + above
    if len(moved) == len(now.draws) and (gains or feed_could) and not lacks_reflux:
        return whole_column + above[:1] + splits + at_reboiler
    return above + splits + whole_column + at_reboiler
