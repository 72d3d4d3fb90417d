"""The operating point, the setpoints and the loops' tuning for a fitted column."""

from contextlib import suppress

import numpy as np

from kaibel.calibration.fitted_keys import Changes
from kaibel.control.purity.closed_loop import ClosedLoop, NoSolutionError
from kaibel.control.purity.steady_state_target import Target, TargetProblem, find_target
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.plant.arrays import Array
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.rig import Rig, override_rig
from kaibel.plant.rig.schema.instruments import BOTTOMS
from kaibel.plant.rig.schema.operation import Loop
from kaibel.plant.steady import solve_steady, steady_state

_STEPS, _BISECTIONS, _PRICE = 8, 12, 20.0
_LN_RATIOS = (-3.0, 3.0)
"""The range of ln(impurity / allowed impurity) in which the best common ratio is sought."""
_SETPOINT_MARGIN_K = 0.5


def operating_point_changes(original: Rig, fitted: Rig) -> Changes:
    """The funnels' duties that leave the worst product the widest margin to its limit.

    The heater and the feed stay as they were. It is empty if not every funnel has a temperature
    loop, or if the fitted column has no steady state with those loops closed.
    """
    plans = control_settings(original).loops[original.control.active_set]
    stages = original.temperature_stages
    if any(
        tag not in plans or plans[tag].sources[0].tag not in stages for tag in original.funnel_tags
    ):
        return {}
    plans = {tag: plans[tag] for tag in original.funnel_tags}
    loops = ClosedLoop(fitted, {tag: stages[plan.sources[0].tag] for tag, plan in plans.items()})
    loops.tune({tag: plan.tuning for tag, plan in plans.items()})
    try:
        start = _with_old_setpoints(loops, original, fitted)
    except NoSolutionError:
        return {}
    low, high, count = start.inputs.copy(), start.inputs.copy(), len(plans)
    ranges = np.array([plan.setpoint_range for plan in plans.values()])
    low[:count], high[:count] = ranges[:, 0] + _SETPOINT_MARGIN_K, ranges[:, 1] - _SETPOINT_MARGIN_K
    best = _purest(loops, start, low, high, 1 - np.array(list(fitted.purity_limits.values())))
    duties = dict(zip(plans, best.point.outputs.round(6).tolist(), strict=True))
    if BOTTOMS in fitted.control.operating_point:
        flows = steady_state(fitted, fitted.operating_outputs | duties).outputs
        duties[BOTTOMS] = round(flows[BOTTOMS], 4)
    return {f"control.operating_point.{tag}": value for tag, value in duties.items()}


def loop_changes(rig: Rig) -> Changes:
    """Setpoints and tunings from the model: for the loops in use, and wherever old ones stand."""
    control = rig.control
    tables: dict[tuple[str, str | None], dict[str, Loop]] = {
        ("control.loops", control.active_set): control.loops,
        **{(f"control.sets.{name}", name): loops for name, loops in control.sets.items()},
    }
    keys: dict[tuple[str, str | None, str], list[str]] = {}
    stated: Changes = {}
    for (place, loop_set), loops in tables.items():
        for output, loop in loops.items():
            sensor = rig.sensors.get(loop.sensor)
            if output in rig.actuators and sensor and sensor.kind in ("temperature", "level"):
                own = ["setpoint"] * (sensor.kind == "temperature") + ["gain", "integral_time_s"]
                given = [key for key in own if getattr(loop, key) is not None]
                stated |= {f"{place}.{output}.{key}": None for key in given}
                is_in_use = loop_set == control.active_set
                keys[f"{place}.{output}", loop_set, output] = own if is_in_use else given
    settings = control_settings(override_rig(rig, stated))
    changes: Changes = {}
    for (place, loop_set, output), own in keys.items():
        plan = settings.loops[loop_set][output]
        found = {"setpoint": plan.setpoint, "gain": plan.tuning.gain}
        found["integral_time_s"] = plan.tuning.integral_time_s
        changes |= {f"{place}.{key}": found[key] for key in own}
    return changes


def _with_old_setpoints(loops: ClosedLoop, original: Rig, fitted: Rig) -> Target:
    """Continuation from the old column's operating point to the fitted column."""
    held = original.operating_outputs | {"column.level_is_held": 1.0}
    old, new = (Conditions(rig).changed(held) for rig in (original, fitted))
    steady = solve_steady(loops.model, old)
    setpoints = loops.model.temperatures_c(steady.state)[loops.sensed - loops.model.differential]
    loops.conditions, inputs = old.changed({}), np.r_[setpoints, [*map(old.scalar, loops.others)]]
    point = loops.point(steady.state, np.array([*map(old.scalar, loops.outputs)]), inputs)
    for share in np.linspace(0, 1, _STEPS + 1)[1:]:
        loops.conditions.vector[:] = old.vector + share * (new.vector - old.vector)
        inputs = np.r_[setpoints, [*map(loops.conditions.scalar, loops.others)]]
        point = loops.settle(point, inputs)
    return Target(inputs, point, loops.purities(point))


def _purest(loops: ClosedLoop, start: Target, low: Array, high: Array, allowed: Array) -> Target:
    """Bisection on the share of its allowed impurity that every product can keep within."""
    best, ones, (reached, missed) = start, np.ones(len(low)), _LN_RATIOS[::-1]
    for _ in range(_BISECTIONS):
        middle = (reached + missed) / 2
        least = np.maximum(1 - np.exp(middle) * allowed, 0.0)
        goal = TargetProblem(0 * ones, low, high, ones, least, np.full(len(allowed), _PRICE))
        found = best
        with suppress(NoSolutionError):
            found = find_target(loops, best, goal)
        if (found.purities > least - 1e-5).all():
            best, reached = found, middle
        else:
            missed = middle
    return best
