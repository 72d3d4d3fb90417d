"""A simulated rig with its supervisor on the virtual clock. See docs/how-to/python.md."""

from typing import TYPE_CHECKING

from kaibel._lazy import lazy_exports

if TYPE_CHECKING:
    from kaibel.sim.column.physics import Physics, PhysicsError
    from kaibel.testing.bench import Bench
    from kaibel.testing.mismatch import Mismatch, other_plant
    from kaibel.testing.offline import run_offline
    from kaibel.testing.sweeps import sweep
    from kaibel.testing.virtual import VirtualColumn, virtual_column
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "Bench",
    "Mismatch",
    "Physics",
    "PhysicsError",
    "VirtualColumn",
    "other_plant",
    "run_offline",
    "sweep",
    "virtual_column",
]
