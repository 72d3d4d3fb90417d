"""Lab samples, validated and converted to mole fractions at a sampling time."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from math import isfinite
from typing import Literal

from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED
from kaibel.plant.thermodynamics.components import molar_mass

Basis = Literal["mole", "mass"]
Scale = Literal["fraction", "percent"]
Status = Literal["stored", "used", "outlier", "unused", "withdrawn"]

MAX_SAMPLES_AT_ONCE = 2000
MAX_LABEL = 200
SD_RANGE = (1e-5, 0.2)
_SUM_SLACK = 0.02
_WHOLE = 0.995
"""An analysis whose components sum to this is taken as complete."""
_CLOCK_SLACK = timedelta(minutes=1)
_YEARS = range(1971, 2200)


@dataclass(frozen=True)
class LabSample:
    """One analysis of one stream. Get a validated one from `lab_sample`."""

    drawn: datetime
    stream: str
    """A product's name, or `feed`."""
    fractions: Mapping[str, float]
    """Mole fractions by component; any may be left out."""
    sd: float | None = None
    """The standard deviation of each fraction; None for the rig file's `estimator.sample_sd`."""
    label: str = ""

    @cached_property
    def id(self) -> str:
        """A hash of the result, so that it is the same however and whenever it is entered."""
        fractions = sorted((name, f"{value:.6f}") for name, value in self.fractions.items())
        content = repr((round(self.drawn.timestamp()), self.stream, fractions))
        return hashlib.sha256(content.encode()).hexdigest()[:12]

    def __str__(self) -> str:
        found = ", ".join(f"{name} {value:.4f}" for name, value in self.fractions.items())
        return f"{self.label}: {found}" if self.label else found


def streams(rig: Rig) -> list[str]:
    return [*rig.products, FEED]


def lab_sample(
    rig: Rig,
    drawn: datetime,
    stream: str,
    values: Mapping[str, float],
    *,
    basis: Basis = "mole",
    scale: Scale | None = None,
    sd: float | None = None,
    label: str = "",
) -> LabSample:
    """Validate and convert an analysis. `values` are by component, and `sd` is on their scale.

    Without `scale`, it is inferred from the sum of the values where possible.
    """
    components = rig.mixture.components
    if drawn.utcoffset() is None or drawn.year not in _YEARS:
        raise InputError(f"{drawn.isoformat()} is no time of drawing; give one with an offset")
    by_fold = {name.casefold(): name for name in streams(rig)}
    if stream not in by_fold.values() and stream.strip().casefold() not in by_fold:
        raise InputError(f"there is no stream {stream!r:.60}; choose {', '.join(streams(rig))}")
    stream = stream if stream in by_fold.values() else by_fold[stream.strip().casefold()]
    for name, value in values.items():
        if name not in components:
            raise InputError(f"there is no component {name!r:.60}; choose {', '.join(components)}")
        if not (isfinite(value) and 0 <= value <= 1e6):
            raise InputError(f"{name} is {value:g}, which is no share of a sample")
    if not values:
        raise InputError("the sample has no values")
    if len(label) > MAX_LABEL:
        raise InputError(f"the label is longer than {MAX_LABEL} characters")

    if (scale := scale or evident_scale(rig, stream, values)) is None:
        raise InputError(f"is {sum(values.values()):g} a fraction or per cent? Give the scale")
    whole = 100.0 if scale == "percent" else 1.0
    shares = {name: values[name] / whole for name in components if name in values}
    total, is_complete = sum(shares.values()), len(shares) == len(components)
    if total > 1 + _SUM_SLACK or (is_complete and total < 1 - _SUM_SLACK):
        raise InputError(f"the values add up to {total * whole:g}, not {whole:g}")
    if basis == "mass":
        if not is_complete and total < _WHOLE:
            raise InputError("on a mass basis, give every component that is present")
        shares = {name: share / molar_mass(name) for name, share in shares.items()}
    if is_complete or basis == "mass" or total > 1:
        shares = {name: share / sum(shares.values()) for name, share in shares.items()}
    if sd is not None and not SD_RANGE[0] <= sd / whole <= SD_RANGE[1]:
        low, high = (limit * whole for limit in SD_RANGE)
        raise InputError(f"sd is {sd:g}; it must be from {low:g} to {high:g}")
    fractions = {name: round(share, 8) for name, share in shares.items()}
    return LabSample(drawn.astimezone(UTC), stream, fractions, sd and sd / whole, label.strip())


def refuse_future(samples: Iterable[LabSample], now: datetime) -> None:
    if (last := max(sample.drawn for sample in samples)) > now + _CLOCK_SLACK:
        times = (time.isoformat(timespec="seconds") for time in (last, now))
        raise InputError("{} is in the future: it is {}; check the time zone".format(*times))


def evident_scale(rig: Rig, stream: str, values: Mapping[str, float]) -> Scale | None:
    """The scale, if the sum of the values shows it."""
    if sum(values.values()) > 2:
        return "percent"
    has_main = stream not in rig.products or rig.products[stream].component in values
    return "fraction" if has_main or len(values) == len(rig.mixture.components) else None
