"""A lab's own sensors, simulated by the expressions under `[simulated]`."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from kaibel.plant.expressions import MAX_SECONDS, Expression, UndefinedError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.auxiliaries import OVERHEAD_VAPOUR, Simulated, product_flow
from kaibel.plant.rig.schema.instruments import LEVEL, PRESSURE
from kaibel.plant.steady import operating_point
from kaibel.sim.column.physics import ExternalProcess
from kaibel.sim.column.process import Process


def simulated_sensors(rig: Rig) -> dict[str, Simulated]:
    """Those of the rig file, and a response for any other that a loop controls."""
    analyser = rig.estimator.analyser.sensor if rig.estimator.analyser else None
    responses: dict[str, Simulated] = {}
    for output, loop in rig.control.loops_in(rig.control.active_set).items():
        sensor = rig.sensors.get(loop.sensor)
        if sensor is None or sensor.kind != "other" or loop.sensor == analyser:
            continue
        if (
            not (loop.gain and loop.integral_time_s and loop.setpoint_range)
            or loop.setpoint is None
        ):
            continue
        limits, (low, high) = rig.all_outputs[output], loop.setpoint_range
        is_inside = limits.min < limits.usual < limits.max
        usual = limits.usual if is_inside else (limits.min + limits.max) / 2
        # The plant for which this tuning is the SIMC rules', but kept inside the setpoint's range.
        room = min(loop.setpoint - low, high - loop.setpoint) or (high - low) / 2
        slope = math.copysign(min(1 / abs(loop.gain), room / (limits.max - limits.min)), loop.gain)
        seconds = min(loop.integral_time_s, MAX_SECONDS)
        text = f"{loop.setpoint} + lag({slope} * ({output} - {usual}), {seconds})"
        responses |= dict.fromkeys([loop.sensor, *loop.spares], Simulated(expression=text))
    return responses | rig.simulated


class AuxiliarySensors:
    """Each is worked out once a step, in the order of the rig file, from true values."""

    def __init__(
        self, process: Process | ExternalProcess, resting: Mapping[str, float], seed: int
    ) -> None:
        self._process, rig = process, process.rig
        simulated = simulated_sensors(rig)
        self._expressions = {tag: Expression(each.expression) for tag, each in simulated.items()}
        self._noise = {tag: each.noise for tag, each in simulated.items()}
        self._switches = {tag for tag in simulated if rig.sensors[tag].kind == "switch"}
        self._named = {tag for each in self._expressions.values() for tag in each.tags}
        self._stages = {t: stage for t, stage in rig.temperature_stages.items() if t in self._named}
        self._needs_flows = not self._named.isdisjoint(map(product_flow, rig.products))
        self._random = np.random.default_rng([seed, 2])
        self._true = dict(resting)
        self._undefined: set[str] = set()

    def advance(self, outputs: Mapping[str, float], time_s: float) -> None:
        """`outputs` has what physically reaches each."""
        self._true |= self._column_values()
        self._true |= outputs
        self._undefined.clear()
        for tag, expression in self._expressions.items():
            try:
                self._true[tag] = expression(self._true, time_s)
            except UndefinedError:
                self._undefined.add(tag)

    def sample(self) -> dict[str, float]:
        """One whose expression has no value reads as a broken wire."""
        draws = self._random.standard_normal(len(self._noise)).tolist()
        values = {
            tag: self._true[tag] + noise * draw
            for (tag, noise), draw in zip(self._noise.items(), draws, strict=True)
        }
        values |= {tag: float(self._true[tag] != 0) for tag in self._switches}
        return values | dict.fromkeys(self._undefined, math.nan)

    def _column_values(self) -> dict[str, float]:
        process = self._process
        values = {PRESSURE: process.conditions.scalar(PRESSURE), LEVEL: process.level_percent()}
        if self._stages:
            celsius = process.temperatures_c()
            values |= {tag: celsius.item(stage) for tag, stage in self._stages.items()}
        if OVERHEAD_VAPOUR in self._named:
            values[OVERHEAD_VAPOUR] = process.overhead_mol_min()
        if self._needs_flows:
            values |= {product_flow(name): flow for name, flow in self._product_flows().items()}
        return values

    def _product_flows(self) -> dict[str, float]:
        process = self._process
        if isinstance(process, Process):
            return process.model.flows(process.state, process.conditions).products
        # A user's own physics does not tell its flows.
        return self._usual_flows if process.is_hot() else dict.fromkeys(self._usual_flows, 0.0)

    @cached_property
    def _usual_flows(self) -> dict[str, float]:
        return operating_point(self._process.rig).flows.products
