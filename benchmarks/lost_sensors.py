"""What the loss of four sensors costs the estimator, on the plants of `benchmarks.estimator`.

    python -m benchmarks.lost_sensors [--runs 20] [--cache DIR] [--jobs N]

The sensors fail when the scoring begins, and a loop that has no spare left holds its output. Each
case is compared with an estimator that keeps every sensor, on the same run and with no samples. It
takes about two minutes of one core for each seed.
"""

from pathlib import Path

import numpy as np

from benchmarks.estimator_runs import Loss
from benchmarks.estimator_trials import (
    SETTLING_S,
    filtered,
    held,
    hourly_samples,
    over_seeds,
    print_row,
    recording,
    rms,
)
from kaibel.plant.rig import load_rig

NEIGHBOURS = ("T26 T29 T31 T34", "T39 T42 T45 T47", "T42 T45 T47 T50", "T58 T61 T63 T65")
"""For each product in turn, the row of four whose loss widens its deviation the most."""
KEPT = "kept"


def cases(seed: int, cache: Path | None) -> dict[str, np.ndarray]:
    rig, random, found = load_rig(), np.random.default_rng([seed, 6]), {}
    any_four = random.choice(list(rig.temperature_stages), 4, replace=False).tolist()
    for name, tags in {"At random": any_four, **{row: row.split() for row in NEIGHBOURS}}.items():
        loss, absent = Loss(tuple(tags), SETTLING_S), Loss(tuple(tags))
        run = recording(rig, seed, 1, cache, loss=loss)
        samples = hourly_samples(rig, run, random)
        found |= {
            f"{name}: {KEPT}": filtered(rig, run),
            f"{name}: lost": filtered(rig, run, loss=loss),
            f"{name}: never read": filtered(rig, run, loss=absent),
            f"{name}: never read, hourly samples": filtered(rig, run, samples, absent),
        }
    return found


def main() -> None:
    found = over_seeds(cases, __doc__, runs=20)
    columns = ["RMS error", *load_rig().products, "All", "Times: all", "Worst product"]
    columns += ["Its stated deviation", "95 % intervals held, in %"]
    print_row(*columns)
    print_row(*["---"] * len(columns))
    for name, runs in found.items():
        kept = found[f"{name.partition(':')[0]}: {KEPT}"]
        times, stated_times = rms(runs) / rms(kept), rms(runs[:, 1:]) / rms(kept[:, 1:])
        worst = times.argmax()
        ratios = (f"{ratio:.2f}" for ratio in (times[-1], times[worst], stated_times[worst]))
        print_row(name, *(f"{error:.4f}" for error in rms(runs)), *ratios, held(runs))


if __name__ == "__main__":
    main()
