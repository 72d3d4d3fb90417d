"""The warm start of a supervisor on a simulated column that is already running."""

from collections.abc import Mapping

from kaibel.plant.rig import Rig
from kaibel.supervisor.commands import Command, SetMode, SetOutput


def warm_start_commands(rig: Rig, outputs: Mapping[str, float]) -> list[Command]:
    """For the first scan: keep the outputs where they are, and close every loop."""
    loops = rig.control.loops_in(rig.control.active_set)
    return [
        *(SetOutput(tag, value) for tag, value in outputs.items()),
        *(SetMode(name, "auto") for name in loops),
    ]
