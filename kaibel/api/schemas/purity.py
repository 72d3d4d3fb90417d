"""Purity control as clients see it."""

from typing import TYPE_CHECKING

from kaibel.api.schemas.base import Reply, Time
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


class PurityControl(PuritySummary):
    period_s: float
    give_way: list[str]
    """The order in which limits are relaxed."""
    kj_per_mol: float | None
    """The heat per mole of feed now."""
    advice: Advice | None


def purity_control_of(rig: Rig, snapshot: "Snapshot", fresh: bool) -> PurityControl:
    status, settings = snapshot.purity, rig.purity_control
    heater_kw, feed = (snapshot.tags[tag].good_value for tag in (HEATER, FEED))
    advice = None
    if fresh and status.advice and status.advised_at:
        optimum = status.advice.optimum
        advice = Advice(
            time=status.advised_at,
            solve_s=status.solve_s,
            optimum_kj_per_mol=60 * optimum[HEATER] / optimum[FEED],
            **vars(status.advice),
        )
    return PurityControl(
        period_s=settings.period_s,
        give_way=settings.order(list(rig.products)),
        kj_per_mol=60 * heater_kw / feed if fresh and heater_kw and feed else None,
        advice=advice,
        **dict(PuritySummary.of(status)),
    )
