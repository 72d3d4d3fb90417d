"""Whether `kaibel calibrate` names wiring mistakes, in runs of examples/commission.toml.

    python -m benchmarks.wiring [--runs 24] [--cache DIR] [--jobs N]

Each plant is wired wrongly twice: with two sensors exchanged, and with one other fault. The plan
then runs as far as it gets. `benchmarks.commissioning` counts false namings on healthy plants.
"""

import random
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.commissioning_runs import HAZARDS_FILE, commissioned
from benchmarks.estimator_trials import over_seeds, print_row, unfitted_rig
from kaibel.calibration.wiring import Mistake, wiring_mistakes
from kaibel.cli.common.recorded_runs import read_records

_KINDS = {"output_reversed": "reversed", "funnel_stuck": "never_moves", "out_of_well": "reads_low"}


def faults_of(seed: int) -> list[str]:
    """Half of the exchanged pairs are neighbours, which are the hardest to tell apart."""
    rig, draw = unfitted_rig(seed), random.Random(seed)
    tags, kind = list(rig.temperature_stages), list(_KINDS)[seed % 3]
    pair = draw.choice([*pairwise(tags)]) if draw.random() < 0.5 else sorted(draw.sample(tags, 2))
    target = draw.choice(tags) if kind == "out_of_well" else rig.funnel_tags[seed // 3 % 4]
    return [f"exchanged:{','.join(pair)}", f"{kind}:{target}"]


def cases(seed: int, cache: Path | None) -> dict[str, np.ndarray]:
    found = {}
    for fault in faults_of(seed):
        kind, _, tags = fault.partition(":")
        with TemporaryDirectory() as scratch:
            run = commissioned(seed, cache or Path(scratch), fault)
            named = wiring_mistakes(run.rig, read_records([run.directory], run.rig, []))
            hazards = (run.directory.parent / HAZARDS_FILE).read_text(encoding="utf-8").split()
            has_finished = run.info.status == "finished"
        true = Mistake(_KINDS.get(kind, kind), tuple(tags.split(",")))
        if named != [true] or hazards:
            print(f"Plant {seed} with {fault}: named {named}, hazards {hazards}", flush=True)
        counts = [true in named, bool({*named} - {true}), has_finished, hazards]
        found[kind] = np.array([1, *map(bool, counts)])
    return found


if __name__ == "__main__":
    results = over_seeds(cases, __doc__, runs=24)
    print_row("Fault", "Runs", "Named", "Something else named", "Plan finished", "With a hazard")
    print_row(*["---"] * 6)
    for name, rows in results.items():
        print_row(name, *map(str, np.sum(rows, axis=0)))
