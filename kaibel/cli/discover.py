"""`kaibel discover`."""

import contextlib
import json
import math
import re
import sys
from collections import Counter
from time import monotonic, sleep
from typing import TYPE_CHECKING, Annotated, Any, get_args
from urllib.parse import urlsplit

import typer

from kaibel.cli.common.options import JsonOption
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.drivers.commissioning.candidates import Candidate
    from kaibel.drivers.commissioning.discovery import Source
    from kaibel.drivers.event_loop import EventLoopThread
    from kaibel.plant.rig.schema.io_map import Device

_FORMS = "modbus-tcp://HOST:PORT, modbus-rtu:PORT, opc.tcp://HOST:PORT, or a device of --rig"
_STANDARD_NAMESPACE = "http://opcfoundation.org/UA/"
_UNIT_ADVICE = "see --units, and on a serial line --baud and --parity"
_SECURITY_ADVICE = "If the server needs encryption or a login, name it as a device of --rig."
_SAMPLE_S = 0.5
_DEVICE_KEYS = ("protocol", "host", "port", "serial_port", "baud", "parity", "stop_bits", "unit")


def discover(
    address: Annotated[str, typer.Argument(help=f"The device to read: {_FORMS}.")],
    rig: Annotated[
        str | None,
        typer.Option(
            "--rig", metavar="RIG", help="Take the named device's settings from this rig."
        ),
    ] = None,
    units: Annotated[
        str | None,
        typer.Option(help="The Modbus unit ids to try, such as 1,5-8.", show_default="1-16"),
    ] = None,
    addresses: Annotated[
        str, typer.Option(help="The Modbus addresses, counted from 0, such as 0-99,0x600-0x60F.")
    ] = "0-127",
    tables: Annotated[
        str, typer.Option(help="The Modbus tables to read.")
    ] = "input,holding,discrete,coil",
    baud: Annotated[
        int | None, typer.Option(help="The serial line's baud rate.", show_default="19200")
    ] = None,
    parity: Annotated[
        str | None,
        typer.Option(help="The serial line's parity: none, even or odd.", show_default="even"),
    ] = None,
    stop_bits: Annotated[
        int | None, typer.Option(help="The serial line's stop bits: 1 or 2.", show_default="1")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(help="The time to wait for each reply, in seconds.", show_default="0.4"),
    ] = None,
    watch: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            min=0,
            help="Watch the channels for this long, and list those that change.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the channels of the device at one address, and print lines for the rig file.

    It only reads, and never searches the network. The exit code is 1 if nothing is found.
    """
    from kaibel.drivers.commissioning import discovery
    from kaibel.drivers.event_loop import EventLoopThread
    from kaibel.drivers.modbus.session import ModbusSession
    from kaibel.drivers.session import LinkError
    from kaibel.plant.rig.schema.io_points import ModbusTable

    table_names: list[Any] = [name.strip() for name in tables.split(",")]
    if not set(table_names) <= set(get_args(ModbusTable)):
        raise InputError(f"--tables: choose from {', '.join(get_args(ModbusTable))}")
    ranges = _ranges("--addresses", addresses, 65535)
    keys = {"baud": baud, "parity": parity, "stop_bits": stop_bits, "timeout_s": timeout}
    table, load_session = _settings(address, rig)
    lowest, highest = (1, 247) if table["protocol"] == "modbus_rtu" else (0, 255)
    spans = _ranges("--units", units or str(table.get("unit", "1-16")), highest, lowest)
    unit_ids = list(dict.fromkeys(unit for span in spans for unit in span))
    table |= {key: value for key, value in keys.items() if value is not None}
    if table["protocol"] == "opcua":
        place: dict[str, Any] = {"node": "i=2258", "type": "bool"}
        table.setdefault("namespace", _STANDARD_NAMESPACE)
    else:
        place = {"table": table_names[0], "address": ranges[0].start}
        place |= {"type": "uint16"} if table_names[0] in ("input", "holding") else {}
        table["unit"] = unit_ids[0]
    device = _validated(address, table | {"channels": {"any": place}})
    session: Any = load_session(device)

    with contextlib.closing(EventLoopThread("kaibel-discover")) as background:
        try:
            if isinstance(session, ModbusSession):
                sources = background.run(
                    discovery.scan_units(session, unit_ids, table_names, ranges)
                )
            else:
                sources = [background.run(discovery.browse_server(session, table["namespace"]))]
            if not sources:
                raise LinkError(f"no unit answers at {address}; {_UNIT_ADVICE}")
            blocks = [_describe(device, source) for source in sources]
            if not as_json:
                print("\n".join(map(_as_text, blocks)))
            if watch is not None:
                _watch(background, sources, blocks, watch, quiet=as_json)
        except LinkError as error:
            print(f"Nothing found: {error}", file=sys.stderr)
            if device.protocol == "opcua" and rig is None:
                print(_SECURITY_ADVICE, file=sys.stderr)
            raise typer.Exit(1) from None
        finally:
            background.run(session.close())
    if as_json:
        print(json.dumps({"devices": blocks}, indent=2))
    raise typer.Exit(0 if any(source.channels for source in sources) else 1)


def _ranges(option: str, text: str, highest: int, lowest: int = 0) -> list[range]:
    ranges = []
    for part in text.split(","):
        try:
            ends = [int(end, 16 if "x" in end.lower() else 10) for end in part.split("-")]
        except ValueError:
            ends = []
        if len(ends) not in (1, 2) or not lowest <= ends[0] <= ends[-1] <= highest:
            wanted = f"numbers or ranges from {lowest} to {highest}, such as 1,5-8"
            raise InputError(f"{option}: {part!r:.40} is not understood; give {wanted}")
        ranges.append(range(ends[0], ends[-1] + 1))
    return ranges


def _settings(address: str, rig_file: str | None) -> tuple[dict[str, Any], Any]:
    """The device's table without its points, and a function that opens a session with it."""
    from kaibel.drivers.session_factory import make_session
    from kaibel.plant.rig import load_rig

    if rig_file is None:
        return _parse_address(address), lambda device: make_session(None, address, device)
    rig = load_rig(rig_file)
    if address not in rig.devices:
        raise InputError(f"{rig_file}: has no device {address!r}, only {', '.join(rig.devices)}")
    points = {"channels", "heartbeat", "watchdog"}
    table = rig.devices[address].model_dump(exclude_unset=True, exclude=points)
    return table, lambda device: make_session(rig, address, device)


def _parse_address(address: str) -> dict[str, Any]:
    if address.startswith("opc.tcp://"):
        return {"protocol": "opcua", "url": address, "security": "none"}
    if match := re.fullmatch(r"modbus-rtu:(.+)|(/dev/.+|(?i:COM)[0-9]+)", address):
        return {"protocol": "modbus_rtu", "serial_port": match[1] or match[2]}
    with contextlib.suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"modbus-tcp://{address}")
        unit = re.fullmatch(r"(?:/([0-9]{1,3})?)?", parts.path)
        # HOST/24 looks like a network, so a unit id needs the whole form.
        if (
            parts.scheme == "modbus-tcp"
            and parts.hostname
            and unit
            and ("://" in address or not parts.path)
        ):
            table = {
                "protocol": "modbus_tcp",
                "host": parts.hostname,
                "port": 502 if parts.port is None else parts.port,
            }
            return table | ({"unit": int(unit[1])} if unit[1] else {})
    raise InputError(f"{address!r:.80} is not the address of one device; give {_FORMS}")


