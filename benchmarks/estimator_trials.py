"""What the estimator's benchmarks share: the runs, their scoring, and the loop over seeds."""

import argparse
import pickle
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.estimator_runs import (
    NO_LOSS,
    START,
    Loss,
    Recording,
    day_from_cold,
    eventful,
    record,
)
from benchmarks.plants import drawn_plant
from kaibel.estimator import Estimate, Estimator, NoEstimate
from kaibel.estimator.lab.measurement_update import Sample
from kaibel.estimator.offline.validation import Z_95
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.rig import Rig, load_rig
from kaibel.plant.tags import purity_tag, sd_tag
from kaibel.sim.instruments.chromatograph import chromatogram

RUN_S, SETTLING_S, JUDGED_EVERY_S = 3 * 3600, 900, 30
SAMPLED_AT_S, SAMPLE_DELAY_S = range(600, RUN_S, 3600), 1200
FIRST_SEED = 1000
"""The filter's constants were chosen on lower seeds."""

Kind = Literal["upsets", "day", "poor packing", "large reboiler"]
"""Three hours of upsets on a hot column, or a day from cold on a usual or an unusual one."""
Cases = Callable[[int, Path | None], dict[str, np.ndarray]]
"""Maps a seed and the cache to each case's scores, by name. See `judged`."""


def unfitted_rig(seed: int) -> Rig:
    """Each kind of plant meets each of the two shipped rig files."""
    return load_rig("pilot" if seed % 4 >= 2 else "reference")


def recording(seed: int, kind: Kind, cache: Path | None, loss: Loss = NO_LOSS) -> Recording:
    path = cache and cache / f"{'-'.join([*kind.split(), str(seed), *loss.tags])}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    rig = unfitted_rig(seed)
    plant = drawn_plant(
        seed,
        cold=kind != "upsets",
        poor_packing=kind == "poor packing",
        reboiler=5.0 if kind == "large reboiler" else 1.0,
    )
    if kind == "upsets":
        events, random = eventful(rig, seed, RUN_S), np.random.default_rng([seed, 4])
        made = record(rig, plant.rig, RUN_S, events, loss=loss, physics=plant.physics)
        made.samples = [
            chromatogram(rig, START + timedelta(seconds=time_s), product, fractions, random)
            for time_s in SAMPLED_AT_S
            for product, fractions in zip(rig.products, made.products[time_s], strict=True)
        ]
    else:
        made = day_from_cold(rig, plant, seed)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(made))
    return made


def judged(rig: Rig, run: Recording, results: Mapping[int, Estimate | NoEstimate]) -> np.ndarray:
    """By time and product: the errors, the stated deviations, and 1 where it is shown as good.

    `results` has the estimates by the number of their row. NaN stands for no estimate.
    """
    tags = [purity_tag(product) for product in rig.products]
    scores = np.full((3, len(results), len(tags)), np.nan)
    scores[2] = 0
    for place, (row, result) in enumerate(results.items()):
        if isinstance(result, Estimate):
            scores[0, place] = [result.values[tag] for tag in tags] - run.purities[row]
            scores[1, place] = [result.values[sd_tag(tag)] for tag in tags]
            scores[2, place] = not result.doubt
    return scores


def filtered(
    rig: Rig,
    run: Recording,
    samples: Iterable[LabSample] = (),
    loss: Loss = NO_LOSS,
    span_s: tuple[float, float] = (0.0, np.inf),
) -> np.ndarray:
    """Run the estimator as it runs live: each sample arrives some time after it was drawn.

    There is a score for every `JUDGED_EVERY_S` of the span.
    """
    estimator, results = Estimator(rig), {}
    waiting = deque(sorted((Sample.of(s, rig, 0.0, START) for s in samples), key=lambda s: s[1]))
    for number, (time_s, row) in enumerate(zip(run.times_s, run.rows, strict=True)):
        if not span_s[0] <= time_s < span_s[1]:
            continue
        while waiting and waiting[0].time_s + SAMPLE_DELAY_S <= time_s:
            estimator.add_sample(waiting.popleft())
        lost = loss.at(time_s)
        result = estimator.add(time_s, {t: row[t] for t in row.keys() - lost} if lost else row)
        if time_s >= span_s[0] + len(results) * JUDGED_EVERY_S:
            results[number] = result
    return judged(rig, run, results)


def between(scores: np.ndarray, start_s: float, end_s: float | None = None) -> np.ndarray:
    return scores[:, int(start_s // JUDGED_EVERY_S) : end_s and int(end_s // JUDGED_EVERY_S)]


def day_cases(rig: Rig, run: Recording) -> dict[str, np.ndarray]:
    """The scores for the parts of a day from cold, which are counted from its first sample."""
    scores = filtered(rig, run, run.samples)
    sampled_s = (min(sample.drawn for sample in run.samples) - START).total_seconds()
    return {
        "start-up": between(scores, 0, sampled_s - 3600),
        "the hour before samples": between(scores, sampled_s - 3600, sampled_s),
        "from two hours after the first samples": between(scores, sampled_s + 2 * 3600),
    }


def rms(runs: list[np.ndarray]) -> np.ndarray:
    """Each product's error, over every estimate whether it was shown as good or not."""
    return np.sqrt(np.nanmean(np.hstack(runs)[0] ** 2, axis=0))


def held(runs: list[np.ndarray], good_only: bool = False) -> np.ndarray:
    """The share of each product's 95 % intervals that held the truth."""
    errors, sd, good = np.hstack(runs)
    counted = good > 0 if good_only else ~np.isnan(errors)
    return ((np.abs(errors) < Z_95 * sd) & counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_scores(found: Mapping[str, list[np.ndarray]]) -> None:
    """A table with a row for each case. Lists of four are in the order of the products."""
    columns = ["Case", "Runs", "RMS error", "Worst run", "Intervals held, %", "Worst run, %"]
    columns += ["Mean deviation", "Shown as good, %", "Held while good, %"]
    print_row(*columns)
    print_row(*["---"] * len(columns))
    for name, runs in found.items():
        _, sd, good = np.hstack(runs)
        estimated = [run for run in runs if not np.isnan(run[0]).all()]
        print_row(
            name,
            str(len(runs)),
            ", ".join(f"{error:.4f}" for error in rms(runs)),
            f"{max(rms([run]).max() for run in estimated):.4f}",
            ", ".join(f"{100 * share:.0f}" for share in held(runs)),
            f"{100 * min(held([run]).min() for run in estimated):.0f}",
            ", ".join(f"{mean:.4f}" for mean in np.nanmean(sd, axis=0)),
            f"{100 * good.mean():.1f}",
            ", ".join(f"{100 * share:.0f}" for share in held(runs, good_only=True)),
        )


def over_seeds(cases: Cases, description: str, runs: int) -> dict[str, list[np.ndarray]]:
    """Reads the command line. Returns each case's scores, seed by seed."""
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
    return found


def _on_one_thread(cases: Cases, cache: Path | None, seed: int) -> dict[str, np.ndarray]:
    with threadpool_limits(1):
        return cases(seed, cache)
