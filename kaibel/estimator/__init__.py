"""Estimates compositions from temperatures, with a Kalman filter on the stage model."""

from typing import TYPE_CHECKING

from kaibel._lazy import lazy_exports

if TYPE_CHECKING:
    from kaibel.estimator.estimate import Estimate, NoEstimate
    from kaibel.estimator.estimator import Estimator
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = ["Estimate", "Estimator", "NoEstimate"]
