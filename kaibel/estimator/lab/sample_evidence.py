"""What the samples so far say against the model, for each stream."""

from math import exp, log
from typing import NamedTuple, Self

_GAIN, _EXPECTED, _MAX_COUNTED = 0.25, 1.5, 9.0
"""A squared normalised innovation above `_EXPECTED` raises the inflation; one below lowers it."""
_MAX_LN_INFLATION, _REPORTED_LN_INFLATION = log(100.0), log(15.0)
_REPEAT_RATIO = 3.0


class SampleEvidence(NamedTuple):
    refused: dict[str, float] = {}
    """The innovations of the last sample by component, if it was far from the estimate."""
    ln_inflation: float = 0.0

    @property
    def inflation(self) -> float:
        """The factor on the variance that the stream's structural error gains over time."""
        return exp(self.ln_inflation)

    @property
    def disagrees(self) -> bool:
        return self.ln_inflation > _REPORTED_LN_INFLATION

    def is_repeated_by(self, component: str, innovation: float) -> bool:
        return 1 / _REPEAT_RATIO < self.refused.get(component, 0.0) / innovation < _REPEAT_RATIO

    def after_use(self, normalised: float, is_repeat: bool) -> Self:
        step = _GAIN * (min(normalised**2, _MAX_COUNTED) - _EXPECTED)
        ln_inflation = max(self.ln_inflation + step * (1 + is_repeat), 0.0)
        return self._replace(refused={}, ln_inflation=min(ln_inflation, _MAX_LN_INFLATION))
