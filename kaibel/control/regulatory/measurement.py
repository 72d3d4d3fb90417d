"""A loop's measurement: pressure-compensated, and taken from a spare when its sensor fails."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from kaibel.plant.readings import Quality, Reading

if TYPE_CHECKING:
    from kaibel.control.regulatory.loop_settings import Source


_GOOD, _UNCERTAIN = Quality.GOOD, Quality.UNCERTAIN
_ANCHOR_TIME_S = 20.0
_RETURN_AFTER_S = 30.0
_RIDE_THROUGH_S = 3.0
_LONG_TERM_S, _LONG_TERM_BAND = 8 * 3600.0, 1.5


class Measurement:
    """A spare is read in the own sensor's terms, so the setpoint keeps its meaning.

    While both are good their smoothed values are kept as anchors. From then on the measurement
    is the own sensor's anchor plus the spare's scaled change. A sensor that fails believably
    spoils those anchors before it is found out, so long-term ones are kept too.
    """

    def __init__(self, sources: Sequence["Source"]) -> None:
        self._sources = sources
        self._own, *self._spares = sources
        self._anchors = {s.tag: (self._own.reference, s.reference) for s in sources[1:]}
        self._long_term, self._long_term_s = dict(self._anchors), _ANCHOR_TIME_S
        self._paired: set[str] = set()
        self._own_good_s = self._doubted_s = 0.0
        self.source = self._own
        self.value: float | None = None
        """None while no sensor can be trusted."""
        self.quality = Quality.BAD

    @property
    def on_spare(self) -> bool:
        return self.source is not self._own

    def update(self, readings: Mapping[str, Reading], ln_pressure: float, step_s: float) -> None:
        """`ln_pressure` is that of the pressure over the one at which setpoints are stated."""
        good = {}
        for source in self._sources:
            reading = readings[source.tag]
            if reading.quality is _GOOD and reading.value is not None:
                good[source.tag] = reading.value - source.kelvin_per_ln_pressure * ln_pressure
        self._choose(good, readings[self.source.tag].quality, step_s)
        if self.source.tag not in good:
            self.value, self.quality = None, readings[self.source.tag].quality
            return
        self.value, self.quality = good[self.source.tag], _GOOD
        if self.source is not self._own:
            own_anchor, spare_anchor = self._anchors[self.source.tag]
            self.value = own_anchor + self.source.scale * (self.value - spare_anchor)
        for tag, (own_anchor, spare_anchor) in self._anchors.items():
            if tag in good and tag != self.source.tag:
                is_smoothed = tag in self._paired and step_s < _ANCHOR_TIME_S
                share = step_s / _ANCHOR_TIME_S if is_smoothed else 1.0
                self._paired.add(tag)
                self._anchors[tag] = (
                    own_anchor + share * (self.value - own_anchor),
                    spare_anchor + share * (good[tag] - spare_anchor),
                )

    def note_settled(self, step_s: float) -> None:
        """The loop is at its setpoint, so the anchors are kept, unless they have strayed."""
        self._long_term_s += step_s
        share = step_s / (self._long_term_s if self._long_term_s < _LONG_TERM_S else _LONG_TERM_S)
        for spare in self._spares:
            own, other = self._anchors[spare.tag]
            old_own, old_other = self._long_term[spare.tag]
            if abs(other - old_other - (own - old_own) / spare.scale) < _LONG_TERM_BAND:
                own, other = (
                    old_own + share * (own - old_own),
                    old_other + share * (other - old_other),
                )
                self._long_term[spare.tag] = (own, other)

    def forget_recent(self) -> None:
        self._anchors = dict(self._long_term)

    def _choose(self, good: Mapping[str, float], present: Quality, step_s: float) -> None:
        self._own_good_s = self._own_good_s + step_s if self._own.tag in good else 0.0
        self._doubted_s = self._doubted_s + step_s if present is _UNCERTAIN else 0.0
        if self._own_good_s >= _RETURN_AFTER_S:
            self.source = self._own
        elif self.source.tag not in good and not 0 < self._doubted_s < _RIDE_THROUGH_S:
            self.source = next((s for s in self._sources if s.tag in good), self.source)
