"""Checks the shortcut methods against the stage model's minimum boil-up in a long column."""

from collections.abc import Mapping
from dataclasses import dataclass

from kaibel.design import column_rigs
from kaibel.design.operation.optimum import NoOptimumError, Optimiser, Optimum
from kaibel.design.shortcut.feed import Feed, check_range
from kaibel.design.shortcut.petlyuk import petlyuk_of
from kaibel.design.shortcut.postfractionator import minimum_vapour
from kaibel.design.shortcut.vmin import minimum_energy
from kaibel.plant.errors import InputError
from kaibel.plant.steady import NoSteadyStateError, steady_state

PURITY = 0.999
LINK_STAGES = 6
"""Sections III and V are short. Long ones would leave the postfractionator nothing to do."""
_START_ABOVE = 1.3
"""The search starts at this multiple of the shortcut's boil-up, with every flow and split free."""
_START_DRAW = 0.98
"""Drawing all of each component would leave a long column's profile almost undetermined."""


@dataclass(frozen=True)
class Check:
    """Least boil-ups. The stage model has `stages` in each section, and products at `PURITY`."""

    stages: int
    stage_model: float
    shortcut: float


def check_kaibel(feed: Feed, stages: int) -> Check:
    if len(feed.z) != len(column_rigs.KAIBEL.products):
        raise InputError("the check with the stage model takes one component for each product")
    shortcut = minimum_energy(feed)
    boilup, pre_top = shortcut["boilup"]["kaibel"], shortcut["peaks"][1]
    start = _Start(boilup / feed.flow, pre_top / feed.flow, float(feed.z[1]))
    return Check(
        stages, feed.flow * _optimum(column_rigs.KAIBEL, feed, stages, start).boilup, boilup
    )


def check_petlyuk(feed: Feed, stages: int) -> Check:
    column = petlyuk_of(feed)
    beta, boilup = float(column.corners(column.boilup)[0].beta), float(column.boilup)
    start = _Start(boilup, float(column.prefractionator_vapour(beta)), beta * float(feed.z[1]))
    optimum = _optimum(column_rigs.PETLYUK, feed, stages, start)
    return Check(stages, feed.flow * optimum.boilup, feed.flow * boilup)


def check_postfractionator(feed: Feed, stages: int, share: float) -> Check:
    """The shortcut is given the link impurities that the stage model turns out to have."""
    check_range("the share, for the stage model,", share, 0.05, 0.95)
    guess = minimum_vapour(feed, share)
    pre_top, middle = guess["sections"]["I"]["least_vapour"] / feed.flow, guess["beta"] * feed.z[1]
    start = _Start(guess["boilup"] / feed.flow, pre_top, float(middle))
    main = _START_ABOVE * (start.boilup - pre_top + 1 - feed.q)
    splits = {
        "post_vapour_split": share,
        "post_liquid_split": float((share * main + middle) / (main + middle)),
    }
    optimum = _optimum(column_rigs.POSTFRACTIONATOR, feed, stages, start, splits)
    x, ranges = optimum.steady.fractions, optimum.steady.model.layout.ranges
    links = float(x[ranges["upper"][-1], 0]), float(x[ranges["lower"][0], 2])
    return Check(stages, feed.flow * optimum.boilup, minimum_vapour(feed, share, links)["boilup"])


@dataclass(frozen=True)
class _Start:
    """The starting point of the search, per unit of feed."""

    boilup: float
    pre_top_vapour: float
    pre_top_flow_of_b: float


def _optimum(
    plumbing: column_rigs.Topology,
    feed: Feed,
    stages: int,
    start: _Start,
    post_splits: Mapping[str, float] | None = None,
) -> Optimum:
    check_range("the stages in each section", stages, 5, 100)
    check_range("q, for the stage model,", feed.q, 0, 1)
    z, fed = feed.z.tolist(), 1 - feed.q
    boilup, pre_bottom = _START_ABOVE * start.boilup, _START_ABOVE * (start.pre_top_vapour - fed)
    drawn = [_START_DRAW * flow for flow in z]
    pre_top_flow = drawn[0] + _START_DRAW * start.pre_top_flow_of_b
    splits = {
        "vapour_split": pre_bottom / boilup,
        "liquid_split": (pre_bottom + fed - pre_top_flow) / (boilup + fed - drawn[0]),
        **(post_splits or {}),
    }
    short, idle = (("upper", "lower"), ["middle"]) if post_splits else ((), [])
    counts = [LINK_STAGES if name in short else stages for name in plumbing.outlets]
    draws = [
        column_rigs.Draw(name, flow, PURITY) for name, flow in zip(feed.names, drawn, strict=True)
    ]
    mixture = column_rigs.constant_alpha_mixture(feed)
    rig = column_rigs.column_rig(plumbing, counts, mixture, z, feed.q, draws, boilup, splits)
    free = [*rig.funnel_tags, "vapour_split"]
    try:
        return Optimiser(rig, idle).least_boilup(free=free, start=steady_state(rig))
    except (NoOptimumError, NoSteadyStateError):
        raise NoOptimumError(
            f"the stage model found no way to purities of {PURITY} with {stages} stages in each "
            "section; close volatilities need more, and far more than needed make it ill-posed"
        ) from None
