"""Runs examples/commission.toml on plants far from their rig file, and on wrongly wired ones.

python -m benchmarks.commissioning_plan [--plants N] [--rig RIG] [CASE ...]
"""

import argparse
import random
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.safety.operation import is_urgent, quieten
from examples.energy_balance_column import EnergyBalanceColumn
from kaibel.experiments.records.archive import Archive
from kaibel.experiments.runtime.runner import Job, Runner
from kaibel.plant.rig import Rig, load_rig, override_rig
from kaibel.testing import Bench, other_plant
from kaibel.testing.offline import REHEARSAL, load_plan

PLAN = Path(__file__).parents[1] / "examples" / "commission.toml"
FAR = {"efficiency": 0.8, "reboiler_scale": 3.0, "heat_loss": 0.15, "pressure_drop_kpa": 3.0}
MISWIRED = (
    *(f"exchanged:{pair}" for pair in ("T45,T47", "T53,T55", "T06,T29", "T63,T65", "T18,T61")),
    *(f"out_of_well:{tag}" for tag in ("T26", "T45", "T65")),
    *(
        f"{kind}:{tag}"
        for kind in ("output_reversed", "funnel_stuck")
        for tag in ("liquid_split", "distillate", "side1", "side2")
    ),
)


class Exchanged(EnergyBalanceColumn):
    stages: list[int]

    def temperatures_c(self):
        celsius = super().temperatures_c()
        celsius[self.stages] = celsius[self.stages[::-1]]
        return celsius


def bench_for(rig: Rig, case: str) -> Bench:
    """`case` is `far`, `stage:SEED`, `balance:SEED`, `exchanged:TAG,TAG` or `FAULT:TAG`."""
    kind, _, target = case.partition(":")
    plant, physics = override_rig(rig, {"simulator.bias_k": 0.3}), None
    if kind == "stage":
        key = "volume_l" if rig.column.reboiler.volume_l else "holdup_mol"
        size = random.Random(target).choice([1, 2, 3]) * getattr(rig.column.reboiler, key)
        larger = override_rig(rig, {f"column.reboiler.{key}": size})
        plant = other_plant(larger, int(target))
    elif kind == "balance":
        physics = EnergyBalanceColumn(load_rig(), cold=True, seed=int(target))
    else:
        physics = EnergyBalanceColumn(load_rig(), cold=True, **(FAR if kind == "far" else {}))
    if kind == "exchanged":
        physics = Exchanged(load_rig(), cold=True)
        physics.stages = [rig.temperature_stages[tag] for tag in target.split(",")]
    bench = Bench(rig, plant=plant, physics=physics, cold=True, estimate=False)
    if kind in ("out_of_well", "output_reversed", "funnel_stuck"):
        bench.simulated.inject(kind, target)
    return bench


def outcome(rig: Rig, case: str, directory: Path) -> str:
    bench, levels, hazards, alarms = bench_for(rig, case), [], set(), set()
    with Archive(directory, live=False, reports=False) as archive:
        runner = Runner(bench.supervisor, archive, bench.simulated, number := archive.reserve())
        runner.enqueue(Job(load_plan(PLAN, rig), REHEARSAL), bench.clock.now())
        bench.supervisor.attach(runner.follow)
        while not (info := runner.runs[number]).has_ended and info.status != "paused":
            bench.run(10)
            truth = bench.simulated.truth()
            levels.append(truth.level_percent)
            hazards |= set(truth.hazards)
            alarms |= {alarm.name for alarm in bench.snapshot.alarms if is_urgent(alarm)}
        runner.close("")
    return (
        f"{case:30} {info.status:9} {bench.clock.monotonic() / 3600:4.1f} h, "
        f"level {min(levels):.0f} to {max(levels):.0f} %, hazards {sorted(hazards)}, "
        f"urgent alarms {sorted(alarms)} {info.doing} {info.reason}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=bench_for.__doc__)
    parser.add_argument("--plants", type=int, default=4, help="of each model")
    parser.add_argument("--rig")
    parser.add_argument("--records", type=Path, help="keep the records here")
    given = parser.parse_args()
    healthy = [f"{kind}:{n}" for n in range(given.plants) for kind in ("stage", "balance")]
    quieten()
    rig = load_rig(given.rig)
    with TemporaryDirectory() as scratch:
        for case in given.cases or ["far", *healthy, *MISWIRED]:
            print(outcome(rig, case, given.records or Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
