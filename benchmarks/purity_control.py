"""Purity control against fixed setpoints, on plants that differ from the model.

    python -m benchmarks.purity_control [--plants 4] [--no-baselines]

docs/reference/figures.md has the method and the figures.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import log
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from kaibel.control.purity.closed_loop import ClosedLoop, NoSolutionError
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.design.operation.optimum import NoOptimumError, Optimiser
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import boilup_per_kw
from kaibel.plant.rig import Rig, load_rig, override_rig
from kaibel.plant.steady import SteadyState
from kaibel.supervisor.commands import SetOutput, SetSetpoint
from kaibel.supervisor.commands.purity_control import SetPurityControl
from kaibel.testing import Bench, other_plant

Case = tuple[float, list[float]]
"""The feed's rate and composition."""

FEED = 0.75
NOMINAL: Case = (FEED, [0.25, 0.25, 0.25, 0.25])
DISTURBANCES: dict[str, Case] = {
    "feed +10 %": (1.1 * FEED, [0.25, 0.25, 0.25, 0.25]),
    "zA 0.20": (FEED, [0.20, 0.25, 0.25, 0.30]),
    "zB 0.20": (FEED, [0.25, 0.20, 0.25, 0.30]),
    "zC 0.20": (FEED, [0.25, 0.25, 0.20, 0.30]),
    "zD 0.20": (FEED, [0.30, 0.25, 0.25, 0.20]),
}
LEAD_IN_H, DISTURBED_H, BETWEEN_H = 3, 3, 1
TOLERANCE = 0.003
ROOM = 0.003
"""Room for the back-off: a plant's limits are lowered until it can exceed them by this much."""
LAB_DELAY_S, LOOK_EVERY_S = 1200, 9


class Outcome(NamedTuple):
    off_spec: np.ndarray
    """By product: the share of the time more than `TOLERANCE` under its limit."""
    kj_per_mol: float
    settled: dict[str, np.ndarray]
    """By disturbance: the mean purities and heater power of its last hour."""
    held: float
    """The share of the time for which purity control held, or the rig was tripped."""


def conditions_of(plant: Rig, case: Case) -> Conditions:
    given = {"feed": case[0], "feed.composition": case[1], "column.level_is_held": 1.0}
    return Conditions(plant).changed(given)


def reachable_limits(optimiser: Optimiser) -> dict[str, float]:
    plant = optimiser.rig
    limits = plant.purity_limits
    while True:
        try:
            for case in (NOMINAL, *DISTURBANCES.values()):
                wanted = {name: limit + ROOM for name, limit in limits.items()}
                optimiser.least_boilup(conditions_of(plant, case), limits=wanted)
            return limits
        except NoOptimumError:
            limits = {name: round(limit - 0.005, 3) for name, limit in limits.items()}


