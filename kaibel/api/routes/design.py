"""Design figures for the column as it runs now."""

import threading
from functools import lru_cache

from fastapi import APIRouter

from kaibel.api.context import Running
from kaibel.api.schemas.base import Reply, Time
from kaibel.api.schemas.state import readings_of
from kaibel.design.shortcut.volatility import rig_minimum_energy
from kaibel.plant.errors import InputError
from kaibel.plant.readings import Quality, worst
from kaibel.plant.rig.schema.instruments import FEED
from kaibel.plant.tags import BOILUP, FEED_Q, feed_fraction_tag, sd_tag
from kaibel.supervisor.service import Service

router = APIRouter(tags=["design"])

Point = tuple[float, float]
_LEAST_FEED_MOL_MIN = 1e-6
_ONE_AT_A_TIME = threading.Lock()


class DesignFeed(Reply):
    names: list[str]
    """Lightest first, as are the other lists."""
    alpha: list[float]
    z: list[float]
    q: float
    """The liquid fraction, as estimated. It is above 1 for a subcooled feed."""
    flow: float


class Diagram(Reply):
    """Each point is the net flow to the top, and the top vapour."""

    outline: list[Point]
    lines: list[list[Point]]
    """Where a component starts to go to both ends."""
    preferred: Point
    peaks: list[Point]
    kaibel_peaks: list[Point]


class MinimumEnergy(Reply):
    """As from `kaibel design vmin`: for pure products and infinitely many stages, in mol/min."""

    feed: DesignFeed
    diagram: Diagram
    boilup: dict[str, float]
    """The least, by arrangement."""


class Vmin(Reply):
    time: Time
    """Of the scan."""
    quality: Quality
    """The worst among the `tags`."""
    reason: str
    """Why the quality is not good, or why there is no `minimum`."""
    tags: list[str]
    """What this is worked out from."""
    minimum: MinimumEnergy | None = None
    """Null, like the boil-up, unless there is feed and the estimate is current."""
    boilup: float | None = None
    """As estimated now."""
    boilup_sd: float | None = None


@router.get("/design/vmin")
def vmin(context: Running) -> Vmin:
    """The Vmin diagram for the feed as now estimated, and the present boil-up."""
    service = context.service
    fresh, snapshot = service.pacer.is_fresh, service.supervisor.snapshot
    fractions = map(feed_fraction_tag, service.rig.mixture.components)
    tags = [BOILUP, sd_tag(BOILUP), FEED, FEED_Q, *fractions]
    every = readings_of(snapshot, fresh)
    readings = [every[tag] for tag in tags]
    quality = worst(*(reading.quality for reading in readings))
    reason = next(reading.reason for reading in readings if reading.quality is quality)
    without = Vmin(time=snapshot.time, quality=quality, reason=reason, tags=tags)
    if quality in (Quality.STALE, Quality.BAD):
        return without
    boilup, boilup_sd, flow, q, *z = (reading.value or 0.0 for reading in readings)
    if flow < _LEAST_FEED_MOL_MIN:
        return without.model_copy(update={"reason": "there is no feed"})
    try:
        with _ONE_AT_A_TIME:
            minimum = _minimum(service, tuple(z), q, flow)
    except InputError as error:
        return without.model_copy(update={"reason": str(error)})
    return without.model_copy(update={"minimum": minimum, "boilup": boilup, "boilup_sd": boilup_sd})


# Once for each estimate, however many consoles ask.
@lru_cache(maxsize=1)
def _minimum(service: Service, z: tuple[float, ...], q: float, flow: float) -> MinimumEnergy:
    return MinimumEnergy.model_validate(rig_minimum_energy(service.rig, z, q, flow))
