"""Rigs wired in every way, and stand-ins for what is behind their devices."""

import os
import socket
import socketserver
import threading
from contextlib import closing, contextmanager, suppress

import pytest

from kaibel.drivers.field import open_driver
from kaibel.drivers.opcua.security import create_identity
from kaibel.plant.rig import load_rig, override_rig, shipped_rig_text
from kaibel.sim.servers import serve
from tests.support import free_port

PASSWORD_ENV, PASSWORD = "KAIBEL_TEST_PLC_PASSWORD", "blåbær 7"
# Long enough that a healthy link does not time out on a loaded machine.
PATIENT_S = 5.0
FUNNELS = ("liquid_split", "distillate", "side1", "side2")

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")


def rig_text(devices=""):
    """The reference rig's file, with this text as its I/O map."""
    return shipped_rig_text().partition("[devices.plc]")[0] + devices


def device(protocol, tags=None, **keys):
    """The reference rig's device on another protocol, perhaps with only some of its tags."""
    table = load_rig().devices["plc"].model_dump(exclude_unset=True)
    del table["host"], table["port"], table["unit"]
    table["channels"] = {t: c for t, c in table["channels"].items() if tags is None or t in tags}
    table |= {"protocol": protocol, "timeout_s": PATIENT_S}
    if protocol == "modbus_tcp":
        return table | {"host": "127.0.0.1", "port": free_port()} | keys
    if protocol == "modbus_rtu":
        return table | {"serial_port": "bus", "parity": "none", "baud": 115200} | keys
    points = {"beat": table["heartbeat"], "dog": table["watchdog"]["trigger"], **table["channels"]}
    for name, point in points.items():
        del point["table"], point["address"]
        point["node"] = f's="DB"."{name}"'
        if point.pop("bit", None) is not None:
            point["type"] = "bool"
    table |= {"url": f"opc.tcp://127.0.0.1:{free_port()}", "namespace": "urn:bench"}
    login = {"user": "kaibel", "password_env": PASSWORD_ENV}
    return table | {"server_certificate": "server.der"} | login | keys


def with_coils(table):
    table["channels"] |= {tag: {"table": "coil", "address": n} for n, tag in enumerate(FUNNELS)}
    return table


def with_arrays(table):
    """Some temperatures in one OPC UA array and two outputs in another, each from index 1."""
    for node, tags in {
        "temperatures": ("T02", "T11", "T15"),
        "outputs": ("heater", "feed"),
    }.items():
        for index, tag in enumerate(tags, 1):
            if tag in table["channels"]:
                table["channels"][tag] |= {"node": f"s={node}", "index": index}
    return table


def wired(directory, changes=None, **devices):
    """The reference rig in `directory`, with these devices and the certificate they need."""
    (directory / "rig.toml").write_text(rig_text(), encoding="utf-8")
    rig = override_rig(load_rig(directory), {"devices": devices} | (changes or {}))
    secure = [d for d in rig.devices.values() if d.protocol == "opcua"]
    if secure and not rig.path(secure[0].certificate).exists():
        create_identity(rig.path(secure[0].certificate), rig.path(secure[0].private_key), "kaibel")
    return rig


def spread(rig, *protocols):
    """Devices d1, d2, ... that share the rig's tags between them."""
    tags = [*rig.sensors, *rig.actuators]
    devices = {}
    for n, protocol in enumerate(protocols):
        unit = {} if protocol == "opcua" else {"unit": n + 1}
        devices[f"d{n + 1}"] = device(protocol, tags[n :: len(protocols)], **unit)
    return devices


class Bench:
    """A field with fixed, distinct values, which records what is done to it."""

    def __init__(self, rig, clock):
        self.clock = clock
        self.values = {tag: 60.37 + stage * 0.91 for tag, stage in rig.temperature_stages.items()}
        self.values |= {"pressure": 101.3, "level": 51.7, "cooling_ok": 1.0, "estop": 0.0}
        self.held = dict(rig.safe_outputs)
        self.faults = {}
        self.feeds = []
        self.sets = []

    def sensors(self):
        return self.values

    def outputs(self):
        return self.held

    def set_output(self, tag, value):
        self.held[tag] = float(value)
        self.sets.append((self.clock.monotonic(), tag, float(value)))

    set_coil = set_output

    def feed_watchdog(self, device):
        self.feeds.append(self.clock.monotonic())

    def heartbeat(self, device):
        return 0 if device in self.faults else int(self.clock.monotonic() * 10)

    def device_fault(self, device):
        return self.faults.get(device)


@contextmanager
def on_bench(rig, clock):
    bench = Bench(rig, clock)
    with serve(rig, bench), closing(open_driver(rig, clock)) as driver:
        yield bench, driver


def scan(driver, clock, outputs):
    clock.sleep(1.0)
    readings = driver.read()
    driver.write(outputs)
    return readings


def scan_until_up(driver, clock, outputs):
    for _ in range(30):
        readings = scan(driver, clock, outputs)
        if all(link.up for link in driver.links().values()):
            return readings
    raise AssertionError(driver.links())


@contextmanager
def modbus_tap(port, alter):
    """A proxy in front of a Modbus TCP server; gives its port.

    `alter(request, reply)` returns the bytes to send back, or None to drop the connection.
    """

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as server, suppress(OSError):
                while request := self.request.recv(300):
                    server.sendall(request)
                    if (reply := alter(request, server.recv(300))) is None:
                        return
                    self.request.sendall(reply)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as tap:
        threading.Thread(target=tap.serve_forever, args=[0.02]).start()
        try:
            yield tap.server_address[1]
        finally:
            tap.shutdown()


@contextmanager
def tapped(rig, clock, alter, changes=None):
    """Like `on_bench`, but it gives a rig whose device `plc` is reached through `modbus_tap`."""
    bench = Bench(rig, clock)
    with serve(rig, bench), modbus_tap(rig.devices["plc"].port, alter) as port:
        yield bench, override_rig(rig, {"devices.plc.port": port, **(changes or {})})
