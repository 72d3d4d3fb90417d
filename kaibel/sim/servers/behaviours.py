"""The behaviours of real devices that a simulated one can be given."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.error_messages import suggestion
from kaibel.plant.rig.schema.io_map import Device, OpcUaDevice

_TCP = ("modbus_tcp",)
_MODBUS = ("modbus_tcp", "modbus_rtu")
_ANY = (*_MODBUS, "opcua")


@dataclass(frozen=True)
class Behaviours:
    """docs/reference/device-behaviours.md describes each."""

    echo: bool = False
    rtu_over_tcp: bool = False
    one_connection: bool = False
    blank_header: bool = False
    fixed_id: int = 0
    wrong_length: bool = False
    greeting: bool = False
    connect_pause: float = 0.0
    request_pause: float = 0.0
    hangs_up: int = 0
    idle_timeout: float = 0.0
    dead: float = 0.0
    busy: int = 0
    busy_code: int = 6
    noise: int = 0
    read_limit: int = 0
    write_limit: int = 0
    holes: bool = False
    whole_bytes: bool = False
    silent_refusals: bool = False
    refusal_code: int = 0
    write_functions: tuple[int, ...] = (5, 6, 15, 16)
    max_nodes: int = 0
    read_only: tuple[str, ...] = ()
    write_only: tuple[str, ...] = ()
    ignores_writes: tuple[str, ...] = ()
    output_fault: tuple[str, ...] = ()
    rounds: float = 0.0
    clamps: float = 0.0


class _Kind(NamedTuple):
    protocols: tuple[str, ...]
    default: Any
    """The value if none is given. Its type is that of the value; a tuple stands for a list."""


_ALL_OUTPUTS: tuple[str, ...] = ()
_KINDS = {
    "echo": _Kind(_MODBUS, True),
    "rtu_over_tcp": _Kind(_TCP, True),
    "one_connection": _Kind(_TCP, True),
    "blank_header": _Kind(_TCP, True),
    "fixed_id": _Kind(_TCP, 1),
    "wrong_length": _Kind(_TCP, True),
    "greeting": _Kind(_TCP, True),
    "connect_pause": _Kind(_TCP, 1.0),
    "request_pause": _Kind(_MODBUS, 0.05),
    "hangs_up": _Kind(_TCP, 1),
    "idle_timeout": _Kind(_TCP, 0.5),
    "dead": _Kind(_MODBUS, math.inf),
    "busy": _Kind(_ANY, 3),
    "busy_code": _Kind(_MODBUS, 10),
    "noise": _Kind(_MODBUS, 5),
    "read_limit": _Kind(_MODBUS, 8),
    "write_limit": _Kind(_MODBUS, 4),
    "holes": _Kind(_MODBUS, True),
    "whole_bytes": _Kind(_MODBUS, True),
    "silent_refusals": _Kind(_MODBUS, True),
    "refusal_code": _Kind(_MODBUS, 4),
    "write_functions": _Kind(_MODBUS, (5, 6)),
    "max_nodes": _Kind(("opcua",), 5),
    "read_only": _Kind(_ANY, _ALL_OUTPUTS),
    "write_only": _Kind(_ANY, _ALL_OUTPUTS),
    "ignores_writes": _Kind(_ANY, _ALL_OUTPUTS),
    "output_fault": _Kind(_ANY, _ALL_OUTPUTS),
    "rounds": _Kind(_ANY, 0.01),
    "clamps": _Kind(_ANY, 0.8),
}
_HIGHEST = {"fixed_id": 0xFFFF, "busy_code": 0xFF, "refusal_code": 0xFF}
NAMES = tuple(_KINDS)
USUAL = Behaviours()


def parse_behaviours(rig: Rig, texts: Iterable[str]) -> dict[str, Behaviours]:
    """Each text is `[DEVICE:]NAME[=VALUE]`. Without a device, it is for all that it suits.

    A device also has the behaviours that the keys of its own table describe.
    """
    found = {name: _from_keys(device) for name, device in rig.devices.items()}
    for text in texts:
        subject, _, value = text.partition("=")
        target, _, name = subject.strip().rpartition(":")
        if name not in _KINDS:
            raise InputError(f"there is no behaviour {name!r}; choose from {', '.join(_KINDS)}")
        if target and target not in rig.devices:
            hint = suggestion(target, list(rig.devices))
            raise InputError(f"behaviour {text}: there is no device {target!r}{hint}")
        protocols = _KINDS[name].protocols
        suited = [n for n, d in rig.devices.items() if d.protocol in protocols]
        if not (suited := [n for n in suited if target in ("", n)]):
            raise InputError(f"behaviour {text}: needs a device on {' or '.join(protocols)}")
        changes = {name: _parse_value(rig, name, value.strip())}
        found |= {device: replace(found[device], **changes) for device in suited}
    return found


def of_line(members: Iterable[Behaviours]) -> Behaviours:
    """A bus or a gateway has a behaviour if any of its units has it."""
    changes = {
        field.name: value
        for member in members
        for field in fields(member)
        if (value := getattr(member, field.name)) != field.default
    }
    return Behaviours(**changes)


def _from_keys(device: Device) -> Behaviours:
    if isinstance(device, OpcUaDevice):
        return Behaviours(max_nodes=device.max_nodes or 0)
    return Behaviours(
        echo=bool(device.echo),
        rtu_over_tcp=device.protocol == "modbus_tcp" and device.framing == "rtu",
        write_functions=tuple(device.write_functions or USUAL.write_functions),
    )


def _parse_value(rig: Rig, name: str, text: str) -> Any:
    default = _KINDS[name].default
    place, items = f"behaviour {name}={text}", [item.strip() for item in text.split(",")]
    if default == _ALL_OUTPUTS:
        if text and (unknown := [tag for tag in items if tag not in rig.safe_outputs]):
            hint = suggestion(unknown[0], list(rig.safe_outputs))
            raise InputError(f"{place}: {unknown[0]!r} is no output{hint}")
        return tuple(items if text else rig.safe_outputs)
    if not text:
        return default
    if isinstance(default, bool):
        raise InputError(f"{place}: takes no value")
    if isinstance(default, tuple):
        if not set(items) <= set(map(str, USUAL.write_functions)):
            raise InputError(f"{place}: give some of 5, 6, 15 and 16, such as 5,6")
        return tuple(map(int, items))
    try:
        number = type(default)(text)
    except ValueError:
        number = 0
    if 0 < number < math.inf:
        if number > _HIGHEST.get(name, math.inf):
            raise InputError(f"{place}: give {_HIGHEST[name]} at most")
        return number
    raise InputError(f"{place}: give a positive {'whole ' * isinstance(default, int)}number")
