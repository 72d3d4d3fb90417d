"""The variables that the server shows, and the command that a write to each one becomes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from kaibel.api.schemas.state import readings_of
from kaibel.plant.readings import Quality
from kaibel.plant.rig import Rig
from kaibel.plant.tags import setpoint_tag, tags_of
from kaibel.supervisor.commands import Command, SetMode, SetOutput, SetSetpoint, Stop
from kaibel.supervisor.snapshot import Snapshot

NAMESPACE = "urn:kaibel"
STOP = "plant.stop"

Type = ua.VariantType
_STATUS = {
    Quality.GOOD: "Good",
    Quality.UNCERTAIN: "Uncertain",
    Quality.STALE: "UncertainLastUsableValue",
    Quality.BAD: "Bad",
}


class Variable(NamedTuple):
    type: ua.VariantType
    description: str
    unit: str = ""
    command: Callable[[Any], Command | None] | None = None
    """None if it is read-only. It returns None for a value that means no command."""


def status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(StatusCodes, name))


def variables_of(rig: Rig) -> dict[str, Variable]:
    """By node identifier: a tag's own name, or else a dotted path."""
    loops = {name: None for choice in rig.control.choices for name in rig.control.loops_in(choice)}
    commands: dict[str, Callable[[float], Command]] = {
        **{tag: partial(SetOutput, tag) for tag in rig.safe_outputs},
        **{setpoint_tag(loop): partial(SetSetpoint, loop) for loop in loops},
    }
    return {
        **{
            name: Variable(Type.Boolean, tag.description, "", _switch(commands.get(name)))
            if tag.unit == "bool"
            else Variable(Type.Double, tag.description, tag.unit, commands.get(name))
            for name, tag in tags_of(rig).items()
        },
        **{
            f"modes.{loop}": Variable(Type.String, "manual or auto", "", partial(SetMode, loop))
            for loop in loops
        },
        "plant.state": Variable(Type.String, "What the plant is doing"),
        "plant.scan": Variable(Type.UInt64, "Counts the scans"),
        "plant.trip": Variable(Type.String, "The first cause of the trip; empty if there is none"),
        "plant.alarm": Variable(Type.String, "The most urgent alarm; empty if there is none"),
        STOP: Variable(Type.Boolean, "Write true to switch every output off", "", _stop),
    }


def _switch(command: Callable[[float], Command] | None) -> Callable[[bool], Command] | None:
    return command and (lambda is_on: command(float(is_on)))


def _stop(wanted: bool) -> Command | None:
    return Stop() if wanted else None


async def add_variables(server: Server, index: int, variables: dict[str, Variable]) -> None:
    def node_id(identifier: str) -> ua.NodeId:
        return ua.NodeId(ua.String(identifier), ua.Int16(index))

    # An identifier with a slash cannot collide with a tag's.
    root = await server.nodes.objects.add_folder(node_id("/"), f"{index}:kaibel")
    folders = {
        name: await root.add_folder(node_id(f"/{name}"), f"{index}:{name}")
        for name in ("tags", "modes", "plant")
    }
    for identifier, variable in variables.items():
        folder, _, name = identifier.rpartition(".")
        node = await folders[folder or "tags"].add_variable(
            node_id(identifier),
            f"{index}:{name}",
            ua.Variant(ua.get_default_value(variable.type), variable.type),
        )
        await node.set_writable(variable.command is not None)
        description = ua.DataValue(ua.Variant(ua.LocalizedText(variable.description)))
        await node.write_attribute(AttributeIds.Description, description)
        await node.write_value(ua.DataValue(StatusCode=status("BadWaitingForInitialData")))
        if variable.unit:
            unit = ua.EUInformation(
                UnitId=ua.Int32(-1), DisplayName=ua.LocalizedText(variable.unit)
            )
            await node.add_property(
                node_id(f"{identifier}/unit"),
                "0:EngineeringUnits",
                unit,
                datatype=ObjectIds.EUInformation,
            )


def values_of(
    variables: dict[str, Variable], snapshot: Snapshot, fresh: bool
) -> dict[str, ua.DataValue]:
    """Every variable's value, status and source time."""
    trips = [each.trip.message for each in snapshot.interlocks if each.trip and each.first]
    alarms = [a.message for a in snapshot.alarms if a.status not in ("shelved", "suppressed")]
    others: dict[str, object] = {
        **{f"modes.{name}": loop.mode for name, loop in snapshot.loops.items()},
        "plant.state": snapshot.plant_state,
        "plant.scan": snapshot.scan,
        "plant.trip": next(iter(trips), ""),
        "plant.alarm": next(iter(alarms), ""),
        STOP: False,
    }
    readings, values = readings_of(snapshot, fresh), {}
    for name, variable in variables.items():
        if reading := readings.get(name):
            quality, time = reading.quality, reading.time
            value: object = reading.value
        else:
            quality, time = Quality.GOOD if fresh else Quality.STALE, snapshot.time
            value = others.get(name)
        if value is None:
            quality, variant = Quality.BAD, ua.Variant()
        else:
            variant = ua.Variant(
                bool(value) if variable.type is Type.Boolean else value, variable.type
            )
        values[name] = ua.DataValue(
            variant,
            status(_STATUS[quality]),
            SourceTimestamp=cast(ua.DateTime, time),
            ServerTimestamp=cast(ua.DateTime, snapshot.time),
        )
    return values
