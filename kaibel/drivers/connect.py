"""Picks the protocol for each device of a rig."""


from kaibel.drivers.modbus import ModbusSession
from kaibel.drivers.modbus_tcp import TcpLine
from kaibel.drivers.session import Session
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.io_map import ModbusTcpDevice


def make_sessions(rig: Rig) -> dict[str, Session]:
    """A session for each device, not yet connected."""
    if not rig.devices:
        raise InputError(f"{rig.name}: devices: the rig file has no I/O map")
    sessions: dict[str, Session] = {}
    for name, device in rig.devices.items():
        if isinstance(device, ModbusTcpDevice):
            sessions[name] = ModbusSession(device, TcpLine(device.host, device.port))
    return sessions
