"""A simulated rig with its supervisor on the virtual clock. See docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kaibel.sim.column.physics import Physics, PhysicsError
    from kaibel.testing.bench import Bench
    from kaibel.testing.mismatch import other_plant
    from kaibel.testing.offline import run_offline
    from kaibel.testing.sweeps import sweep
    from kaibel.testing.virtual import VirtualColumn, virtual_column

__all__ = [
    "Bench",
    "Physics",
    "PhysicsError",
    "VirtualColumn",
    "other_plant",
    "run_offline",
    "sweep",
    "virtual_column",
]

_MODULES = {
    "Bench": "testing.bench",
    "Physics": "sim.physics",
    "PhysicsError": "sim.physics",
    "VirtualColumn": "testing.virtual",
    "other_plant": "testing.mismatch",
    "run_offline": "testing.offline",
    "sweep": "testing.sweeps",
    "virtual_column": "testing.virtual",
}


def __getattr__(name: str) -> object:
    """Late, since pytest imports this package for its plugin in projects that never use it."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"kaibel.{_MODULES[name]}"), name)
