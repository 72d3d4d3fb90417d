"""A simulated rig with faults, in process or behind Modbus and OPC UA servers."""

from typing import TYPE_CHECKING

from kaibel._lazy import lazy_exports

if TYPE_CHECKING:
    from kaibel.sim.driver import InProcessDriver
    from kaibel.sim.rig import SimulatedRig, Truth
    from kaibel.sim.servers import serve
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = ["InProcessDriver", "SimulatedRig", "Truth", "serve"]
