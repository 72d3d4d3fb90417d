"""python -m benchmarks.safety [--sequences N] [--hours N] [--first-plant N] [--workers N]

`--dask ADDRESS` uses a Dask scheduler's workers, each of which needs this checkout on its path.

See docs/reference/figures.md. It exits with 1 after a preventable hazard or a false trip.
"""

import argparse
import sys
from concurrent.futures import as_completed
from math import ceil

from benchmarks.safety.faults import Case, run_sequences
from benchmarks.safety.healthy import Shift, run_shift
from benchmarks.safety.report import report_faults, report_healthy
from kaibel.testing.sweeps import dask_cluster, local_processes

SEQUENCES_PER_PLANT = 20
SHIFT_HOURS = 10.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=2000, help="of random faults")
    parser.add_argument("--hours", type=float, default=1000, help="of healthy operation")
    parser.add_argument("--first-plant", type=int, default=2000, help="those below served tuning")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler, as for sweeps")
    options = parser.parse_args()
    first, count = options.first_plant, options.sequences
    cases: list[Case] = []
    shifts: list[Shift] = []
    with dask_cluster(options.dask) if options.dask else local_processes(options.workers) as pool:
        sequences = [
            pool.submit(run_sequences, first + n, min(SEQUENCES_PER_PLANT, count - done))
            for n, done in enumerate(range(0, count, SEQUENCES_PER_PLANT))
        ]
        healthy = [
            pool.submit(run_shift, first + n, min(SHIFT_HOURS, options.hours - n * SHIFT_HOURS))
            for n in range(ceil(options.hours / SHIFT_HOURS))
        ]
        for done, _ in enumerate(as_completed([*sequences, *healthy]), 1):
            print(f"\r{done} of {len(sequences) + len(healthy)} jobs", end="", file=sys.stderr)
        print(file=sys.stderr)
        cases = [case for job in sequences for case in job.result()]
        shifts = [job.result() for job in healthy]
    report_faults(cases)
    report_healthy(shifts)
    false_trips = any(each.false_trips for each in (*cases, *shifts))
    return int(false_trips or any(case.preventable for case in cases))


if __name__ == "__main__":
    sys.exit(main())
