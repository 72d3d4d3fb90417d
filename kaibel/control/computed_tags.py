"""Works out the rig file's computed tags, each with the worst quality of its inputs."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Self

from kaibel.plant.expressions import Expression, UndefinedError
from kaibel.plant.readings import Quality, Reading, make_readings, worst
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.auxiliaries import inputs_of


class ComputedTags:
    """Loops, interlocks and the snapshot each have their own, as they see different readings."""

    def __init__(self, rig: Rig, wanted: Iterable[str], waits_for_rates: bool = True) -> None:
        """Without `waits_for_rates`, a rate whose window is not yet full counts as good."""
        self._waits_for_rates = waits_for_rates
        self._expressions = {
            tag: Expression(rig.computed[tag].expression)
            for tag in inputs_of(wanted, rig.computed)
            if tag in rig.computed
        }

    @classmethod
    def among(cls, rig: Rig, tags: Iterable[str], waits_for_rates: bool = True) -> Self | None:
        """For those of `tags` that are computed, or None if there are none."""
        wanted = [tag for tag in tags if tag in rig.computed]
        return cls(rig, wanted, waits_for_rates) if wanted else None

    def added_to(
        self,
        readings: Mapping[str, Reading],
        outputs: Mapping[str, float],
        now_s: float,
        time: datetime,
    ) -> dict[str, Reading]:
        """Once a scan: the readings and the computed tags. A reading overrides `outputs`."""
        known = {**make_readings(outputs, time), **readings}
        for tag, expression in self._expressions.items():
            known[tag] = self._reading(expression, known, now_s, time)
        return known

    def _reading(
        self, expression: Expression, known: Mapping[str, Reading], now_s: float, time: datetime
    ) -> Reading:
        values, quality, reason, oldest = {}, Quality.GOOD, "", time
        for tag in expression.tags:
            reading = known[tag]
            if reading.value is None:
                return Reading.bad(time, f"{tag} is bad: {reading.reason}")
            values[tag] = reading.value
            if reading.quality is not quality and worst(quality, reading.quality) is not quality:
                quality, reason = reading.quality, f"{tag} is {reading.quality}: {reading.reason}"
            if reading.quality is Quality.STALE:
                oldest = min(oldest, reading.time)
        try:
            # A doubtful value must not enter a lag or a rate, which would later show it as good.
            value = expression(values, None if reason else now_s)
        except UndefinedError as error:
            return Reading.bad(time, str(error))
        if reason:
            return Reading(value, oldest, quality, reason)
        if self._waits_for_rates and not expression.is_settled:
            return Reading(value, time, Quality.UNCERTAIN, "its rate has too few readings yet")
        return Reading(value, time)
