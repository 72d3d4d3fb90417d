"""The time from a reset and one start-up command until all four products are truly on spec.

python -m benchmarks.hot_restart [--plants N] [--trip SECONDS] [--rig RIG]

The loops hold temperatures, so on a plant that differs from its rig file a product may be under
its limit before the trip too. It then counts as back once it is within 0.003 of what it was.
"""

import argparse
from math import inf
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.safety.operation import OPERATOR, is_urgent, quieten
from examples.energy_balance_column import EnergyBalanceColumn
from kaibel.experiments.records.archive import Archive
from kaibel.experiments.runtime.commands import BeginSequence
from kaibel.experiments.runtime.runner import Runner
from kaibel.plant.rig import Rig, load_rig
from kaibel.supervisor.commands import ResetTrip
from kaibel.testing import Bench, other_plant

SLACK = 0.003


def bench_for(rig: Rig, case: str) -> Bench:
    """`case` is `rig`, `stage:SEED` or `balance:SEED`."""
    kind, _, seed = case.partition(":")
    if kind == "balance":
        return Bench(rig, physics=EnergyBalanceColumn(load_rig(), seed=int(seed)), estimate=False)
    return Bench(rig, plant=other_plant(rig, int(seed)) if seed else rig, estimate=False)


def minutes_to_spec(
    bench: Bench, archive: Archive, trip_s: float, watch_min: int, trace: bool = False
) -> float:
    """It prints what it saw. The products must stay on spec for the rest of `watch_min`."""
    runner = Runner(bench.supervisor, archive, None, archive.reserve())
    bench.supervisor.attach(runner.follow)
    bench.run(1800)
    before = bench.simulated.truth().purity
    limits = bench.rig.purity_limits
    aims = {name: min(limit, before[name] - SLACK) for name, limit in limits.items()}
    bench.simulated.inject("cooling_lost", duration_s=trip_s)
    bench.run(trip_s + 5)
    assert bench.do(ResetTrip()).accepted
    number = bench.do(BeginSequence(runner, runner.sequence("start_up", OPERATOR))).new
    off_s, levels, alarms = 0.0, [], set()
    for second in range(1, 60 * watch_min + 1):
        bench.run(1)
        if second % 10 == 0:  # a whole number of the funnels' cycles
            truth, state = bench.simulated.truth(), bench.snapshot.plant_state
            levels.append(truth.level_percent)
            alarms |= {a.name for a in bench.snapshot.alarms if a.active and is_urgent(a)}
            if state != "producing" or any(truth.purity[n] < aim for n, aim in aims.items()):
                off_s = second
            if trace and second % 60 == 0:
                purities = " ".join(f"{x:.3f}" for x in truth.purity.values())
                outputs = " ".join(f"{x:.3f}" for x in truth.outputs.values())
                doing = runner.runs[number].doing
                print(f"{second // 60:3} {purities} | {outputs} | {levels[-1]:.1f} {doing}")
    minutes = off_s / 60 if off_s < 60 * watch_min else inf
    print(
        f"{minutes:5.1f} min; before {' '.join(f'{x:.3f}' for x in before.values())}; "
        f"level {min(levels):.0f} to {max(levels):.0f} %; urgent alarms {sorted(alarms)}"
    )
    return minutes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=bench_for.__doc__)
    parser.add_argument("--plants", type=int, default=10, help="of each model")
    parser.add_argument("--trip", type=float, default=45, help="seconds without cooling water")
    parser.add_argument("--watch", type=int, default=40, help="minutes")
    parser.add_argument("--rig")
    parser.add_argument("--trace", action="store_true", help="print every minute")
    given = parser.parse_args()
    drawn = [f"{kind}:{n}" for kind in ("stage", "balance") for n in range(given.plants)]
    quieten()
    rig, times = load_rig(given.rig), []
    for case in given.cases or ["rig", *drawn]:
        print(f"{case:11}", end="\n" if given.trace else "", flush=True)
        with (
            TemporaryDirectory() as scratch,
            Archive(Path(scratch), live=False, reports=False) as archive,
        ):
            bench = bench_for(rig, case)
            times.append(minutes_to_spec(bench, archive, given.trip, given.watch, given.trace))
    print(f"Median {median(times):.1f} min, longest {max(times):.1f} min")


if __name__ == "__main__":
    main()
