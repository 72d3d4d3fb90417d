"""Cross-checks of tags, loops, interlocks and alarms."""

from collections.abc import Iterator, Mapping

from kaibel.plant.rig.schema.base import Problem
from kaibel.plant.rig.schema.instruments import (
    BOTTOMS,
    COOLING_OK,
    ESTOP,
    FEED,
    HEATER,
    LEVEL,
    Actuator,
    Sensor,
)
from kaibel.plant.rig.schema.io_map import Device
from kaibel.plant.rig.schema.operation import (
    CROSS_CHECKS,
    DEFAULT_INTERLOCKS,
    WATCHDOG,
    Alarm,
    Control,
    Interlock,
    Loop,
    Safety,
)
from kaibel.plant.rig.schema.process import Column, Mixture, Product
from kaibel.plant.rig.schema.service import Server
from kaibel.plant.rig.validation.process import unknown
from kaibel.plant.tags import list_tags

MAX_WATCHDOG_S = 60.0


def tag_problems(
    mixture: Mixture,
    column: Column,
    products: Mapping[str, Product],
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
) -> Iterator[Problem]:
    """Tags must differ in more than letter case, because run files and databases ignore it."""
    taken = {"time": "the time column of run files"}
    tags = list_tags(mixture, column, products, sensors, actuators)
    for tag in sorted(tags, key=lambda tag: tag.role == "sensor"):
        if tag.name.lower() in taken:
            place = f"sensors.{tag.name}" if tag.role == "sensor" else ""
            yield Problem(place, f"the tag `{tag.name}` clashes with {taken[tag.name.lower()]}")
        taken[tag.name.lower()] = f"the {tag.role} `{tag.name}`"


def control_problems(
    control: Control, sensors: Mapping[str, Sensor], actuators: Mapping[str, Actuator]
) -> Iterator[Problem]:
    for tag, value in control.operating_point.items():
        place = f"control.operating_point.{tag}"
        yield from unknown(place, tag, "an actuator", actuators)
        if tag in actuators and value > actuators[tag].max:
            yield Problem(place, f"is above the actuator's max of {actuators[tag].max:g}")
    if control.active_set is not None:
        yield from unknown("control.active_set", control.active_set, "a set", control.sets)
    elif control.sets:
        yield Problem("control.active_set", f"is missing; choose from {', '.join(control.sets)}")

    for output, loop in control.loops.items():
        yield from _loop_problems(f"control.loops.{output}", output, loop, sensors, actuators)
    for name, loops in control.sets.items():
        for output, loop in loops.items():
            place = f"control.sets.{name}.{output}"
            yield from _loop_problems(place, output, loop, sensors, actuators)
            if output in control.loops:
                yield Problem(place, "this output already has a loop in control.loops")
    for active in control.choices:
        used = [loop.sensor for loop in control.loops_in(active).values()]
        for sensor in sorted({tag for tag in used if used.count(tag) > 1}):
            place = f"control.sets.{active}" if active else "control.loops"
            yield Problem(place, f"two loops would fight over `{sensor}`")


def _loop_problems(
    place: str,
    output: str,
    loop: Loop,
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
) -> Iterator[Problem]:
    yield from unknown(place, output, "an actuator", actuators)
    if output in actuators and max(loop.min, loop.max or 0.0) > actuators[output].max:
        yield Problem(place, f"its limits exceed the actuator's max of {actuators[output].max:g}")
    yield from unknown(f"{place}.sensor", loop.sensor, "a sensor", sensors)
    if loop.sensor not in sensors:
        return
    kind = sensors[loop.sensor].kind
    if kind not in ("temperature", "level"):
        yield Problem(f"{place}.sensor", "a loop controls a temperature or the level")
    elif loop.gain is None and (kind == "level") != (output == BOTTOMS):
        yield Problem(place, "the model has no default tuning for this pair; give one")
    for spare in loop.spares:
        same_kind = [tag for tag, s in sensors.items() if s.kind == kind and tag != loop.sensor]
        yield from unknown(f"{place}.spares", spare, f"another {kind} sensor", same_kind)