def _validated(address: str, table: dict[str, Any]) -> "Device":
    from pydantic import TypeAdapter, ValidationError

    from kaibel.plant.rig.schema.io_map import Device

    try:
        return TypeAdapter(Device).validate_python(table)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            cause = f"is no setting of {table['protocol']}"
        raise InputError(f"{address.rpartition('@')[2]}: {first['loc'][-1]}: {cause}") from None


def _describe(device: "Device", source: "Source") -> dict[str, Any]:
    """One source as plain data, for both the text and the JSON."""
    settings = device.model_dump(include={*_DEVICE_KEYS, "url"})
    prefix = own_namespace = ""
    if source.unit is not None:
        settings["unit"] = source.unit
    elif device.protocol == "opcua":
        prefixes = (c.best.point.node.partition(";")[0] for c in source.channels)
        common = Counter(p if p.startswith("nsu=") else "" for p in prefixes).most_common(1)
        prefix = common[0][0] if common else ""
        settings = device.model_dump(exclude_unset=True, exclude={"channels"}, exclude_none=True)
        own_namespace = device.namespace
        settings["namespace"] = prefix.removeprefix("nsu=") or own_namespace

    def reading(candidate: "Candidate") -> dict[str, Any]:
        keys = candidate.point.model_dump(exclude_unset=True)
        if "node" in keys:
            node = keys["node"]
            if prefix and not node.startswith("nsu="):
                node = f"nsu={own_namespace};{node}"
            keys["node"] = node.removeprefix(f"{prefix};")
        keys |= {"scale": candidate.scale} if candidate.scale != 1 else {}
        value = float(f"{candidate.value:.7g}") if math.isfinite(candidate.value) else None
        return {"keys": keys, "format": candidate.format, "value": value}

    return {
        "name": "server" if source.unit is None else f"unit{source.unit}",
        "settings": settings,
        "adaptations": [adaptation._asdict() for adaptation in source.adaptations],
        "remarks": source.remarks,
        "channels": {
            c.name: reading(c.best) | {"others": [*map(reading, c.others)], "remark": c.remark}
            for c in source.channels
        },
    }


