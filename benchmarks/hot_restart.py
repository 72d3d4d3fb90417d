"""The time from a reset and one start-up command until all four products are truly on spec.

python -m benchmarks.hot_restart [--plants N] [--first SEED] [--fitted DIR] [CASE ...]

The loops hold temperatures, so on a plant that differs from its rig file a product may be under
its limit before the trip too. It then counts as back once it is within 0.003 of what it was.
"""

import argparse
from math import inf
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.commissioning_runs import plant_of
from benchmarks.plants import drawn_plant
from benchmarks.safety.operation import OPERATOR, is_urgent, quieten
from kaibel.experiments.records.archive import Archive
from kaibel.experiments.runtime.commands import BeginSequence
from kaibel.experiments.runtime.runner import Runner
from kaibel.plant.rig import load_rig
from kaibel.supervisor.commands import ResetTrip
from kaibel.testing import Bench

SLACK = 0.003
_EVERY_S = 10
"""A whole number of the funnels' cycles."""
_SETTLING_S, _JUDGING_S = 2100, 300


def bench_for(case: str, fitted: Path | None = None) -> Bench:
    """A case is a rig's name or file, or `SEED[:poor][:xFACTOR]` for a randomised plant.

    `poor` gives it poor packing, and the factor multiplies the size of its reboiler.
    """
    seed, *options = case.split(":")
    if not seed.isdecimal():
        return Bench(load_rig(case), estimate=False)
    if fitted:
        rig, plant = load_rig(fitted / f"{seed}.toml"), plant_of(int(seed), cold=False)
        return Bench(rig, plant=plant.rig, physics=plant.physics, estimate=False)
    factor = next((float(each[1:]) for each in options if each.startswith("x")), 1.0)
    plant = drawn_plant(int(seed), poor_packing="poor" in options, reboiler=factor)
    rig = load_rig("pilot")
    return Bench(rig, plant=plant.rig, physics=plant.physics, estimate=False)


def start_up(bench: Bench, runner: Runner) -> int:
    return bench.do(BeginSequence(runner, runner.sequence("start_up", OPERATOR))).new


def print_state(bench: Bench, minute: int, doing: str) -> None:
    truth = bench.simulated.truth()
    purities = " ".join(f"{x:.3f}" for x in truth.purity.values())
    outputs = " ".join(f"{x:.3f}" for x in truth.outputs.values())
    print(f"{minute:3} {purities} | {outputs} | {truth.level_percent:.1f} {doing}")


def minutes_to_spec(
    bench: Bench, archive: Archive, trip_s: float, watch_min: int, trace: bool = False
) -> float:
    """It prints what it saw. The products must stay on spec for the rest of `watch_min`."""
    runner = Runner(bench.supervisor, archive, None, archive.reserve())
    bench.supervisor.attach(runner.follow)
    bench.run(_SETTLING_S)
    limits = bench.rig.purity_limits
    before = dict.fromkeys(limits, 1.0)
    for _ in range(_JUDGING_S // _EVERY_S):
        bench.run(_EVERY_S)
        before = {name: min(x, before[name]) for name, x in bench.simulated.truth().purity.items()}
    aims = {n: limit if before[n] >= limit else before[n] - SLACK for n, limit in limits.items()}
    if trace:
        print_state(bench, 0, "before the trip")
    bench.simulated.inject("cooling_lost", duration_s=trip_s)
    bench.run(trip_s + 5)
    assert bench.do(ResetTrip()).accepted
    number = start_up(bench, runner)
    off_s, levels, alarms = dict.fromkeys(limits, 0), [], set()
    for second in range(_EVERY_S, 60 * watch_min + 1, _EVERY_S):
        bench.run(_EVERY_S)
        truth, state = bench.simulated.truth(), bench.snapshot.plant_state
        levels.append(truth.level_percent)
        alarms |= {a.name for a in bench.snapshot.alarms if a.active and is_urgent(a)}
        off_s |= {n: second for n in aims if state != "producing" or truth.purity[n] < aims[n]}
        if trace and second % 60 == 0:
            print_state(bench, second // 60, runner.runs[number].doing)
    minutes = {n: (s + _EVERY_S) / 60 if s < 60 * watch_min else inf for n, s in off_s.items()}
    products = ", ".join(
        f"{n} {minutes[n]:4.1f} ({before[n]:.4f}{' *'[before[n] < limits[n]]})" for n in limits
    )
    print(
        f"{max(minutes.values()):4.1f} min: {products}; level {min(levels):.0f} to "
        f"{max(levels):.0f} %; urgent alarms {sorted(alarms)}",
        flush=True,
    )
    return max(minutes.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=bench_for.__doc__)
    parser.add_argument("--plants", type=int, default=20, help="The number of randomised plants.")
    parser.add_argument("--first", type=int, default=1000, help="The first plant's seed.")
    parser.add_argument("--fitted", type=Path, help="The --cache of benchmarks.commissioning.")
    parser.add_argument("--trip", type=float, default=45, help="Seconds without cooling water.")
    parser.add_argument("--watch", type=int, default=40, help="Minutes to watch after the reset.")
    parser.add_argument("--trace", action="store_true", help="Print the state every minute.")
    given = parser.parse_args()
    drawn = map(str, range(given.first, given.first + given.plants))
    quieten()
    print("Each product's purity before the trip is in brackets, with a star if it was off spec.")
    times = []
    for case in given.cases or ["reference", "pilot", *drawn]:
        print(f"{case:11}", end="\n" if given.trace else "", flush=True)
        with (
            TemporaryDirectory() as scratch,
            Archive(Path(scratch), live=False, reports=False) as archive,
        ):
            bench = bench_for(case, given.fitted)
            times.append(minutes_to_spec(bench, archive, given.trip, given.watch, given.trace))
    print(f"Median {median(times):.1f} min, longest {max(times):.1f} min")


if __name__ == "__main__":
    main()
