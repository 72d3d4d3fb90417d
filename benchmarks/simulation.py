"""The column's integrator beside CasADi's IDAS and SciPy's BDF, and with ten times the stages.

    python -m benchmarks.simulation

Each runs the same equations under the same four PI loops, sampled once a second, through a step in
the feed's rate and composition. Each peer counts at its fastest setting that keeps every purity
within 1e-4 of a tight IDAS run at every scan. Each time is the least of three.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import diags_array
from threadpoolctl import threadpool_limits

from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.control.regulatory.pi import PI
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.compiled import Compiled
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import write_equations
from kaibel.plant.model.integrator import Integrator
from kaibel.plant.rig import Rig, load_rig, override_rig
from kaibel.plant.steady import operating_point
from kaibel.sim.column.process import IMPLICITNESS
from kaibel.sim.rig import STEP_S

Stepper = Callable[[np.ndarray, Conditions], np.ndarray]
"""Gives the state one scan later."""

SCAN_S, MAX_ERROR = 1.0, 1e-4
UPSET = {"feed": 0.825, "feed.composition": [0.2, 0.25, 0.25, 0.3], "column.level_is_held": 1}
RELAXATION_S = 1e-3
TRIES = 3


def ours(model: ColumnModel, step_s: float) -> Stepper:
    """The integrator, called as the simulator calls it."""
    integrator = Integrator(model, IMPLICITNESS)

    def scan(state: np.ndarray, conditions: Conditions) -> np.ndarray:
        for _ in range(round(SCAN_S / step_s)):
            state = integrator.step(state, conditions, step_s, mean=conditions)
        return state

    return scan


def idas(model: ColumnModel, tolerance: float, first_step_s: float) -> Stepper:
    """IDAS. A first step tunes it for speed; with its defaults it takes five times as long."""
    equations, split = write_equations(model.rig, model.layout), model.differential
    right_side = ca.cse(equations.right_side)
    problem = {
        "x": equations.unknowns[:split],
        "z": equations.unknowns[split:],
        "p": equations.conditions,
        "ode": right_side[:split],
        "alg": right_side[split:],
    }
    options = {"reltol": tolerance, "abstol": tolerance}
    if first_step_s:
        options |= {"calc_ic": False, "suppress_algebraic": True, "step0": first_step_s}
    integrator = ca.integrator("scan", "idas", problem, 0, SCAN_S, options)
    start, given = ca.MX.sym("start", model.size), ca.MX.sym("given", equations.conditions.numel())
    end = integrator(x0=start[:split], z0=start[split:], p=given)
    compiled = Compiled(ca.Function("scan", [start, given], [ca.vertcat(end["xf"], end["zf"])]))

    def scan(state: np.ndarray, conditions: Conditions) -> np.ndarray:
        return compiled(state, conditions.vector)

    return scan


def bdf(model: ColumnModel, tolerance: float, first_step_s: float) -> Stepper:
    """SciPy's BDF. It takes no algebraic equations, so each relaxes within a millisecond."""
    steady = operating_point(model.rig)
    rates = -1 / (RELAXATION_S * model.jacobian(steady.state, steady.conditions).diagonal())
    rates[: model.differential] = 1
    scaling = diags_array(rates)

    def scan(state: np.ndarray, conditions: Conditions) -> np.ndarray:
        return solve_ivp(
            lambda _, x: rates * model.right_side(x, conditions),
            (0, SCAN_S),
            state,
            "BDF",
            jac=lambda _, x: scaling @ model.jacobian(x, conditions),
            rtol=tolerance,
            atol=tolerance,
            first_step=first_step_s,
        ).y[:, -1]

    return scan


def closed_loop(
    rig: Rig, make: Callable[[ColumnModel], Stepper], seconds: int
) -> tuple[np.ndarray, float]:
    """The purities at each scan, and the processor time spent in the integrator."""
    steady = operating_point(rig)
    model, state, conditions = steady.model, steady.state, steady.conditions.changed(UPSET)
    plans = [control_settings(rig).loops["c3"][name] for name in rig.funnel_tags]
    loops = [(plan, PI(plan.low, plan.high, plan.rate_per_s)) for plan in plans]
    scan, purities, spent_s = make(model), [], 0.0
    for _ in range(seconds):
        celsius = model.temperatures_c(state)
        for plan, pi in loops:
            error = plan.setpoint - celsius[rig.temperature_stages[plan.sources[0].tag]]
            conditions[plan.output] = pi.step(
                plan.tuning, error, conditions.scalar(plan.output), SCAN_S
            )
        began = time.process_time()
        state = scan(state, conditions)
        spent_s += time.process_time() - began
        purities.append(list(model.purities(state).values()))
    return np.array(purities), spent_s


def compare(rig: Rig, seconds: int) -> None:
    reference, _ = closed_loop(rig, partial(idas, tolerance=1e-8, first_step_s=0), seconds)
    peers = [{"tolerance": t, "first_step_s": h} for t in (1e-2, 1e-3) for h in (1, 0.5, 0.25, 0.1)]
    cases = [
        (ours, {"step_s": STEP_S}),
        *((idas, s) for s in peers),
        *((bdf, s) for s in peers[:4]),
    ]
    # The cases are interleaved, so that a slow period of the computer affects them all.
    rounds = [
        [closed_loop(rig, partial(make, **setting), seconds) for make, setting in cases]
        for _ in range(TRIES)
    ]
    best = {}
    for (make, setting), *tries in zip(cases, *rounds, strict=True):
        purities, spent_s = min(tries, key=lambda each: each[1])
        error, cost_ms = np.abs(purities - reference).max(), 1e3 * spent_s / seconds
        print(f"{make.__name__:4} {setting}: {cost_ms:.3f} ms a second, error {error:.1e}")
        if error < MAX_ERROR:
            best[make] = min(cost_ms, best.get(make, np.inf))
    peer_ms = min(best.get(idas, np.inf), best.get(bdf, np.inf))
    print(f"ours is {peer_ms / best[ours]:.1f} times as fast as the better peer at its best")


def open_loop_ms(rig: Rig, seconds: int) -> float:
    """In open loop, from a column full of feed, so that the profile moves all the time."""
    model = ColumnModel(rig)
    conditions = Conditions(rig).changed(rig.operating_outputs | UPSET)
    scan, state = ours(model, STEP_S), model.state_from(conditions["feed.composition"], conditions)
    began = time.process_time()
    for _ in range(seconds):
        state = scan(state, conditions)
    return 1e3 * (time.process_time() - began) / seconds


def scale_up(rig: Rig, seconds: int) -> None:
    sections = enumerate(rig.column.sections)
    changes = {f"column.sections.{n}.stages": 10 * section.stages for n, section in sections}
    changes["sensors.T65.stage"] = 10 * (rig.column.reboiler_stage - 1) + 1
    usual_ms, tall_ms = (
        min(open_loop_ms(each, seconds) for _ in range(TRIES))
        for each in (rig, override_rig(rig, changes))
    )
    print(
        f"ten times the stages: {tall_ms:.2f} ms a second, {tall_ms / usual_ms:.1f} times as much"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--rig", default="pilot")
    options = parser.parse_args()
    with threadpool_limits(1):
        compare(load_rig(options.rig), options.seconds)
        scale_up(load_rig(options.rig), 3 * options.seconds)


if __name__ == "__main__":
    main()
