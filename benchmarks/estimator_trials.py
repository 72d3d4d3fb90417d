"""What the estimator's benchmarks share: the runs, their scoring, and the loop over seeds."""

import argparse
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.estimator_runs import NO_LOSS, Loss, Recording, eventful, fitted_vle_plant, record
from kaibel.estimator.estimate import Estimate
from kaibel.estimator.estimator import Estimator
from kaibel.estimator.lab.measurement_update import Sample
from kaibel.estimator.offline.validation import Z_95
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.rig import Rig, override_rig
from kaibel.plant.tags import purity_tag, sd_tag
from kaibel.sim.instruments.chromatograph import chromatogram
from kaibel.testing.mismatch import Mismatch, other_plant

RUN_S, SETTLING_S, JUDGED_EVERY_S = 3 * 3600, 900, 30
SAMPLED_AT_S, SAMPLE_DELAY_S = range(900, RUN_S, 3600), 1200
START = datetime(2026, 1, 1, tzinfo=UTC)
FIRST_SEED = 1000
"""The filter's constants were chosen on lower seeds."""

Cases = Callable[[int, Path | None], dict[str, np.ndarray]]
"""Maps a seed and the cache to each case's errors and standard deviations, by name."""


def recording(
    rig: Rig, seed: int, day: int, cache: Path | None, poor: bool = False, loss: Loss = NO_LOSS
) -> Recording:
    name = "-".join([str(seed), str(day), *["poor"] * poor, *loss.tags])
    path = cache and cache / f"{name}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    weather_kpa = np.random.default_rng([seed, day, 3]).uniform(-1, 1) * Mismatch().pressure_kpa
    pressure = {"column.pressure_kpa": rig.column.pressure_kpa + weather_kpa}
    plant = override_rig((other_plant if poor else fitted_vle_plant)(rig, seed), pressure)
    made = record(rig, plant, RUN_S, eventful(rig, 2 * seed + day, RUN_S), loss=loss)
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


def filtered(
    rig: Rig, run: Recording, samples: Iterable[LabSample] = (), loss: Loss = NO_LOSS
) -> np.ndarray:
    """Run the estimator as it runs live: each sample arrives some time after it was drawn."""
    estimator, results, arriving = Estimator(rig), {}, defaultdict(list)
    for sample in (Sample.of(sample, rig, 0.0, START) for sample in samples):
        arriving[sample.time_s + SAMPLE_DELAY_S].append(sample)
    for time_s, row in enumerate(run.rows):
        for sample in arriving.get(time_s, ()):
            estimator.add_sample(sample)
        result = estimator.add(time_s, {tag: row[tag] for tag in row.keys() - loss.at(time_s)})
        if time_s >= SETTLING_S and not time_s % JUDGED_EVERY_S:
            results[time_s] = result
    return judged(rig, run, results)


def rms(runs: np.ndarray) -> np.ndarray:
    """The error of each product, and last of all of them together."""
    squares = np.nanmean(runs[:, 0] ** 2, axis=(0, 1))
    return np.sqrt(np.append(squares, squares.mean()))


def held(runs: np.ndarray) -> str:
    """The coverage of the 95 % intervals, in per cent. A missing estimate counts as a miss."""
    shares = 100 * (np.abs(runs[:, 0]) < Z_95 * runs[:, 1]).mean(axis=(0, 1))
    return f"{', '.join(f'{share:.0f}' for share in shares)}; all {shares.mean():.1f}"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def over_seeds(cases: Cases, description: str, runs: int) -> dict[str, np.ndarray]:
    """Reads the command line. Returns each case's results, stacked by seed."""
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--cache", type=Path, help="a directory that keeps the simulated runs")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    found = defaultdict(list)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        work = partial(_on_one_thread, cases, arguments.cache)
        for seed, results in zip(seeds, pool.map(work, seeds), strict=True):
            for name, result in results.items():
                found[name].append(result)
            print(f"Seed {seed} is done", flush=True)
    return {name: np.array(results) for name, results in found.items()}


def _on_one_thread(cases: Cases, cache: Path | None, seed: int) -> dict[str, np.ndarray]:
    with threadpool_limits(1):
        return cases(seed, cache)
