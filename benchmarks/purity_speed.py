"""A purity-control solve beside do-mpc's.

    python -m benchmarks.purity_speed

do-mpc gets the same closed-loop model, implicit Euler steps, horizon, weights and bounds, and the
steady target for free. It solves the nonlinear programme in full, where ours takes one quadratic
step, so the two first moves are printed as a check. A solve is stopped after a control period.
"""

import os
import statistics
import time
import warnings

import casadi as ca
import numpy as np
from threadpoolctl import threadpool_limits

from kaibel.control.purity import mpc
from kaibel.control.purity.closed_loop import ClosedLoop, Point
from kaibel.control.purity.planner import Planner, PlannerInput
from kaibel.control.purity.settings import PuritySpec
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.plant.model.equations import write_equations
from kaibel.plant.rig import load_rig
from kaibel.plant.thermodynamics.vle import ZERO_CELSIUS_K
from kaibel.testing import Bench

PERIODS, PEER_SOLVES = 12, 3


def our_solves(bench: Bench) -> tuple[Planner, list[float]]:
    """Time the planner's solves through a step in the feed composition."""
    rig = bench.rig
    planner = Planner(
        rig, {name: control_settings(rig).loops["c3"][name] for name in rig.funnel_tags}
    )
    bench.run(900)
    took_s = []
    for period in range(PERIODS):
        if period == PERIODS - 4:
            bench.simulated.upset(feed_composition=[0.2, 0.25, 0.25, 0.3])
        bench.run(rig.purity_control.period_s)
        estimate, outputs = bench.snapshot.estimate.estimate, rig.operating_outputs
        now = PlannerInput(
            bench.clock.monotonic(),
            lambda estimate=estimate: estimate.state,
            estimate.conditions,
            estimate.values,
            outputs,
            bench.snapshot.loops,
        )
        began = time.process_time()
        planner.advise(now, PuritySpec.of(rig))
        took_s.append(time.process_time() - began)
    return planner, took_s


def peer(loops: ClosedLoop, start: Point, course: mpc.MoveProblem, period_s: float):
    warnings.simplefilter("ignore")  # do-mpc's, about its own extras and its use of CasADi
    import do_mpc

    column, count = loops.model, len(loops.outputs)
    free = np.flatnonzero(course.max_move).tolist()
    scale = course.scale[free]
    model = do_mpc.model.Model("continuous", "SX")
    moles = model.set_variable("_x", "moles", (column.differential, 1))
    integrals = model.set_variable("_x", "integrals", (count, 1))
    moved = model.set_variable("_x", "moved", (len(free), 1))
    algebraic = model.set_variable("_z", "algebraic", (column.size - column.differential, 1))
    move = model.set_variable("_u", "move", (len(free), 1))

    inputs, state = ca.SX(course.present), ca.vertcat(moles, algebraic)
    inputs[free] += moved * scale
    errors = inputs[:count] + ZERO_CELSIUS_K - state[loops.sensed.tolist()]
    conditions = ca.SX(loops.conditions.vector)
    conditions[loops.places] = ca.vertcat(integrals + loops.gains * errors, inputs[count:])
    equations = write_equations(column.rig, column.layout, column.full_physics)
    whole = ca.Function(
        "f", [equations.unknowns, equations.conditions], [ca.cse(equations.right_side)]
    )
    right_side = whole(state, conditions)
    model.set_rhs("moles", right_side[: column.differential])
    model.set_rhs("integrals", loops.gains / loops.integral_times_s * errors)
    model.set_rhs("moved", move / period_s)
    model.set_alg("algebraic", right_side[column.differential :])
    by_stage = ca.reshape(moles, column.components, -1)
    purities = ca.vertcat(
        *(by_stage[i, s] / ca.sum1(by_stage[:, s]) for s, i in column.purity_places.values())
    )
    shortfall = ca.fmax(course.floor - purities, 0) / mpc.SHORTFALL_SCALE
    away = moved - (course.target - course.present)[free] / scale
    model.set_expression("cost", ca.sumsqr(away) + ca.sumsqr(shortfall))
    model.setup()

    controller = do_mpc.controller.MPC(model)
    settings = controller.settings
    settings.n_horizon, settings.t_step, settings.collocation_deg = mpc.HORIZON, period_s, 1
    settings.supress_ipopt_output()
    settings.nlpsol_opts |= {"ipopt.tol": 1e-4, "ipopt.mu_init": 1e-3}
    settings.nlpsol_opts["ipopt.max_cpu_time"] = period_s
    cost = model.aux["cost"]
    controller.set_objective(mterm=cost, lterm=cost + mpc.MOVE_WEIGHT * ca.sumsqr(model.u["move"]))
    controller.set_rterm(move=0)
    for side, sign, bound in (("lower", -1, course.low), ("upper", 1, course.high)):
        controller.bounds[side, "_u", "move"] = sign * course.max_move[free] / scale
        controller.bounds[side, "_x", "moved"] = (bound - course.present)[free] / scale
    controller.setup()
    controller.x0 = np.concatenate([start.state[: column.differential], start.integrals, 0 * scale])
    controller.z0 = start.state[column.differential :]
    controller.set_initial_guess()
    return controller


def main() -> None:
    threadpool_limits(1)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for CasADi's own copy, which is loaded later
    bench = Bench(load_rig("pilot"))
    planner, took_s = our_solves(bench)
    period_s, (start, schedule) = bench.rig.purity_control.period_s, planner.last
    course = schedule.course
    print(
        f"ours, with the steady optimum: {1e3 * statistics.median(took_s):.0f} ms, at most "
        f"{1e3 * max(took_s):.0f} ms, of a period of {period_s:g} s"
    )
    controller = peer(planner.loops, start, course, period_s)
    state, peer_s, first_moves = controller.x0.cat.full(), [], []
    for _ in range(PEER_SOLVES):
        began = time.process_time()
        first_moves.append(controller.make_step(state).ravel())
        peer_s.append(time.process_time() - began)
        if not (stats := controller.solver_stats)["success"]:
            print(f"do-mpc: no solution after {peer_s[-1]:.0f} s: {stats['return_status']}")
            return
        state = controller.opt_x_num_unscaled["_x", 1, 0, -1].full()
    print(f"do-mpc: {1e3 * min(peer_s):.0f} ms at best, warm; {1e3 * peer_s[0]:.0f} ms at first")
    free = np.flatnonzero(course.max_move)
    print(f"first moves, ours:   {(schedule.inputs[0] - course.present)[free].round(3)}")
    print(f"first moves, do-mpc: {(first_moves[0] * course.scale[free]).round(3)}")


if __name__ == "__main__":
    main()
