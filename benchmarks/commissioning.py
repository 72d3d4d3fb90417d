"""The day after commissioning, on randomised plants with effects that the model lacks.

    python -m benchmarks.commissioning [--runs 20] [--cache DIR] [--jobs N]

Each plant runs examples/commission.toml and is calibrated. It then runs a day from cold on the
fitted file: start-up, two hours on the plain loops, and five hours of purity control with hourly
samples. The estimator is judged on that day's data without the samples, and on three hours of
upsets. A plant takes about four minutes of one core.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.commissioning_runs import HAZARDS_FILE, commissioned, is_far, plant_of
from benchmarks.estimator_runs import eventful, record, recording_of
from benchmarks.estimator_trials import (
    RUN_S,
    SETTLING_S,
    between,
    filtered,
    over_seeds,
    print_row,
    print_scores,
)
from benchmarks.least_heat import least_heat_kw
from kaibel.calibration.commissioning import commission
from kaibel.cli.common.recorded_runs import read_records
from kaibel.experiments.records.record import Record
from kaibel.plant.rig import Rig, parse_rig
from kaibel.testing import run_offline

_NEXT_DAY = """
format = 1
name = "The day after"
offline.start = "cold"
steps = [
  { do = "start_up" },
  { do = "phase", name = "Plain", steps = [{ do = "wait", duration = "2 h" }] },
  { do = "purity_control", mode = "on", objective = "least_energy" },
  { do = "repeat", times = 5, steps = [{ do = "sample" }, { do = "wait", duration = "1 h" }] },
]
"""
_HOUR = np.timedelta64(60, "m")


def fitted_rig(seed: int, directory: Path) -> tuple[Rig, list[float]]:
    """Also gives the plan's hours, its hazards, the fit's seconds and the mistakes named."""
    run, began = commissioned(seed, directory), time.perf_counter()
    runs = read_records([run.directory], run.rig, [])
    result = commission(run.rig, runs, "rig.toml", rewired=True)
    hours = (run.data.index[-1] - run.data.index[0]) / _HOUR
    hazards = len((run.directory.parent / HAZARDS_FILE).read_text(encoding="utf-8").split())
    facts = [hours, hazards, time.perf_counter() - began, len(result.mistakes)]
    (directory / f"{seed}.toml").write_text(result.text, encoding="utf-8")
    return parse_rig(result.text), facts


def next_day(rig: Rig, seed: int, directory: Path) -> Record:
    (plan := directory / "day.toml").write_text(_NEXT_DAY, encoding="utf-8")
    plant, physics = plant_of(seed)
    return run_offline(
        plan, directory, rig=rig, plant=plant, seed=seed, physics=physics, report=False
    )


def cases(seed: int, cache: Path | None) -> dict[str, np.ndarray]:
    with TemporaryDirectory() as scratch:
        rig, facts = fitted_rig(seed, cache or Path(scratch))
        day = next_day(rig, seed, Path(scratch))
        if day.info.status != "finished":
            raise RuntimeError(f"day {seed} ended early: {day.info.reason}")
        table, recorded = day.data, recording_of(rig, day)
        plain = next(step for step in day.steps if step.phase == "Plain")
    plant, physics = plant_of(seed, cold=False)
    upsets = record(rig, plant, RUN_S, eventful(rig, seed, RUN_S), physics=physics)
    truths, last = table[[f"true_purity_{name}" for name in rig.products]], table.index[-1] - _HOUR
    limits = np.array(list(rig.purity_limits.values()))
    facts += [
        truths[plain.end - _HOUR / 2 : plain.end].mean().min(),
        truths[last:].mean().min(),
        (truths[last:].mean() - limits).min(),
        table["heater"][last:].mean(),
        least_heat_kw(rig, plant_of(seed, cold=False)),
        sum(event.action == "raised" and event.time > last - 3 * _HOUR for event in day.events),
    ]
    started_s = (plain.start - table.index[0]).total_seconds()
    return {
        "The day after, no samples": between(filtered(rig, recorded), started_s),
        "Upsets, no samples": between(filtered(rig, upsets), SETTLING_S),
        "": np.array([seed, *facts]),
    }


def print_plants(rows: list[np.ndarray]) -> None:
    columns = ["Plant", "Plan, h", "Hazards", "Calibration, s", "Mistakes named"]
    columns += ["Least purity, plain", "Controlled", "Least margin", "Heat, kW", "Over the least"]
    columns += ["Alarms in the last 4 h"]
    print_row(*columns)
    print_row(*["---"] * len(columns))
    for seed, hours, hazards, seconds, named, *control in rows:
        plain, controlled, margin, heat, least, alarms = control
        print_row(
            f"{seed:.0f}{' (far)' * is_far(int(seed))}",
            *(f"{hours:.1f}", f"{hazards:.0f}", f"{seconds:.0f}", f"{named:.0f}"),
            *(f"{plain:.4f}", f"{controlled:.4f}", f"{margin:+.4f}", f"{heat:.3f}"),
            "out of reach" if np.isnan(least) else f"{heat / least - 1:+.1%}",
            f"{alarms:.0f}",
        )


if __name__ == "__main__":
    found = over_seeds(cases, __doc__, runs=20)
    print_plants(found.pop(""))
    print()
    print_scores(found)
