"""The estimator's accuracy with an unfitted rig file, on plants that differ from its model.

    python -m benchmarks.estimator [--runs 16] [--cache DIR] [--jobs N]

Each seed gives a plant, three hours of upsets on it, and a day from cold. Of every four seeds, one
also gives a day with poor packing and one a day with a reboiler five times too large. A seed takes
about 80 s of one core.
"""

from functools import lru_cache
from pathlib import Path

import numpy as np

from benchmarks.estimator_runs import Recording
from benchmarks.estimator_trials import (
    JUDGED_EVERY_S,
    SETTLING_S,
    Kind,
    between,
    day_cases,
    filtered,
    judged,
    over_seeds,
    print_scores,
    recording,
    unfitted_rig,
)
from kaibel.estimator.soft_sensor.regression import SoftSensor
from kaibel.plant.rig import Rig

_UNUSUAL: dict[int, Kind] = {
    **dict.fromkeys((0, 3, 10, 13), "poor packing"),
    **dict.fromkeys((5, 6, 8, 15), "large reboiler"),
}
"""By the seed's remainder, so that each meets both kinds of plant and both rig files."""
_MEAN_OF_S = 5.0


@lru_cache
def _soft_sensor(rig: Rig) -> SoftSensor:
    return SoftSensor(rig)


def static(rig: Rig, run: Recording) -> np.ndarray:
    """The static soft sensor's scores, on the same five-second means that the filter gets."""
    results, times_s = {}, np.array(run.times_s)
    for time_s in np.arange(0, times_s[-1], JUDGED_EVERY_S):
        first, end = np.searchsorted(times_s, [time_s - _MEAN_OF_S, time_s], side="right")
        rows = run.rows[min(first, end - 1) : end]
        celsius = [[row.get(tag, np.nan) for tag in rig.temperature_stages] for row in rows]
        results[end - 1] = _soft_sensor(rig)(time_s, np.mean(celsius, axis=0), rows[-1]["pressure"])
    return judged(rig, run, results)


def cases(seed: int, cache: Path | None) -> dict[str, np.ndarray]:
    rig, run = unfitted_rig(seed), recording(seed, "upsets", cache)
    found = {
        "Upsets, static soft sensor": between(static(rig, run), SETTLING_S),
        "Upsets, no samples": between(filtered(rig, run), SETTLING_S),
        "Upsets, hourly samples": between(filtered(rig, run, run.samples), 2 * SETTLING_S),
    }
    day = recording(seed, "day", cache)
    found |= {f"Day, {name}": scores for name, scores in day_cases(rig, day).items()}
    drawing_s = next(t for t, row in zip(day.times_s, day.rows, strict=True) if row.get("feed"))
    span_s = (drawing_s + 300, drawing_s + 2100)
    found["Day, begun in the middle of the start-up"] = filtered(rig, day, span_s=span_s)
    if kind := _UNUSUAL.get(seed % 16):
        scores = day_cases(rig, recording(seed, kind, cache))
        found |= {f"{kind.capitalize()}, {name}": part for name, part in scores.items()}
    return found


if __name__ == "__main__":
    print_scores(dict(sorted(over_seeds(cases, __doc__, runs=16).items(), reverse=True)))
