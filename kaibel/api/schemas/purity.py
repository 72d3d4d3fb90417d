"""Purity control as clients see it."""

from typing import TYPE_CHECKING

from kaibel.api.schemas.base import Reply, Time
from kaibel.control.purity.remedies import what_would_help
from kaibel.control.purity.settings import Objective, PurityMode
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER

if TYPE_CHECKING:
    from kaibel.supervisor.snapshot import PurityStatus, Snapshot


class PuritySummary(Reply):
    mode: PurityMode
    objective: Objective
    limits: dict[str, float]
    """The least purity of each product, which the off-spec alarms use too."""
    heater_limit_kw: float
    holding: str
    """Why it has no advice and makes no move."""

    @classmethod
    def of(cls, status: "PurityStatus") -> "PuritySummary":
        return cls(mode=status.mode, holding=status.holding, **vars(status.aim))


class Remedy(Reply):
    tag: str
    """`feed`, `heater` or a vapour split."""
    value: float
    purities: dict[str, float]
    """At the optimum with that change."""
    meets_limits: bool


class Advice(Reply):
    """Inputs are by tag, and purities by product. Lists are by period, from `time`."""

    time: Time
    solve_s: float
    moves: dict[str, list[float]]
    predicted: dict[str, list[float]]
    """At the end of each period, if the moves are made."""
    aimed: dict[str, float]
    """Each limit with its back-off."""
    optimum: dict[str, float]
    """The setpoints, the heater and the feed at the steady optimum."""
    optimum_purities: dict[str, float]
    optimum_kj_per_mol: float
    unmet: list[str]
    """The products that are under their limits even at the optimum."""
    best_splits: dict[str, float]
    """Where to set each manual vapour split."""
    split_saving: float
    """The share of the heat per mole that this would save."""
    remedies: list[Remedy] = []
    """The changes that would help, while some limits are unmet."""
    what_would_help: str = ""
    """The same in words."""


class PurityControl(PuritySummary):
    period_s: float
    give_way: list[str]
    """All products, beginning with those of `may_give_way`."""
    may_give_way: list[str] = []
    """The products that the rig file lets be given up for the others, in that order."""
    kj_per_mol: float | None
    """The heat per mole of feed now."""
    advice: Advice | None


def purity_control_of(rig: Rig, snapshot: "Snapshot", fresh: bool) -> PurityControl:
    status, settings = snapshot.purity, rig.purity_control
    heater_kw, feed = (snapshot.tags[tag].good_value for tag in (HEATER, FEED))
    advice = None
    if fresh and status.advice and status.advised_at:
        optimum, remedies = status.advice.optimum, status.advice.remedies
        advice = Advice(
            time=status.advised_at,
            solve_s=status.solve_s,
            optimum_kj_per_mol=60 * optimum[HEATER] / optimum[FEED],
            what_would_help=what_would_help(remedies) if status.advice.unmet else "",
            **vars(status.advice) | {"remedies": [Remedy(**one._asdict()) for one in remedies]},
        )
    return PurityControl(
        period_s=settings.period_s,
        give_way=settings.order(list(rig.products)),
        may_give_way=settings.give_way,
        kj_per_mol=60 * heater_kw / feed if fresh and heater_kw and feed else None,
        advice=advice,
        **dict(PuritySummary.of(status)),
    )
