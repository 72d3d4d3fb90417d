"""The interlocks of a rig: those in its file, on top of safe defaults."""

from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, COOLING_OK, ESTOP, FEED, LEVEL
from kaibel.plant.rig.schema.operation import Interlock, Limit
from kaibel.plant.tags import Tag
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

_OVER_TEMPERATURE_MARGIN_K = 12.0
"""The margin above the heaviest component's boiling point, which a wetted reboiler cannot exceed.
"""


def interlocks_of(rig: Rig) -> dict[str, Interlock]:
    """A default applies if the rig has its sensor, and neither replaces nor waives it."""
    working_level = rig.column.reboiler.level_percent
    drains = [BOTTOMS] if BOTTOMS in rig.actuators else []
    defaults = {
        "emergency_stop": Interlock(tag=ESTOP, above=0.5, message="The emergency stop is pressed"),
        "cooling_lost": Interlock(tag=COOLING_OK, below=0.5, message="No cooling water flows"),
        "low_level": Interlock(tag=LEVEL, below=0.4 * working_level, allows=[FEED]),
        "high_level": Interlock(tag=LEVEL, above=max(90.0, working_level), allows=drains),
    }
    for tag, stage in rig.temperature_stages.items():
        if stage == rig.column.reboiler_stage:
            _, heaviest_c = BoilingRange(rig).range_c(rig.column.pressure_kpa)
            limit_c = float(round(heaviest_c + _OVER_TEMPERATURE_MARGIN_K))
            defaults.setdefault("over_temperature", Interlock(tag=tag, above=limit_c))
    applicable = {
        name: interlock
        for name, interlock in defaults.items()
        if interlock.tag in rig.sensors and name not in rig.safety.waived
    }
    return applicable | rig.interlocks


def describe(limit: Limit, tag: Tag) -> str:
    """The condition in an operator's words."""
    if limit.message:
        return limit.message
    if tag.unit == "bool":
        return f"{tag.description} is {'off' if limit.above is None else 'on'}"
    side, bound = ("below", limit.below) if limit.above is None else ("above", limit.above)
    return f"{tag.description} is {side} {bound:g} {tag.unit}".rstrip()
