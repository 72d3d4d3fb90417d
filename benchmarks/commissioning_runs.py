"""Runs examples/commission.toml on randomised plants, correctly or wrongly wired."""

from pathlib import Path

from benchmarks.estimator_trials import unfitted_rig
from benchmarks.plants import Plant, drawn_plant
from benchmarks.safety.operation import quieten
from kaibel.experiments.records.archive import Archive
from kaibel.experiments.records.record import Record
from kaibel.experiments.runtime.runner import Job, Runner
from kaibel.plant.rig import override_rig
from kaibel.testing import Bench
from kaibel.testing.offline import REHEARSAL, load_plan

PLAN = Path(__file__).parents[1] / "examples" / "commission.toml"
HAZARDS_FILE = "hazards.txt"
_LARGE_REBOILER = 2.8


def is_far(seed: int) -> bool:
    """Every fifth plant has poor packing and a large reboiler, besides its other differences."""
    return seed % 5 == 0


def plant_of(seed: int, cold: bool = True) -> Plant:
    far = is_far(seed)
    return drawn_plant(seed, cold=cold, poor_packing=far, reboiler=_LARGE_REBOILER if far else 1.0)


def commissioned(seed: int, directory: Path, fault: str = "") -> Record:
    """The plan's record, which is kept in `directory` and used again.

    `fault` is `exchanged:TAG,TAG` or one of the simulator's, such as `funnel_stuck:side1`.
    """
    directory = directory / f"{seed}-{fault.replace(':', '-')}".rstrip("-")
    if not (directory / HAZARDS_FILE).exists():
        quieten()
        hazards = _run(_bench(seed, fault), directory)
        (directory / HAZARDS_FILE).write_text("\n".join(sorted(hazards)), encoding="utf-8")
    return Record(max(path.parent for path in directory.glob("*/run.json")))


def _bench(seed: int, fault: str) -> Bench:
    rig, (plant, physics) = unfitted_rig(seed), plant_of(seed)
    kind, _, target = fault.partition(":")
    if kind == "exchanged":
        tags = target.split(",")
        stages = [rig.temperature_stages[tag] for tag in reversed(tags)]
        plant = override_rig(
            plant, {f"sensors.{tag}.stage": stage for tag, stage in zip(tags, stages, strict=True)}
        )
    bench = Bench(rig, plant=plant, physics=physics, cold=True, estimate=False)
    if kind not in ("", "exchanged"):
        bench.simulated.inject(kind, target)
    return bench


def _run(bench: Bench, directory: Path) -> set[str]:
    """Run the plan until it ends or pauses. Returns the true hazards that arose."""
    hazards = set()
    with Archive(directory, live=False, reports=False) as archive:
        runner = Runner(bench.supervisor, archive, bench.simulated, number := archive.reserve())
        runner.enqueue(Job(load_plan(PLAN, bench.rig), REHEARSAL), bench.clock.now())
        bench.supervisor.attach(runner.follow)
        while not (info := runner.runs[number]).has_ended and info.status != "paused":
            bench.run(10)
            hazards |= set(bench.simulated.truth().hazards)
        runner.close(info.reason)
    return hazards