def interlock_problems(
    interlocks: Mapping[str, Interlock],
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
) -> Iterator[Problem]:
    for name, interlock in interlocks.items():
        yield from unknown(f"interlocks.{name}.tag", interlock.tag, "a sensor", sensors)
        is_switch = interlock.tag in sensors and sensors[interlock.tag].kind == "switch"
        if is_switch and interlock.excess(0.0) * interlock.excess(1.0) >= 0:
            cause = "a switch reads 0 or 1: use `below = 0.5` or `above = 0.5`"
            yield Problem(f"interlocks.{name}", cause)
        for tag in interlock.allows:
            yield from unknown(f"interlocks.{name}.allows", tag, "an actuator", actuators)
            if tag == HEATER:
                yield Problem(f"interlocks.{name}.allows", "no trip can allow the heater")
            elif tag == FEED and interlock.tag != LEVEL:
                yield Problem(f"interlocks.{name}.allows", "only a level trip can allow the feed")


def alarm_problems(
    alarms: Mapping[str, Alarm],
    interlocks: Mapping[str, Interlock],
    mixture: Mixture,
    column: Column,
    products: Mapping[str, Product],
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
) -> Iterator[Problem]:
    tags = [tag.name for tag in list_tags(mixture, column, products, sensors, actuators)]
    for name, alarm in alarms.items():
        yield from unknown(f"alarms.{name}.tag", alarm.tag, "a tag", tags)
        if name in interlocks or name in DEFAULT_INTERLOCKS:
            yield Problem(f"alarms.{name}", "an interlock has this name, and an alarm of its own")


def safety_problems(
    safety: Safety,
    interlocks: Mapping[str, Interlock],
    column: Column,
    sensors: Mapping[str, Sensor],
    devices: Mapping[str, Device],
    control: Control,
) -> Iterator[Problem]:
    """A rig that is wired to devices has every default protection, or says why not."""
    for name in safety.waived:
        place = f"safety.waived.{name}"
        protections = [*DEFAULT_INTERLOCKS, *CROSS_CHECKS, WATCHDOG]
        yield from unknown(place, name, "a default protection", protections)
        if name in interlocks:
            yield Problem(place, "is both declared and waived")
    if not devices:
        return

    needs = {
        "emergency_stop": (f"a switch `{ESTOP}`", ESTOP in sensors),
        "cooling_lost": (f"a switch `{COOLING_OK}`", COOLING_OK in sensors),
        "low_level": (f"a sensor `{LEVEL}`", LEVEL in sensors),
        "high_level": (f"a sensor `{LEVEL}`", LEVEL in sensors),
        "over_temperature": (
            "a temperature sensor in the reboiler",
            any(sensor.stage == column.reboiler_stage for sensor in sensors.values()),
        ),
    }
    for name, (what, present) in needs.items():
        if not (present or name in interlocks or name in safety.waived):
            yield Problem(
                f"interlocks.{name}",
                f"needs {what}; add it, declare this interlock on another sensor, or give the "
                f'reason for doing without as {name} = "..." under [safety.waived]',
            )

    for name, device in devices.items():
        place = f"devices.{name}.watchdog"
        if device.watchdog is not None:
            if not 2 * control.scan_s < device.watchdog.timeout_s <= MAX_WATCHDOG_S:
                cause = f"must be longer than two scans, and {MAX_WATCHDOG_S:g} s at most"
                yield Problem(f"{place}.timeout_s", cause)
        elif device.channels.keys() & {HEATER, FEED} and WATCHDOG not in safety.waived:
            yield Problem(
                place,
                "is missing, so heater or feed would stay on if this computer died; add one, or "
                f'give the reason for doing without as {WATCHDOG} = "..." under [safety.waived]',
            )


def server_problems(server: Server) -> Iterator[Problem]:
    if (server.tls_certificate is None) != (server.tls_key is None):
        yield Problem("server", "give both `tls_certificate` and `tls_key`, or neither")
