"""Cross-checks of tags, loops, interlocks and alarms."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

from kaibel.plant.expressions import Expression
from kaibel.plant.rig.schema.auxiliaries import Computed, Output, inputs_of
from kaibel.plant.rig.schema.base import Problem
from kaibel.plant.rig.schema.display import Display
from kaibel.plant.rig.schema.instruments import (
    BOTTOMS,
    FEED,
    HEATER,
    LEVEL,
    NAMED_SENSORS,
    Actuator,
    Sensor,
)
from kaibel.plant.rig.schema.io_map import Device
from kaibel.plant.rig.schema.operation import (
    CROSS_CHECKS,
    DEFAULT_INTERLOCKS,
    MAY_BE_ABSENT,
    NEEDED_BY,
    REBOILER_TEMPERATURE,
    SWITCH_LIMIT,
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
from kaibel.plant.tags import list_tags, mass_tags, setpoint_tag

MAX_WATCHDOG_S = 60.0
_NONE: Mapping[str, Any] = MappingProxyType({})


def tag_problems(
    mixture: Mixture,
    column: Column,
    products: Mapping[str, Product],
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
    outputs: Mapping[str, Output] = _NONE,
    computed: Mapping[str, Computed] = _NONE,
) -> Iterator[Problem]:
    """Tags must differ in more than letter case, because run files and databases ignore it."""
    taken = {"time": "the time column of run files"}
    tags = list_tags(mixture, column, products, sensors, actuators)
    for tag in sorted(tags, key=lambda tag: tag.role == "sensor"):
        if tag.name.lower() in taken:
            place = f"sensors.{tag.name}" if tag.role == "sensor" else ""
            yield Problem(place, f"the tag `{tag.name}` clashes with {taken[tag.name.lower()]}")
        taken[tag.name.lower()] = f"the {tag.role} `{tag.name}`"
    reserved = {name: f"the column's own `{name}`" for name in (*NAMED_SENSORS, BOTTOMS)}
    setpoints = {setpoint_tag(tag).lower(): f"the setpoint of `{tag}`" for tag in outputs}
    for name in sensors:
        if clash := setpoints.get(name.lower()):
            yield Problem(f"sensors.{name}", f"the tag `{name}` clashes with {clash}")
    setpoints |= {setpoint_tag(tag).lower(): f"the setpoint of `{tag}`" for tag in actuators}
    taken = reserved | setpoints | taken
    for table, names in (("outputs", outputs), ("computed", computed)):
        for name in names:
            if clash := taken.get(name.lower()):
                yield Problem(f"{table}.{name}", f"the tag `{name}` clashes with {clash}")
            taken[name.lower()] = f"`{table}.{name}`"


def control_problems(
    control: Control,
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
    outputs: Mapping[str, Output] = _NONE,
    computed: Mapping[str, Computed] = _NONE,
) -> Iterator[Problem]:
    for tag, value in control.operating_point.items():
        place = f"control.operating_point.{tag}"
        if tag in outputs:
            yield Problem(place, f"is for actuators; give `nominal` under outputs.{tag}")
            continue
        yield from unknown(place, tag, "an actuator", actuators)
        if tag in actuators and value > actuators[tag].max:
            yield Problem(place, f"is above the actuator's max of {actuators[tag].max:g}")
    if control.active_set is not None:
        yield from unknown("control.active_set", control.active_set, "a set", control.sets)
    elif control.sets:
        yield Problem("control.active_set", f"is missing; choose from {', '.join(control.sets)}")

    groups = {f"control.sets.{name}": loops for name, loops in control.sets.items()}
    for group, loops in ({"control.loops": control.loops} | groups).items():
        for output, loop in loops.items():
            place = f"{group}.{output}"
            yield from _loop_output_problems(place, output, loop, actuators, outputs)
            yield from _input_problems(
                f"{place}.sensor", loop.sensor, sensors, [*actuators, *outputs], computed
            )
            if loop.sensor in sensors or loop.sensor in computed:
                yield from _loop_sensor_problems(place, output, loop, sensors, outputs)
            if group in groups and output in control.loops:
                yield Problem(place, "this output already has a loop in control.loops")
    for active in control.choices:
        used = [loop.sensor for loop in control.loops_in(active).values()]
        for sensor in sorted({tag for tag in used if used.count(tag) > 1}):
            place = f"control.sets.{active}" if active else "control.loops"
            yield Problem(place, f"two loops would fight over `{sensor}`")


def _input_problems(
    place: str,
    tag: str,
    sensors: Mapping[str, Sensor],
    outputs: list[str],
    computed: Mapping[str, Computed],
) -> Iterator[Problem]:
    """A loop or an interlock works from the field, and never from the estimator."""
    yield from unknown(place, tag, "a sensor", [*sensors, *computed])
    if tag in computed:
        for needed in inputs_of([tag], computed):
            if not (needed in sensors or needed in outputs or needed in computed):
                yield Problem(place, f"`{tag}` uses `{needed}`, which is no sensor or output")


def _loop_output_problems(
    place: str,
    output: str,
    loop: Loop,
    actuators: Mapping[str, Actuator],
    outputs: Mapping[str, Output],
) -> Iterator[Problem]:
    if output in outputs:
        least, most = outputs[output].min, outputs[output].max
        if outputs[output].kind == "switch":
            yield Problem(place, "a PI loop cannot move a switch")
        beyond = f"the output's range of {least:g} to {most:g}"
    elif output in actuators:
        least, most = 0.0, actuators[output].max
        beyond = f"the actuator's max of {most:g}" if loop.min >= 0 else "the actuator's min of 0"
    else:
        yield from unknown(place, output, "an actuator", [*actuators, *outputs])
        return
    low, high = loop.limits(least, most)
    if low < least or max(low, high) > most:
        yield Problem(place, f"its limits exceed {beyond}")
    elif loop.max is not None and low >= high:
        yield Problem(place, "min must be below max")


def _loop_sensor_problems(
    place: str,
    output: str,
    loop: Loop,
    sensors: Mapping[str, Sensor],
    outputs: Mapping[str, Output],
) -> Iterator[Problem]:
    sensor = sensors.get(loop.sensor)
    kind = sensor.kind if sensor else "computed"
    if kind == "switch":
        yield Problem(f"{place}.sensor", "a PI loop cannot control a switch")
    elif output in outputs or kind not in ("temperature", "level"):
        keys = ("setpoint", "setpoint_range", "gain", "integral_time_s")
        if missing := [f"`{key}`" for key in keys if getattr(loop, key) is None]:
            yield Problem(place, f"the model does not know this pair; give {', '.join(missing)}")
    elif loop.gain is None and (kind == "level") != (output == BOTTOMS):
        yield Problem(place, "the model has no default tuning for this pair; give one")
    alike = [
        tag
        for tag, other in sensors.items()
        if sensor and (other.kind, other.unit) == (kind, sensor.unit) and tag != loop.sensor
    ]
    what = "another sensor with the same unit" if kind == "other" else f"another {kind} sensor"
    for spare in loop.spares:
        yield from unknown(f"{place}.spares", spare, what, alike)


def _conditions(computed: Mapping[str, Computed]) -> list[str]:
    return [tag for tag, each in computed.items() if Expression(each.expression).is_condition]


def interlock_problems(
    interlocks: Mapping[str, Interlock],
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
    outputs: Mapping[str, Output] = _NONE,
    computed: Mapping[str, Computed] = _NONE,
) -> Iterator[Problem]:
    movable = [*actuators, *outputs]
    switches = [tag for tag, sensor in sensors.items() if sensor.kind == "switch"]
    switches += _conditions(computed)
    for name, interlock in interlocks.items():
        place = f"interlocks.{name}"
        yield from _input_problems(f"{place}.tag", interlock.tag, sensors, movable, computed)
        if interlock.tag in switches and interlock.excess(0.0) * interlock.excess(1.0) >= 0:
            yield Problem(place, SWITCH_LIMIT)
        for tag in interlock.allows:
            yield from unknown(f"{place}.allows", tag, "an actuator", movable)
            if tag == HEATER:
                yield Problem(f"{place}.allows", "no trip can allow the heater")
            elif tag == FEED and interlock.tag != LEVEL:
                yield Problem(f"{place}.allows", "only a level trip can allow the feed")


def alarm_problems(
    alarms: Mapping[str, Alarm],
    interlocks: Mapping[str, Interlock],
    mixture: Mixture,
    column: Column,
    products: Mapping[str, Product],
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
    control: Control | None = None,
    display: Display | None = None,
    outputs: Mapping[str, Output] = _NONE,
    computed: Mapping[str, Computed] = _NONE,
) -> Iterator[Problem]:
    tags = [tag.name for tag in list_tags(mixture, column, products, sensors, actuators)]
    if display:
        tags += [tag.name for tag in mass_tags(mixture, products, display)]
    if control:
        tags += [setpoint_tag(o) for each in (control.loops, *control.sets.values()) for o in each]
    switches = [tag for tag, output in outputs.items() if output.kind == "switch"]
    switches += _conditions(computed)
    for name, alarm in alarms.items():
        yield from unknown(f"alarms.{name}.tag", alarm.tag, "a tag", [*tags, *outputs, *computed])
        if alarm.tag in switches and (alarm.excess(0.0) > 0) == (alarm.excess(1.0) > 0):
            yield Problem(f"alarms.{name}", SWITCH_LIMIT)
        if name in interlocks or name in DEFAULT_INTERLOCKS:
            yield Problem(f"alarms.{name}", "an interlock has this name, and an alarm of its own")


def absent_problems(
    absent: Mapping[str, str],
    column: Column,
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
) -> Iterator[Problem]:
    present = _present(column, sensors) | actuators.keys()
    for name in absent:
        if name not in MAY_BE_ABSENT:
            yield Problem(f"absent.{name}", f"only these can be absent: {', '.join(MAY_BE_ABSENT)}")
        elif name in present:
            yield Problem(f"absent.{name}", "the rig has this; remove it here or there")
    if BOTTOMS not in actuators and BOTTOMS not in absent:
        cause = f'is missing; for a rig with no such pump, write {BOTTOMS} = "..." under [absent]'
        yield Problem(f"actuators.{BOTTOMS}", cause)


def _present(column: Column, sensors: Mapping[str, Sensor]) -> set[str]:
    in_reboiler = any(sensor.stage == column.reboiler_stage for sensor in sensors.values())
    return sensors.keys() - {REBOILER_TEMPERATURE} | (
        {REBOILER_TEMPERATURE} if in_reboiler else set()
    )


def safety_problems(
    safety: Safety,
    interlocks: Mapping[str, Interlock],
    column: Column,
    sensors: Mapping[str, Sensor],
    devices: Mapping[str, Device],
    control: Control,
    outputs: Mapping[str, Output] = _NONE,
    absent: Mapping[str, str] = _NONE,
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

    accounted_for = _present(column, sensors) | absent.keys()
    for name, needed in NEEDED_BY.items():
        if not (needed in accounted_for or name in interlocks or name in safety.waived):
            what = f"a {'sensor' if needed == LEVEL else 'switch'} `{needed}`"
            if needed == REBOILER_TEMPERATURE:
                what = "a temperature sensor in the reboiler"
            yield Problem(
                f"interlocks.{name}",
                f"needs {what}; add it, declare this interlock on another sensor, say that the "
                f'rig has none with {needed} = "..." under [absent], or give the reason for doing '
                f'without as {name} = "..." under [safety.waived]',
            )

    for name, device in devices.items():
        place = f"devices.{name}.watchdog"
        if device.watchdog is not None:
            if not 2 * control.scan_s < device.watchdog.timeout_s <= MAX_WATCHDOG_S:
                cause = f"must be longer than two scans, and {MAX_WATCHDOG_S:g} s at most"
                yield Problem(f"{place}.timeout_s", cause)
        elif WATCHDOG not in safety.waived and (
            at_risk := [tag for tag in (HEATER, FEED, *outputs) if tag in device.channels]
        ):
            yield Problem(
                place,
                f"is missing, so {' and '.join(at_risk)} would stay on if this computer died; "
                f'add one, or give the reason for doing without as {WATCHDOG} = "..." under '
                "[safety.waived]",
            )


def server_problems(server: Server) -> Iterator[Problem]:
    if (server.tls_certificate is None) != (server.tls_key is None):
        yield Problem("server", "give both `tls_certificate` and `tls_key`, or neither")
