"""The rig file's I/O map: devices, and the channel of each tag."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from kaibel.plant.rig.error_messages import suggestion
from kaibel.plant.rig.schema import curves
from kaibel.plant.rig.schema.auxiliaries import Output
from kaibel.plant.rig.schema.base import Name, Problem, Table, Text
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER, Actuator, Sensor
from kaibel.plant.rig.schema.io_points import WRITABLE_TABLES, Channel, Heartbeat, Point, Watchdog
from kaibel.plant.rig.schema.service import Port, authority

# Labels for the points that are not tags. The dots keep them apart from any tag's name.
HEARTBEAT = ".heartbeat"
TRIGGER = ".watchdog.trigger"

Framing = Literal["tcp", "rtu"]
WRITE_FUNCTIONS = {"coil": (5, 15), "holding": (6, 16)}
"""For each table, the Modbus functions that write one address and several."""
LINE_KEYS = {"echo", "framing", "connect_pause_s"}
"""The keys that hold for all devices at one address, whichever of them has the key."""

_OUTPUT_KEYS = {"read_back_address", "verify", "tolerance", "clamp"}
_PROTOCOLS = ("modbus_tcp", "modbus_rtu", "opcua")
_MODBUS_KEYS = {"table", "address", "order", "bit", "read_back_address"}


class _Device(Table):
    timeout_s: Annotated[float, Field(ge=0.01, le=10)] = 0.4
    """How long to wait for each reply."""
    channels: Annotated[dict[Name, Channel], Field(min_length=1, max_length=600)]
    heartbeat: Heartbeat | None = None
    watchdog: Watchdog | None = None

    @property
    def points(self) -> dict[str, Point]:
        """Every point that kaibel uses in the device: by tag, or by a label with a leading dot."""
        points: dict[str, Point] = dict(self.channels)
        if self.heartbeat:
            points[HEARTBEAT] = self.heartbeat
        if self.watchdog:
            if self.watchdog.trigger:
                points[TRIGGER] = self.watchdog.trigger
            points |= {f".watchdog.arm[{n}]": w for n, w in enumerate(self.watchdog.arm, 1)}
        return points


class _ModbusDevice(_Device):
    max_registers: Annotated[int, Field(ge=1, le=123)] = 100
    max_gap: Annotated[int, Field(ge=0, le=100)] = 0
    """How many unused addresses one read may span. Many devices refuse any."""
    # What is left at None is found out from the device.
    write_functions: Annotated[list[Literal[5, 6, 15, 16]], Field(min_length=1)] | None = None
    request_pause_s: Annotated[float, Field(ge=0, le=1)] | None = None
    echo: bool | None = None


class ModbusTcpDevice(_ModbusDevice):
    protocol: Literal["modbus_tcp"]
    host: Annotated[str, StringConstraints(min_length=1, max_length=253)]
    port: Port = 502
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    max_connections: Literal[1, 2] = 2
    """Accepted for older rig files. One connection is all that is opened."""
    share_connection: bool = True
    framing: Framing | None = None
    connect_pause_s: Annotated[float, Field(ge=0, le=10)] | None = None

    @field_validator("host")
    @classmethod
    def _is_a_bare_host(cls, host: str) -> str:
        if host.count(":") == 1 or not all(c.isalnum() or c in ".-_:%" for c in host):
            raise ValueError(f"{host!r:.60} is no host name or address; the port goes in `port`")
        return host

    @property
    def endpoint(self) -> str:
        return f"modbus-tcp://{_authority(self.host, self.port)}/{self.unit}"


class ModbusRtuDevice(_ModbusDevice):
    protocol: Literal["modbus_rtu"]
    serial_port: Text
    baud: Annotated[int, Field(ge=1200, le=1_000_000)] = 19200
    parity: Literal["none", "even", "odd"] = "even"
    stop_bits: Literal[1, 2] = 1
    unit: Annotated[int, Field(ge=1, le=247)] = 1

    @property
    def endpoint(self) -> str:
        return f"modbus-rtu:{self.serial_port}/{self.unit}"


class OpcUaDevice(_Device):
    protocol: Literal["opcua"]
    url: Text
    namespace: Text
    security: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss", "none"] = (
        "Basic256Sha256"
    )
    certificate: Text = "certificates/kaibel.der"
    private_key: Text = "certificates/kaibel-key.pem"
    server_certificate: Text = ""
    user: Text | None = None
    password_env: Name | None = None
    max_nodes: Annotated[int, Field(ge=1)] | None = None
    """The most nodes in one request. By default the server is asked."""

    @field_validator("url")
    @classmethod
    def _is_a_server_address(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("must hold no login; use `user` and `password_env`")
        parts = urlsplit(url)
        if parts.scheme != "opc.tcp" or not parts.hostname or not parts.port:
            raise ValueError("should look like opc.tcp://HOST:4840")
        return url

    @model_validator(mode="after")
    def _security_is_whole(self) -> Self:
        if (self.user is None) != (self.password_env is None):
            raise ValueError("give both `user` and `password_env`, or neither")
        if self.security == "none":
            if self.user or self.server_certificate:
                raise ValueError('security = "none" can protect no password and pin no server')
        elif not self.server_certificate:
            raise ValueError("needs `server_certificate`: the file that pins the server's identity")
        return self

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.url).port or 0

    @property
    def endpoint(self) -> str:
        return f"opc.tcp://{_authority(self.host, self.port)}"


def _authority(host: str, port: int) -> str:
    return authority("127.0.0.1" if host.lower() == "localhost" else host.lower(), port)


def _names_its_protocol(table: Any) -> Any:
    if isinstance(table, dict) and table.get("protocol") not in _PROTOCOLS:
        raise ValueError(f"needs a `protocol`, one of {', '.join(_PROTOCOLS)}")
    return table


ModbusDevice = ModbusTcpDevice | ModbusRtuDevice
Device = Annotated[
    ModbusTcpDevice | ModbusRtuDevice | OpcUaDevice,
    Field(discriminator="protocol"),
    BeforeValidator(_names_its_protocol),
]


def io_problems(
    devices: Mapping[str, Device],
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
    outputs: Mapping[str, Output] | None = None,
) -> Iterator[Problem]:
    """The problems in the mapping between the devices and the tags."""
    if not devices:
        return
    written = {t: Output(max=a.max, safe=0.0) for t, a in actuators.items()} | {**(outputs or {})}
    tags = [*sensors, *written]
    owners: dict[str, str] = {}
    for name, device in devices.items():
        yield from _point_problems(name, device, written)
        for tag, channel in device.channels.items():
            if owners.setdefault(tag, name) != name:
                cause = f"already has a channel on {owners[tag]}"
            elif tag in sensors:
                cause = _sensor_problem(channel, sensors[tag])
            elif tag in written:
                is_funnel = tag in actuators and tag not in (HEATER, FEED, BOTTOMS)
                cause = _output_problem(channel, written[tag], is_funnel)
            else:
                cause = f"is no sensor or actuator{suggestion(tag, tags)}"
            if cause:
                yield Problem(_place(name, tag), cause)
        feeds_by_output = device.watchdog and device.watchdog.style == "any_write"
        if feeds_by_output and not device.channels.keys() & written.keys():
            yield Problem(f"devices.{name}.watchdog", "has no output whose write could feed it")
    if unwired := [tag for tag in tags if tag not in owners]:
        yield Problem("devices", f"no device has a channel for {', '.join(unwired)}")
    yield from _sharing_problems(devices)


def _place(device: str, label: str) -> str:
    return f"devices.{device}{label if label.startswith('.') else '.channels.' + label}"


def _sensor_problem(channel: Channel, sensor: Sensor) -> str:
    if keys := channel.model_fields_set & _OUTPUT_KEYS:
        return f"only an output has a `{min(keys)}`"
    if sensor.kind == "switch" and channel.type != "bool":
        return 'a switch needs a coil, a discrete input, a `bit` or type = "bool"'
    if sensor.kind not in ("switch", "other") and channel.type == "bool":
        return f"a {sensor.kind} needs a number, not one bit"
    return curves.channel_problem(channel.curve, channel.type == "bool")


def _output_problem(channel: Channel, output: Output, is_funnel: bool) -> str:
    if channel.invert and not (output.kind == "switch" and output.safe == 1):
        return "an output cannot be inverted: de-energised must mean off"
    if cause := curves.channel_problem(channel.curve, channel.type == "bool", output.max):
        return cause
    if channel.faults or channel.range:
        return "only a sensor has `faults` or a `range`"
    if channel.type == "bool":
        suits = is_funnel or output.kind == "switch"
        return "" if suits else "needs a number; only a funnel or a switch can be one bit"
    low, high = channel.raw_limits
    signals = (curves.signal_for(channel.curve, value) for value in (output.min, output.max))
    zero, full = ((signal - channel.offset) / channel.scale for signal in signals)
    span = f"{output.min:g} to {output.max:g}"
    if not all(low - 0.5 <= raw <= high + 0.5 for raw in (zero, full)):
        return f"{span} is raw {zero:g} to {full:g}, which no {channel.type} holds"
    if not channel.is_float and abs(full - zero) < (1 if output.kind == "switch" else 20):
        return f"{span} has only {abs(full - zero):.0f} steps; check `scale`"
    return ""


def _point_problems(name: str, device: Device, outputs: Mapping[str, Output]) -> Iterator[Problem]:
    taken: dict[tuple[object, ...], str] = {}
    shapes: dict[tuple[str, int | str], tuple[str, object]] = {}
    for label, point in device.points.items():
        cause = _place_problem(device, point)
        if isinstance(device, OpcUaDevice) and not cause:
            shape = point.index is not None and point.type
            first, other = shapes.setdefault(point.node_in(device.namespace), (label, shape))
            if shape != other:
                cause = (
                    f"shares a node with {first.lstrip('.')}: both need an `index`, and one `type`"
                )
        if cause:
            yield Problem(_place(name, label), cause)
            continue
        written = label in outputs or label.startswith(".watchdog")
        if written and (point.table not in WRITABLE_TABLES or point.bit is not None):
            yield Problem(_place(name, label), "is written, so needs a coil or a holding register")
        elif written and not _has_a_write_function(device, point):
            one, several = WRITE_FUNCTIONS[point.table]
            cause = f"is written, so `write_functions` needs {one} or {several}"
            yield Problem(_place(name, label), cause)
        # Arming may take several writes to one register.
        user = ".watchdog.arm" if label.startswith(".watchdog.arm") else label
        others = {taken.setdefault(cell, user) for cell in _cells(device, point)} - {user}
        if others:
            yield Problem(_place(name, label), f"overlaps {min(others).lstrip('.')}")


def _has_a_write_function(device: Device, point: Point) -> bool:
    if isinstance(device, OpcUaDevice) or device.write_functions is None:
        return True
    return any(function in device.write_functions for function in WRITE_FUNCTIONS[point.table])


def _place_problem(device: Device, point: Point) -> str:
    given = point.model_fields_set
    if isinstance(device, OpcUaDevice):
        if "node" not in given or given & _MODBUS_KEYS:
            return f"on OPC UA it needs a `node`, and none of {', '.join(sorted(_MODBUS_KEYS))}"
    elif given & {"node", "index"} or not given >= {"table", "address"}:
        return "on Modbus it needs a `table` and an `address`, and no `node` or `index`"
    elif not point.size:
        return f"{point.type} is only for OPC UA; a Modbus register has 16 bits"
    return ""


def _cells(device: Device, point: Point) -> list[tuple[object, ...]]:
    if isinstance(device, OpcUaDevice):
        return [(*point.node_in(device.namespace), point.index)]
    starts = {point.address, point.read_back.address if isinstance(point, Channel) else None}
    return [
        (point.table, start + word, bit)
        for start in starts
        if start is not None
        for word in range(point.size)
        for bit in (range(16) if point.bit is None else [point.bit])
    ]


def _sharing_problems(devices: Mapping[str, Device]) -> Iterator[Problem]:
    endpoints: dict[str, str] = {}
    lines: dict[str, tuple[int, str, int]] = {}
    shared: dict[tuple[str, str], object] = {}
    for name, device in devices.items():
        for key in sorted(device.model_fields_set & LINE_KEYS):
            address, value = device.endpoint.rpartition("/")[0], getattr(device, key)
            if shared.setdefault((address, key), value) != value:
                yield Problem(f"devices.{name}.{key}", f"differs from another device at {address}")
        if (first := endpoints.setdefault(device.endpoint, name)) != name:
            yield Problem(f"devices.{name}", f"has the same address as {first}; merge the two")
        if isinstance(device, ModbusRtuDevice):
            line = (device.baud, device.parity, device.stop_bits)
            if lines.setdefault(device.serial_port, line) != line:
                cause = f"all devices on {device.serial_port} need the same baud, parity, stop_bits"
                yield Problem(f"devices.{name}", cause)
