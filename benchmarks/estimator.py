"""The estimator's accuracy, on simulated plants that differ from its model.

    python -m benchmarks.estimator [--runs 20] [--cache DIR]

Each seed gives a plant, and two eventful runs on it: one to calibrate on, and one to be judged on.
It takes about a minute of one core for each seed.
"""

import argparse
import pickle
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.estimator_runs import Recording, eventful, fitted_vle_plant, record
from kaibel.estimator.calibration import calibrate, with_calibration
from kaibel.estimator.estimate import Estimate
from kaibel.estimator.estimator import Estimator
from kaibel.estimator.runs import Recorded
from kaibel.estimator.samples import Sample
from kaibel.estimator.static import SoftSensor
from kaibel.estimator.validation import Z_95
from kaibel.plant.rig import Rig, load_rig, override_rig
from kaibel.plant.tags import purity_tag, sd_tag
from kaibel.sim.lab import chromatogram
from kaibel.testing.mismatch import Mismatch, other_plant

RUN_S, SETTLING_S, JUDGED_EVERY_S = 3 * 3600, 900, 30
SAMPLED_AT_S, SAMPLE_DELAY_S = range(900, RUN_S, 3600), 1200
START = datetime(2026, 1, 1, tzinfo=UTC)
FIRST_SEED = 1000
"""The filter's constants were chosen on lower seeds."""
NEIGHBOURS = ("T26 T29 T31 T34", "T39 T42 T45 T47", "T58 T61 T63 T65")
"""The hardest four to lose: all of those around one product."""


def recording(rig: Rig, seed: int, day: int, cache: Path | None, poor: bool = False) -> Recording:
    path = cache and cache / f"{seed}-{day}{'-poor' * poor}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    weather_kpa = np.random.default_rng([seed, day, 3]).uniform(-1, 1) * Mismatch().pressure_kpa
    pressure = {"column.pressure_kpa": rig.column.pressure_kpa + weather_kpa}
    plant = override_rig((other_plant if poor else fitted_vle_plant)(rig, seed), pressure)
    made = record(rig, plant, RUN_S, eventful(rig, 2 * seed + day, RUN_S))
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(made))
    return made


def hourly_samples(rig: Rig, run: Recording, random: np.random.Generator) -> list:
    return [
        chromatogram(rig, START + timedelta(seconds=time_s), product, fractions, random)
        for time_s in SAMPLED_AT_S
        for product, fractions in zip(rig.products, run.products[time_s], strict=True)
    ]


def judged(rig: Rig, run: Recording, results: dict) -> np.ndarray:
    """The errors, then the stated standard deviations, by time and product."""
    tags = [purity_tag(product) for product in rig.products]
    tags += map(sd_tag, list(tags))
    values = np.array(
        [
            [result.values[tag] if isinstance(result, Estimate) else np.nan for tag in tags]
            for result in results.values()
        ]
    )
    estimates, sd = np.hsplit(values, 2)
    return np.array([estimates - run.purities[list(results)], sd])


def filtered(rig: Rig, run: Recording, samples=(), lost=()) -> np.ndarray:
    """As live: each sample reaches the estimator some time after it was drawn."""
    estimator, results, arriving = Estimator(rig), {}, defaultdict(list)
    for sample in (Sample.of(sample, rig, 0.0, START) for sample in samples):
        arriving[sample.time_s + SAMPLE_DELAY_S].append(sample)
    for time_s, row in enumerate(run.rows):
        for sample in arriving.get(time_s, ()):
            estimator.add_sample(sample)
        result = estimator.add(time_s, {tag: row[tag] for tag in row.keys() - lost})
        if time_s >= SETTLING_S and not time_s % JUDGED_EVERY_S:
            results[time_s] = result
    return judged(rig, run, results)


def static(rig: Rig, sensor: SoftSensor, run: Recording) -> np.ndarray:
    """On the same five-second means that the filter gets."""
    results = {}
    for time_s in range(SETTLING_S, RUN_S, JUDGED_EVERY_S):
        rows = run.rows[time_s - 4 : time_s + 1]
        celsius = np.mean([[row[tag] for tag in rig.temperature_stages] for row in rows], axis=0)
        results[time_s] = sensor(time_s, celsius, rows[-1]["pressure"])
    return judged(rig, run, results)


def calibrated(rig: Rig, run: Recording, samples: list) -> Rig:
    times = [START + timedelta(seconds=time_s) for time_s in run.times_s]
    columns = {tag: np.array([row.get(tag, np.nan) for row in run.rows]) for tag in run.rows[0]}
    return with_calibration(rig, calibrate(rig, [Recorded(times, columns, samples)]).table)


def cases(rig: Rig, sensor: SoftSensor, seed: int, cache: Path | None) -> dict[str, np.ndarray]:
    random = np.random.default_rng([seed, 4])
    earlier, run = (recording(rig, seed, day, cache) for day in (0, 1))
    fitted = calibrated(rig, earlier, hourly_samples(rig, earlier, random))
    any_four = random.choice(list(rig.temperature_stages), 4, replace=False).tolist()
    poor = recording(rig, seed, 1, cache, poor=True)
    return {
        "Static soft sensor": static(rig, sensor, run),
        "Filter, no samples": filtered(rig, run),
        "Calibrated, hourly samples": filtered(fitted, run, hourly_samples(rig, run, random)),
        "Calibrated, no samples since": filtered(fitted, run),
        "Four sensors lost, at random": filtered(rig, run, lost=any_four),
        **{f"{tags} lost": filtered(rig, run, lost=tags.split()) for tags in NEIGHBOURS},
        "Poor VLE data, no samples": filtered(rig, poor),
        "Poor VLE data, hourly samples": filtered(rig, poor, hourly_samples(rig, poor, random)),
    }


def print_table(rig: Rig, found: dict[str, list[np.ndarray]]) -> None:
    print(f"| RMS error | {' | '.join(rig.products)} | Worst run | 95 % interval held |")
    print("|---" * (len(rig.products) + 3) + "|")
    for name, runs in found.items():
        errors, sd = np.swapaxes(runs, 0, 1)
        pooled = " | ".join(f"{rms:.4f}" for rms in np.sqrt(np.nanmean(errors**2, axis=(0, 1))))
        worst = np.sqrt(np.nanmean(errors**2, axis=1)).max()
        held = ", ".join(f"{100 * s:.0f}" for s in (np.abs(errors) < Z_95 * sd).mean(axis=(0, 1)))
        held += f"; all {100 * (np.abs(errors) < Z_95 * sd).mean():.0f}"
        missing = np.isnan(errors).mean()
        remark = f" (none {missing:.1%} of the time)" if missing else ""
        print(f"| {name}{remark} | {pooled} | {worst:.4f} | {held} % |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--cache", type=Path, help="a directory that keeps the simulated runs")
    arguments = parser.parse_args()
    rig, found = load_rig(), defaultdict(list)
    with threadpool_limits(1):
        sensor = SoftSensor(rig)
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.runs):
            for name, result in cases(rig, sensor, seed, arguments.cache).items():
                found[name].append(result)
            print(f"Seed {seed} is done", flush=True)
    print_table(rig, found)


if __name__ == "__main__":
    main()
