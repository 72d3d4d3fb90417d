"""Picks the protocol for each device of a rig."""

from kaibel.drivers.modbus.rtu import SerialLine, serial_path
from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.modbus.tcp import TcpLine
from kaibel.drivers.session import Session
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import ModbusRtuDevice, ModbusTcpDevice


def make_sessions(rig: Rig) -> dict[str, Session]:
    """A session for each device, not yet connected."""
    if not rig.devices:
        raise InputError(f"{rig.name}: devices: the rig file has no I/O map")
    sessions: dict[str, Session] = {}
    buses: dict[str, SerialLine] = {}
    for name, device in rig.devices.items():
        if isinstance(device, ModbusTcpDevice):
            sessions[name] = ModbusSession(device, TcpLine(device))
        elif isinstance(device, ModbusRtuDevice):
            path = serial_path(rig, device)
            if path not in buses:
                buses[path] = SerialLine(path, device)
            sessions[name] = ModbusSession(device, buses[path])
        else:
            # asyncua takes a second to import, which a Modbus rig need not wait for.
            from kaibel.drivers.opcua.security import load_credentials
            from kaibel.drivers.opcua.session import OpcUaSession

            sessions[name] = OpcUaSession(device, load_credentials(rig, name, device))
    return sessions
