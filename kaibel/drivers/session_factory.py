"""Picks the protocol for each device of a rig."""

from kaibel.drivers.modbus.rtu import SerialLine, serial_path
from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.modbus.tcp import TcpLine
from kaibel.drivers.session import Session
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import (
    LINE_KEYS,
    Device,
    ModbusDevice,
    ModbusRtuDevice,
    ModbusTcpDevice,
    OpcUaDevice,
)


def make_sessions(rig: Rig) -> dict[str, Session]:
    """A session for each device, not yet connected."""
    if not rig.devices:
        raise InputError(f"{rig.name}: devices: the rig file has no I/O map")
    sessions: dict[str, Session] = {}
    lines: dict[str, SerialLine | TcpLine] = {}
    for name, device in rig.devices.items():
        if isinstance(device, OpcUaDevice):
            sessions[name] = make_session(rig, name, device)
            continue
        if (key := line_of(rig, device)) not in lines:
            lines[key] = _open_line(rig, device, key)
        sessions[name] = ModbusSession(device, lines[key])
    return sessions


def make_session(rig: Rig | None, name: str, device: Device) -> Session:
    """A session with a line of its own. Without a rig, there are no certificates."""
    if isinstance(device, ModbusTcpDevice):
        return ModbusSession(device, TcpLine(device))
    if isinstance(device, ModbusRtuDevice):
        path = serial_path(rig, device) if rig else device.serial_port
        return ModbusSession(device, SerialLine(path, device))
    # asyncua takes a second to import, which a Modbus rig need not wait for.
    from kaibel.drivers.opcua.security import load_credentials
    from kaibel.drivers.opcua.session import OpcUaSession

    return OpcUaSession(device, load_credentials(rig, name, device) if rig else None)


def line_of(rig: Rig, device: Device) -> str:
    """A name that is the same for all devices which share a bus or a connection."""
    if isinstance(device, ModbusRtuDevice):
        return serial_path(rig, device)
    is_shared = isinstance(device, ModbusTcpDevice) and device.share_connection
    return device.endpoint.rpartition("/")[0] if is_shared else device.endpoint


def _open_line(rig: Rig, device: ModbusDevice, key: str) -> SerialLine | TcpLine:
    """A key of the line counts for all its devices, whichever of them has it."""
    members = [d for d in rig.devices.values() if line_of(rig, d) == key]
    given = {k: getattr(d, k) for d in members for k in d.model_fields_set & LINE_KEYS}
    settings = device.model_copy(update=given)
    if isinstance(settings, ModbusRtuDevice):
        return SerialLine(key, settings)
    line = TcpLine(settings)
    line.units = {d.unit for d in members if isinstance(d, ModbusTcpDevice)}
    return line
