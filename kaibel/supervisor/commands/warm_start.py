"""The warm start of a supervisor on a simulated column that is already running."""

from collections.abc import Mapping

from kaibel.plant.rig import Rig
from kaibel.supervisor.commands import Command, SetMode, SetOutput


def warm_start_commands(rig: Rig, outputs: Mapping[str, float]) -> list[Command]:
    """For the first scan: keep the outputs where they are, and close every loop."""
    loops = rig.control.loops_in(rig.control.active_set)
    dependent = {tag for tag, own in rig.outputs.items() if own.needs}
    return [
        *(SetOutput(tag, outputs[tag]) for tag in sorted(outputs, key=dependent.__contains__)),
        *(SetMode(name, "auto") for name in loops),
    ]