def campaign(bench: Bench, limits: dict[str, float], with_samples: bool) -> Outcome:
    def hours(case: Case, count: int) -> np.ndarray:
        bench.do(SetOutput("feed", case[0]))
        bench.simulated.upset(feed_composition=case[1])
        rows = []
        for _ in range(count):
            if with_samples:
                bench.draw_samples(delay_s=LAB_DELAY_S)
            for _ in range(3600 // LOOK_EVERY_S):
                bench.run(LOOK_EVERY_S)
                truth, snapshot = bench.simulated.truth(), bench.snapshot
                held = bool(snapshot.purity.holding) or snapshot.plant_state == "tripped"
                rows.append([*truth.purity.values(), truth.outputs["heater"], case[0], held])
        return np.array(rows)

    hours(NOMINAL, LEAD_IN_H)
    spans, settled = [], {}
    for name, case in DISTURBANCES.items():
        spans += [hours(case, DISTURBED_H), hours(NOMINAL, BETWEEN_H)]
        settled[name] = spans[-2][-3600 // LOOK_EVERY_S :, :5].mean(axis=0)
    rows = np.vstack(spans)
    off_spec = (rows[:, :4] < np.array(list(limits.values())) - TOLERANCE).mean(axis=0)
    return Outcome(off_spec, 60 * rows[:, 4].sum() / rows[:, 5].sum(), settled, rows[:, 6].mean())


def excess_boilup(optimiser: Optimiser, outcome: Outcome) -> list[float]:
    """The excess over the minimum boil-up that gives the same purities on the true plant."""
    plant, excesses = optimiser.rig, []
    for name, (*purities, heater_kw) in outcome.settled.items():
        given = conditions_of(plant, DISTURBANCES[name])
        achieved = dict(zip(plant.products, purities, strict=True))
        least = optimiser.least_boilup(given, limits=achieved, max_heater_kw=10).boilup
        excesses.append(
            (heater_kw - given["stage.heat_loss_kw"][-1]) * boilup_per_kw(plant) / least - 1
        )
    return excesses


def surviving_heat(rig: Rig, best: SteadyState, limits: dict[str, float]) -> tuple[float, float]:
    """The least heat at which held temperatures miss no limit by `TOLERANCE`, and the worst miss.

    If no heat will do, the one that comes nearest.
    """
    plant = best.model.rig
    plans = {
        n: p
        for n, p in control_settings(rig).loops[rig.control.active_set].items()
        if n != "bottoms"
    }
    sensors = [plan.sources[0].tag for plan in plans.values()]
    loops = ClosedLoop(
        plant, {n: plant.temperature_stages[t] for n, t in zip(plans, sensors, strict=True)}
    )
    loops.tune({name: plan.tuning for name, plan in plans.items()})
    misses = {}
    for heater_kw in np.arange(3.0, best.outputs["heater"] - 0.05, -0.05)[::-1].round(2).tolist():
        misses[heater_kw] = 0.0
        for case in DISTURBANCES.values():
            loops.conditions = conditions_of(plant, case)
            others = [heater_kw, case[0], *plant.column.vapour_splits.values()]
            inputs = np.array([*(best.temperature[tag] for tag in sensors), *others])
            start = loops.point(
                best.state, np.array([best.outputs[name] for name in plans]), inputs
            )
            try:
                miss = (list(limits.values()) - loops.purities(loops.settle(start, inputs))).max()
            except NoSolutionError:
                miss = 1.0
            misses[heater_kw] = max(misses[heater_kw], miss)
            if misses[heater_kw] == 1.0:
                break
        if misses[heater_kw] <= TOLERANCE:
            break
    heater_kw = min(reversed(misses), key=misses.__getitem__)
    return heater_kw, misses[heater_kw]


def fixed_setpoints(rig: Rig, best: SteadyState, limits: dict[str, float]) -> str:
    """Run with setpoints fixed at the true plant's optimum, which no operator could know."""
    heater_kw, miss = surviving_heat(rig, best, limits)
    plant = best.model.rig
    bench = Bench(rig, plant=plant, estimate=False)
    bias_k = bench.simulated.truth().sensor_bias_k
    ln_pressure = log(plant.column.pressure_kpa / rig.column.pressure_kpa)
    for name, plan in control_settings(rig).loops[rig.control.active_set].items():
        if (source := plan.sources[0]).tag in bias_k:
            reads_c = best.temperature[source.tag] + bias_k[source.tag]
            bench.do(SetSetpoint(name, reads_c - source.kelvin_per_ln_pressure * ln_pressure))
    bench.do(SetOutput("heater", heater_kw))
    verdict = (
        "survives"
        if miss <= TOLERANCE
        else "no steady state"
        if miss == 1
        else f"misses by {miss:.3f}"
    )
    return f"{describe(campaign(bench, limits, False))}; {heater_kw:.2f} kW: {verdict}"


def describe(outcome: Outcome) -> str:
    shares = " ".join(f"{share:5.1%}" for share in outcome.off_spec)
    return f"{outcome.kj_per_mol:5.1f} kJ/mol, off spec {shares}, held {outcome.held:.1%}"


def one_plant(seed: int, baselines: bool) -> str:
    threadpool_limits(1)
    rig = load_rig()
    optimiser = Optimiser(plant := other_plant(rig, seed))
    limits = reachable_limits(optimiser)
    bench = Bench(rig, plant=plant)
    bench.run(300)
    assert bench.do(SetPurityControl("on", limits=limits)).accepted
    outcome = campaign(bench, limits, True)
    excess = " ".join(f"{share:+.1%}" for share in excess_boilup(optimiser, outcome))
    lines = [
        f"Plant {seed}, limits {' '.join(map(str, limits.values()))}",
        f"  purity control  {describe(outcome)}; boil-up over the least {excess}",
    ]
    if baselines:
        wanted = {name: limit + ROOM for name, limit in limits.items()}
        best = optimiser.least_boilup(conditions_of(plant, NOMINAL), limits=wanted).steady
        for name in ("c3", "c2"):
            using = override_rig(rig, {"control.active_set": name})
            lines.append(f"  fixed {name:9} {fixed_setpoints(using, best, limits)}")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=4)
    parser.add_argument("--first", type=int, default=0, help="the first plant's seed")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--no-baselines", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.plants)
    with ProcessPoolExecutor(options.workers) as pool:
        for text in pool.map(partial(one_plant, baselines=not options.no_baselines), seeds):
            print(text, flush=True)


if __name__ == "__main__":
    main()
