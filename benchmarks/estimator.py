"""The estimator's accuracy, on simulated plants that differ from its model.

    python -m benchmarks.estimator [--runs 40] [--cache DIR] [--jobs N]

Each seed gives a plant, and two eventful runs on it: one to calibrate on, and one to be scored on.
It takes about a minute of one core for each seed.
"""

from dataclasses import replace
from datetime import timedelta
from functools import lru_cache
from pathlib import Path

import numpy as np

from benchmarks.estimator_runs import Recording
from benchmarks.estimator_trials import (
    JUDGED_EVERY_S,
    RUN_S,
    SETTLING_S,
    START,
    filtered,
    held,
    hourly_samples,
    judged,
    over_seeds,
    print_row,
    recording,
    rms,
)
from kaibel.estimator.offline.calibration import calibrate, with_calibration
from kaibel.estimator.offline.recorded_runs import RecordedData
from kaibel.estimator.soft_sensor.regression import SoftSensor
from kaibel.plant.rig import Rig, load_rig

STATIC = "Static soft sensor"
WANDER_K_PER_ROOT_H = 0.02
"""Twice the sensor drift that the filter assumes."""


@lru_cache
def soft_sensor() -> SoftSensor:
    return SoftSensor(load_rig())


def static(rig: Rig, sensor: SoftSensor, run: Recording) -> np.ndarray:
    """The soft sensor's errors, on the same five-second means that the filter gets."""
    results = {}
    for time_s in range(SETTLING_S, RUN_S, JUDGED_EVERY_S):
        rows = run.rows[time_s - 4 : time_s + 1]
        celsius = np.mean([[row[tag] for tag in rig.temperature_stages] for row in rows], axis=0)
        results[time_s] = sensor(time_s, celsius, rows[-1]["pressure"])
    return judged(rig, run, results)


def calibrated(rig: Rig, run: Recording, samples: list) -> Rig:
    times = [START + timedelta(seconds=time_s) for time_s in run.times_s]
    columns = {tag: np.array([row.get(tag, np.nan) for row in run.rows]) for tag in run.rows[0]}
    return with_calibration(rig, calibrate(rig, [RecordedData(times, columns, samples)]).table)


def wandering(run: Recording, random: np.random.Generator) -> Recording:
    """The run with a random walk added to each sensor's offset."""
    steps_k = random.normal(0, WANDER_K_PER_ROOT_H / 60, (len(run.rows), len(run.bias_k)))
    rows = [
        row | {tag: row[tag] + k for tag, k in zip(run.bias_k, walked_k, strict=True)}
        for row, walked_k in zip(run.rows, steps_k.cumsum(axis=0).tolist(), strict=True)
    ]
    return replace(run, rows=rows)


def cases(seed: int, cache: Path | None) -> dict[str, np.ndarray]:
    rig, random = load_rig(), np.random.default_rng([seed, 4])
    earlier, run = (recording(rig, seed, day, cache) for day in (0, 1))
    fitted = calibrated(rig, earlier, hourly_samples(rig, earlier, random))
    poor = recording(rig, seed, 1, cache, poor=True)
    return {
        STATIC: static(rig, soft_sensor(), run),
        "No samples": filtered(rig, run),
        "Calibrated, hourly samples": filtered(fitted, run, hourly_samples(rig, run, random)),
        "Calibrated, no samples since": filtered(fitted, run),
        "Wandering sensors, no samples": filtered(rig, wandering(run, random)),
        "Poor mixture data, no samples": filtered(rig, poor),
        "Poor mixture data, hourly samples": filtered(rig, poor, hourly_samples(rig, poor, random)),
    }


def main() -> None:
    found = over_seeds(cases, __doc__, runs=40)
    columns = ["RMS error", *load_rig().products, "All", "Worst run", "95 % intervals held, in %"]
    print_row(*columns)
    print_row(*["---"] * len(columns))
    for name, runs in found.items():
        worst = np.sqrt(np.nanmean(runs[:, 0] ** 2, axis=1)).max()
        missing = np.isnan(runs[:, 0]).mean()
        remark = f" (none {missing:.1%} of the time)" if missing else ""
        print_row(name + remark, *(f"{e:.4f}" for e in (*rms(runs), worst)), held(runs))
    for name in ("No samples", "Calibrated, hourly samples"):
        print(f"{name}, over the soft sensor: {(rms(found[name]) / rms(found[STATIC])).round(2)}")


if __name__ == "__main__":
    main()
