"""The estimator on recorded days of columns that were simulated by another program.

    python -m benchmarks.outside_runs DIRECTORY

For each N, the directory holds the run file day-N.csv.gz, its samples day-N-gc.csv and the true
purities day-N-truth.csv.gz. They are not ours to ship. The estimator has the reference rig file.
"""

import sys
from math import isfinite
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.estimator_runs import START, Recording
from benchmarks.estimator_trials import day_cases, print_scores
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.rig import Rig, load_rig


def recorded_day(rig: Rig, path: Path) -> Recording:
    name = path.name.partition(".")[0]
    table, truth, analyses = (
        pd.read_csv(path.with_name(name + ending), index_col="time", parse_dates=True)
        for ending in (".csv.gz", "-truth.csv.gz", "-gc.csv")
    )
    start = table.index[0]
    samples = [
        LabSample(START + (drawn - start), row["stream"], dict(row[list(rig.mixture.components)]))
        for drawn, row in analyses.iterrows()
    ]
    rows = [{t: v for t, v in row.items() if isfinite(v)} for row in table.to_dict("records")]
    times_s = (table.index - start).total_seconds().tolist()
    return Recording(times_s, rows, np.empty(0), truth.to_numpy(), {}, samples)


def main(directory: Path) -> None:
    rig = load_rig()
    print_scores(
        {
            f"{path.name.partition('.')[0]}, {case}": [scores]
            for path in sorted(directory.glob("day-?.csv.gz"))
            for case, scores in day_cases(rig, recorded_day(rig, path)).items()
        }
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
