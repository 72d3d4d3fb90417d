"""The description of the column: its rig file, tags, thermodynamics and stage model."""

from typing import TYPE_CHECKING

from kaibel._lazy import lazy_exports

if TYPE_CHECKING:
    from kaibel.plant.clock import SystemClock, VirtualClock
    from kaibel.plant.errors import InputError
    from kaibel.plant.model.compiled import Compiled
    from kaibel.plant.model.conditions import Conditions
    from kaibel.plant.model.layout import Layout
    from kaibel.plant.readings import Quality, Reading
    from kaibel.plant.rig.loader import RigError, load_rig, override_rig, parse_rig
    from kaibel.plant.rig.schema.rig import Rig
    from kaibel.plant.steady import NoSteadyStateError, SteadyState, steady_state
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "Compiled",
    "Conditions",
    "InputError",
    "Layout",
    "NoSteadyStateError",
    "Quality",
    "Reading",
    "Rig",
    "RigError",
    "SteadyState",
    "SystemClock",
    "VirtualClock",
    "load_rig",
    "override_rig",
    "parse_rig",
    "steady_state",
]
