"""The protections that a rig does without, because it lacks an instrument or waives them."""

from kaibel.plant.interlocks import interlocks_of
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, LEVEL, PRESSURE
from kaibel.plant.rig.schema.operation import DEFAULT_INTERLOCKS, NEEDED_BY, WATCHDOG

_CONSEQUENCES = {
    "emergency_stop": "kaibel does not see an emergency stop, and leaves its outputs on",
    "cooling_lost": "Nothing trips at once if the cooling water stops, so vapour can escape",
    "low_level": "Nothing trips on a low level, so the reboiler can boil dry",
    "high_level": "Nothing trips on a high level, so the reboiler can overflow",
    "over_temperature": "Nothing trips if the reboiler overheats",
    "inventory_check": (
        "The liquid balance is not checked, so a leak, a failed pump or condenser, or a stuck "
        "level gauge can go unnoticed"
    ),
    "temperature_check": "A temperature that is wrong but believable goes unnoticed",
    "heater_check": "A heater that is stuck on or off goes unnoticed",
    "level_control": "kaibel cannot lower the level, so the reboiler must overflow or be drained",
    "pressure_compensation": (
        "Temperatures are not corrected for the weather, so the purities and their estimates "
        "drift with the ambient pressure"
    ),
    WATCHDOG: "The outputs stay as they are if this computer dies",
}


def lost_protections(rig: Rig) -> dict[str, str]:
    """For each protection that this rig does without, a sentence on what follows, and why."""
    interlocks, waived = interlocks_of(rig), rig.safety.waived
    lacking = {name: NEEDED_BY[name] for name in DEFAULT_INTERLOCKS if name not in interlocks}
    if BOTTOMS not in rig.actuators:
        lacking |= dict.fromkeys(["level_control", "inventory_check"], BOTTOMS)
    if LEVEL not in rig.sensors:
        lacking["inventory_check"] = LEVEL
    if PRESSURE not in rig.sensors:
        lacking["pressure_compensation"] = PRESSURE
    if not rig.temperature_stages:
        lacking |= dict.fromkeys(["temperature_check", "heater_check"], "temperatures")
    reasons = {
        name: f"no {what}: {rig.absent[what]}" if what in rig.absent else f"no {what}"
        for name, what in lacking.items()
    }
    reasons |= {name: f"waived: {reason}" for name, reason in waived.items()}
    return {
        name: f"{text} ({reasons[name]})" for name, text in _CONSEQUENCES.items() if name in reasons
    }
