"""Calibration curves: straight lines between measured points of a signal and a tag's value."""

from bisect import bisect_left
from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field

from kaibel.plant.rig.schema.base import Pair

Points = list[list[float]]


def _is_monotonic(points: Points) -> Points:
    if any(after[0] <= before[0] for before, after in pairwise(points)):
        raise ValueError("list its points as [signal, value], with the signal rising")
    steps = [after[1] - before[1] for before, after in pairwise(_working_part(points))]
    if not steps or not (min(steps) > 0 or max(steps) < 0):
        raise ValueError("its values must rise or fall throughout, after any zeros at the start")
    return points


Curve = Annotated[list[Pair], Field(min_length=2, max_length=200), AfterValidator(_is_monotonic)]


def value_at(curve: Points | None, signal: float) -> float:
    """The end lines are extended, so that a signal far outside gives an implausible value."""
    return _interpolate(curve, signal) if curve else signal


def signal_for(curve: Points | None, value: float) -> float:
    """Zero takes the first point, so that off is below the signal at which a pump starts."""
    if not curve:
        return value
    if value == curve[0][1]:
        return curve[0][0]
    return _interpolate(sorted([y, x] for x, y in _working_part(curve)), value)


def channel_problem(curve: Points | None, is_bool: bool, highest: float | None = None) -> str:
    """Why a curve does not suit its channel: an output with a `highest` value, or a sensor."""
    if not curve:
        return ""
    if is_bool:
        return "a bool has no `curve`"
    if highest is None:
        is_flat = len(_working_part(curve)) < len(curve)
        return "a sensor's curve has no flat start, which would hide a fault" if is_flat else ""
    if curve[0][1] != 0:
        return "an output's curve starts with the signal that switches it off, at the value 0"
    if curve[-1][1] < highest:
        return f"its curve ends at {curve[-1][1]:g}, below the output's max of {highest:g}"
    return ""


def _working_part(curve: Points) -> Points:
    """From the last of the zeros with which it may start."""
    first = next((n for n, (_, value) in enumerate(curve) if value != 0), len(curve))
    return curve[max(first - 1, 0) :]


def _interpolate(points: Points, x: float) -> float:
    end = bisect_left(points, x, 1, len(points) - 1, key=lambda point: point[0])
    (x0, y0), (x1, y1) = points[end - 1], points[end]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
