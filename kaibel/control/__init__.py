"""Control loops, interlocks, alarms and purity control, as calculations without I/O."""

from typing import TYPE_CHECKING

from kaibel._lazy import lazy_exports

if TYPE_CHECKING:
    from kaibel.control.regulatory.pi import PI, Tuning
    from kaibel.control.regulatory.simc import StepModel, fit_step_model, simc_tuning
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = ["PI", "StepModel", "Tuning", "fit_step_model", "simc_tuning"]