def _as_text(block: dict[str, Any]) -> str:
    lines = [f"# {remark}" for remark in block["remarks"]]
    lines.append(f"[devices.{block['name']}]")
    lines += [f"{key} = {_toml(value)}" for key, value in block["settings"].items()]
    lines += [f"{each['setting']}  # {each['message']}" for each in block["adaptations"]]
    lines += [
        "",
        "# Each line is the likeliest reading. Rename those that you need, and check the scales.",
    ]
    lines.append(f"[devices.{block['name']}.channels]")
    lines += [_line(name, channel) for name, channel in block["channels"].items()]
    return "\n".join(lines) + "\n"


def _line(name: str, channel: dict[str, Any]) -> str:
    def shown(reading: dict[str, Any]) -> str:
        return "NaN" if reading["value"] is None else f"{reading['value']:g}"

    keys = ", ".join(f"{key} = {_toml(value)}" for key, value in channel["keys"].items())
    comments = [shown(channel), *filter(None, [channel["remark"]])]
    for other in channel["others"]:
        address, scale = other["keys"]["address"], other["keys"].get("scale")
        place = "" if address == channel["keys"]["address"] else f" at {address}"
        comments.append(
            f"or {shown(other)} as {other['format']}{f' × {scale:g}' if scale else ''}{place}"
        )
    return f"{name} = {{ {keys} }}  # {'; '.join(comments)}"


def _toml(value: object) -> str:
    is_literal = (
        isinstance(value, str) and value.isprintable() and '"' in value and "'" not in value
    )
    return f"'{value}'" if is_literal else json.dumps(value, ensure_ascii=False)


def _watch(
    background: "EventLoopThread",
    sources: list["Source"],
    blocks: list[dict[str, Any]],
    seconds: float,
    *,
    quiet: bool,
) -> None:
    """Adds `moved` to each block: the channels by the size of their change, counters last."""
    from kaibel.drivers.commissioning.discovery import Watch
    from kaibel.drivers.session import LinkError

    def say(text: str) -> None:
        print(f"# {text}", file=sys.stderr if quiet else sys.stdout)

    watches = [Watch(source.channels) for source in sources]
    began, count = monotonic(), 0
    with contextlib.suppress(KeyboardInterrupt):
        while count <= Watch.BASELINE or monotonic() < began + seconds:
            for source, watch, block in zip(sources, watches, blocks, strict=True):
                try:
                    moving = background.run(watch.sample(source.session))
                except LinkError as error:
                    say(f"{block['name']}: {error}")
                    continue
                for name in moving:
                    if not watch.was_moving(name):
                        say(f"{block['name']} {name} moves, by {watch.changes[name]:+.3g} so far")
            if (count := count + 1) == Watch.BASELINE:
                say("Warm one sensor now. Ctrl-C ends the watch.")
            sleep(max(began + count * _SAMPLE_S - monotonic(), 0.0))
    for watch, block in zip(watches, blocks, strict=True):
        names = sorted(watch.changes, key=lambda n: (watch.was_moving(n), -abs(watch.changes[n])))
        block["moved"] = [
            {
                "channel": n,
                "change": round(watch.changes[n], 6),
                "from_the_start": watch.was_moving(n),
            }
            for n in names
        ]
        for name in names:
            how = ", from the start, as a counter does" if watch.was_moving(name) else ""
            say(f"{block['name']} {name} moved by {watch.changes[name]:+.3g}{how}:")
            say(f"  {_line(name, block['channels'][name]).partition('  # ')[0]}")
    if not any(watch.changes for watch in watches):
        say("No channel moved.")
