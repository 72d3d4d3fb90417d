"""The simulated rig behind real protocol servers, at the rig file's own addresses."""

import contextlib
import ipaddress
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from kaibel.drivers.event_loop import EventLoopThread
from kaibel.drivers.modbus.rtu import serial_path
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import ModbusRtuDevice, ModbusTcpDevice
from kaibel.sim.field import Field
from kaibel.sim.servers.behaviours import Behaviours, parse_behaviours
from kaibel.sim.servers.modbus import Unit, serve_tcp
from kaibel.sim.servers.modbus_rtu import check_servable, serve_rtu
from kaibel.sim.servers.terminals import Terminals

__all__ = ["serve"]


@contextlib.contextmanager
def serve(
    rig: Rig, field: Field, *, allow_remote: bool = False, behaviours: Iterable[str] = ()
) -> Iterator[None]:
    """Serve every device of the rig from a background thread, until the block ends.

    Each of the `behaviours` is a text as for `kaibel sim --behaviour`.
    """
    if not rig.devices:
        raise InputError(f"{rig.name}: devices: the rig file has no I/O map")
    for name, device in rig.devices.items():
        if not (allow_remote or isinstance(device, ModbusRtuDevice) or _is_loopback(device.host)):
            raise InputError(
                f"devices.{name}: {device.host} is not a loopback address; the simulator serves "
                "this computer only, unless it is given --allow-remote"
            )
    servers = contextlib.AsyncExitStack()
    with contextlib.closing(EventLoopThread("kaibel-sim-servers")) as background:
        try:
            for server in _servers(rig, field, parse_behaviours(rig, behaviours)):
                background.run(servers.enter_async_context(server))
            yield
        finally:
            background.run(servers.aclose())


def _servers(
    rig: Rig, field: Field, behaviours: Mapping[str, Behaviours]
) -> Iterator[contextlib.AbstractAsyncContextManager[None]]:
    sockets: dict[tuple[str, int], dict[int, Unit]] = defaultdict(dict)
    buses: dict[str, dict[int, Unit]] = defaultdict(dict)
    for name, device in rig.devices.items():
        terminals = Terminals(rig, name, field, behaviours[name])
        if isinstance(device, ModbusTcpDevice):
            sockets[device.host, device.port][device.unit] = Unit(terminals, device)
        elif isinstance(device, ModbusRtuDevice):
            check_servable(name, device)
            buses[serial_path(rig, device)][device.unit] = Unit(terminals, device)
        else:
            # asyncua takes a second to import, which a Modbus rig need not wait for.
            from kaibel.sim.servers.opcua import serve_opcua

            yield serve_opcua(rig, device, terminals)
    for path, units in buses.items():
        yield serve_rtu(Path(path), units)
    for (host, port), units in sockets.items():
        yield serve_tcp(host, port, units)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
