"""Waiting for a steady state."""

from collections.abc import Callable, Generator, Mapping
from datetime import timedelta

import numpy as np

from kaibel.experiments.plans.durations import format_duration
from kaibel.experiments.procedures.steady_state_detection import SteadyStateDetector
from kaibel.experiments.procedures.step_context import StepContext
from kaibel.experiments.records.record import Mark

TEMPERATURE_DRIFT_K = 0.2


def until_steady(
    context: StepContext,
    within: Mapping[str, float],
    window_s: float,
    timeout_s: float,
    objection: Callable[[], str] = str,
    *,
    needs_all: bool = True,
) -> Generator[None, None, str]:
    """Wait for a steady state. Returns the reason if it timed out, and otherwise an empty text.

    `objection` can prolong the wait by returning a reason.

    Tags that are asked for must all be good, if it `needs_all`. With none, every temperature that
    is good counts.
    """
    limits = dict(within) or dict.fromkeys(context.rig.temperature_stages, TEMPERATURE_DRIFT_K)
    tags, tolerances = list(limits), np.array(list(limits.values()))
    watch, reason = SteadyStateDetector(window_s, context.now_s), "the window never filled"
    resumes = context.resumes

    def is_steady() -> bool:
        nonlocal reason, watch, resumes
        if resumes != context.resumes:  # the column may have been moved during the pause
            watch, resumes = SteadyStateDetector(window_s, context.now_s), context.resumes
        if (bounds := watch.add(context.now_s, [context.value(tag) for tag in tags])) is None:
            return False
        unknown = np.isnan(bounds)
        if unknown.any() if within and needs_all else unknown.all():
            reason = f"{tags[int(unknown.argmax())]} has no good reading"
        elif bounds[worst := int(np.nanargmax(bounds / tolerances))] > tolerances[worst]:
            reason = (
                f"{tags[worst]} may drift by {bounds[worst]:.2g} in {format_duration(window_s)}, "
                f"where {tolerances[worst]:g} is allowed"
            )
        else:
            reason = objection()
        return not reason

    if (yield from context.until(is_steady, timeout_s)):
        end = context.snapshot.time
        context.marks.append(Mark(kind="steady", start=end - timedelta(seconds=window_s), end=end))
    return reason
