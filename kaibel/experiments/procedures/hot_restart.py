"""The part of a start-up for a column that still holds its products."""

from math import isnan, nan

from kaibel.control.regulatory.loop import LoopState
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.control.regulatory.pi import PI, Tuning
from kaibel.experiments.procedures.step_context import Activity, StepContext
from kaibel.plant.rig.schema.instruments import FEED, HEATER, PRESSURE
from kaibel.plant.steady import operating_point
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

_HEAVY_MARGIN_K = 4.0
"""A reboiler this close to its working temperature holds at most a seventh of lighter liquid."""
_SAME_LOAD = 0.03
_OPEN_LOOP_S = 45.0
"""The flows settle in this time. A loop that is closed sooner starts from a false error."""
_HANDOVER_K = 0.3
"""Over this last part of the reboiler's rise, the front is let down to its usual place."""
_STRIPPED_K = 0.02
"""Each 0.03 K that is left is about 0.001 of the bottom product, which the loops regain slowly."""
_SMOOTHING_S, _STRIPPING_S = 15.0, 1800.0


class HotRestart:
    """While the column stood, its packing drained into the reboiler and spoilt the bottom product.

    The loops alone would take most of an hour to boil that out again, because they keep the
    lowest front just above the reboiler. So the lowest draw first holds that front one sensor
    higher, while the other loops settle. Its own loop takes over once the reboiler is as hot as
    it was in production.
    """

    def __init__(self, context: StepContext) -> None:
        self._context, self._rig = context, context.rig
        self._boiling, self._before = BoilingRange(context.rig), context.last_production.values
        usual_c = context.supervisor.reference_c
        self.base_sensor = max(usual_c, key=usual_c.__getitem__, default=None)
        """The sensor in the reboiler, or the nearest one."""

    def is_possible(self) -> bool:
        """Whether the reboiler holds the bottom product, and not a charge of feed."""
        usual_c, kpa = self._context.supervisor.reference_c, self._rig.column.pressure_kpa
        if self.base_sensor is None:
            return False
        return self._shortfall_k(usual_c[self.base_sensor], kpa) < _HEAVY_MARGIN_K

    def run(self) -> Activity:
        context, rig, outputs = self._context, self._rig, self._outputs()
        context.phase("Opening all draws, since the column still holds its products")
        yield from context.set({tag: outputs[tag] for tag in (FEED, *rig.funnel_tags)})
        yield from context.sleep(_OPEN_LOOP_S)
        lowest = [*rig.draw_tags][-1:]
        yield from self._close({t: outputs[t] for t in rig.funnel_tags if t not in lowest})
        for draw in lowest:
            yield from self._strip(draw)
            yield from self._close({draw: outputs[draw]})
        yield from context.set({tag: outputs[tag] for tag in context.bottoms_pump})
        yield from context.close_loops(*context.bottoms_pump)

    def _close(self, outputs: dict[str, float]) -> Activity:
        """Close loops so that each gives its usual output once it is at its setpoint.

        A bumpless start would put the present error into the integral, and take long to lose it.
        """
        loops = self._context.snapshot.loops
        for tag in outputs.keys() & loops.keys():
            if (measured := loops[tag].measurement) is not None:
                outputs[tag] = _with_error(outputs[tag], loops[tag], measured)
        yield from self._context.set(outputs)
        yield from self._context.close_loops(*outputs)

    def _outputs(self) -> dict[str, float]:
        """Those of the operating point, as the loops last found them if the column ran there."""
        usual, before = operating_point(self._rig).outputs, self._before
        if all(abs(before.get(t, nan) - usual[t]) <= _SAME_LOAD * usual[t] for t in (HEATER, FEED)):
            return usual | {tag: before[tag] for tag in self._rig.funnel_tags if tag in before}
        return usual

    def _shortfall_k(self, working_c: float, at_kpa: float) -> float:
        """How far the reboiler is below a temperature that was taken at another pressure."""
        assert self.base_sensor
        now_c, then_c = (self._boiling.range_c(k)[1] for k in (self._context.pressure_kpa, at_kpa))
        return working_c + now_c - then_c - self._context.value(self.base_sensor)

    def _sensor_above(self, sensor: str) -> str | None:
        """The next one up in the same section."""
        stages = self._rig.temperature_stages
        ranges = self._rig.column.stage_ranges().values()
        section = next((each for each in ranges if stages.get(sensor) in each), range(0))
        above = [tag for tag, n in stages.items() if n in section and n < stages[sensor]]
        return max(above, key=stages.__getitem__, default=None)

    def _strip(self, draw: str) -> Activity:
        context, base, loop = (
            self._context,
            self.base_sensor,
            self._context.snapshot.loops.get(draw),
        )
        if not (base and loop and not loop.on_spare and (above := self._sensor_above(loop.sensor))):
            return
        context.phase("Boiling what has drained out of the reboiler again")
        working = self._before if base in self._before else context.supervisor.reference_c
        target = working[base], working.get(PRESSURE, self._rig.column.pressure_kpa)
        plan = control_settings(self._rig).loops[context.snapshot.loop_set][draw]
        controller, tuning = (
            PI(plan.low, plan.high, plan.rate_per_s),
            Tuning(loop.gain, loop.integral_time_s),
        )
        shortfall_k, began_s, looked_s = self._shortfall_k(*target), context.now_s, context.now_s
        is_first = True
        while shortfall_k > _STRIPPED_K and context.now_s - began_s < _STRIPPING_S:
            loop, step_s, looked_s = (
                context.snapshot.loops[draw],
                context.now_s - looked_s,
                context.now_s,
            )
            rise_k = context.value(plan.sources[0].tag) - context.value(above)
            if loop.measurement is None or isnan(rise_k):
                return
            measured = loop.measurement - rise_k * min(shortfall_k / _HANDOVER_K, 1.0)
            duty = _with_error(loop.output, loop, measured) if is_first else loop.output
            duty, is_first = controller.step(tuning, loop.setpoint - measured, duty, step_s), False
            yield from context.set({draw: duty}, routine=True)
            shortfall_k += (
                (self._shortfall_k(*target) - shortfall_k) * step_s / (_SMOOTHING_S + step_s)
            )


def _with_error(output: float, loop: LoopState, measured: float) -> float:
    """An output plus the loop's proportional action."""
    return min(
        max(output + loop.gain * (loop.setpoint - measured), loop.output_min), loop.output_max
    )
