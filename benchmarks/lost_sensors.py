"""What the loss of four sensors costs the estimator, on the plants of `benchmarks.estimator`.

    python -m benchmarks.lost_sensors [--runs 12] [--cache DIR] [--jobs N]

The sensors fail when the scoring begins, and a loop that has no spare left holds its output. Each
case is compared with an estimator that keeps every sensor, on the same run and with no samples.
"""

from pathlib import Path

import numpy as np

from benchmarks.estimator_runs import Loss
from benchmarks.estimator_trials import (
    SETTLING_S,
    between,
    filtered,
    over_seeds,
    print_scores,
    recording,
    rms,
    unfitted_rig,
)

NEIGHBOURS = ("T26 T29 T31 T34", "T39 T42 T45 T47", "T42 T45 T47 T50", "T58 T61 T63 T65")
"""For each product in turn, the row of four whose loss widens its deviation the most."""


def cases(seed: int, cache: Path | None) -> dict[str, np.ndarray]:
    rig, random, found = unfitted_rig(seed), np.random.default_rng([seed, 6]), {}
    any_four = random.choice(list(rig.temperature_stages), 4, replace=False).tolist()
    neighbours = NEIGHBOURS[(seed + seed // 4) % 4].split()
    for name, tags in {"At random": any_four, "Neighbours": neighbours}.items():
        loss = Loss(tuple(tags), SETTLING_S)
        run = recording(seed, "upsets", cache, loss)
        found[f"{name}, kept"] = between(filtered(rig, run), SETTLING_S)
        found[f"{name}, lost"] = between(filtered(rig, run, loss=loss), SETTLING_S)
    return found


def main() -> None:
    found = over_seeds(cases, __doc__, runs=12)
    print_scores(found)
    lost, kept = found["At random, lost"], found["At random, kept"]
    worst = max(
        rms([one]).max() / rms([other]).max() for one, other in zip(lost, kept, strict=True)
    )
    print(
        f"At random, the errors grow {(rms(lost) / rms(kept)).round(2)} times; {worst:.2f} at most"
    )


if __name__ == "__main__":
    main()
