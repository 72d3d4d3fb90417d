"""A write that got no answer may still arrive. The safe state must come after it."""

import asyncio
import socket
import struct
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager

import pytest
from pymodbus.framer import FramerRTU

from kaibel.drivers.device import DeviceDriver
from kaibel.drivers.event_loop import EventLoopThread
from kaibel.drivers.field import open_driver
from kaibel.drivers.modbus.rtu import SerialLine
from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.session import LinkError, SilenceError
from kaibel.plant.clock import VirtualClock
from kaibel.plant.readings import Quality
from kaibel.plant.rig import override_rig
from kaibel.plant.rig.schema.io_map import ModbusRtuDevice
from kaibel.plant.rig.schema.io_points import Point
from kaibel.sim.servers import serve
from kaibel.supervisor.supervisor import Supervisor
from kaibel.testing.memory_recorder import MemoryRecorder
from tests.drivers.delaying_proxy import DelayingProxy
from tests.drivers.test_watchdog import ARM
from tests.drivers.wiring import Bench, device, posix_only, scan, scan_until_up, wired, with_coils
from tests.support import wait_until

TIMEOUT_S = 0.3
UA_WRITE_REQUEST = b"\x01\x00\xa1\x02"


def is_write(chunk):
    return chunk[24:28] == UA_WRITE_REQUEST if chunk.startswith(b"MSG") else chunk[7] == 16


class WatchedClock(VirtualClock):
    """Calls `alarm` once, in the first sleep that passes `due_s`."""

    due_s, alarm = 0.0, None

    def sleep(self, seconds):
        super().sleep(seconds)
        if self.alarm and self.monotonic() >= self.due_s:
            alarm, self.alarm = self.alarm, None
            alarm()


@contextmanager
def behind_proxy(directory, clock, protocol="modbus_tcp", **keys):
    table = device(protocol, timeout_s=TIMEOUT_S, **keys)
    if protocol == "opcua":
        table["security"] = "none"
        del table["user"], table["password_env"], table["server_certificate"]
    rig = wired(directory, plc=table)
    bench = Bench(rig, clock)
    with ExitStack() as stack:
        stack.enter_context(serve(rig, bench))
        proxy = stack.enter_context(DelayingProxy(rig.devices["plc"].port))
        url = {"devices.plc.url": f"opc.tcp://127.0.0.1:{proxy.port}"}
        near = override_rig(rig, url if protocol == "opcua" else {"devices.plc.port": proxy.port})
        driver = stack.enter_context(closing(open_driver(near, clock)))
        scan_until_up(driver, clock, rig.nominal_outputs)
        yield rig, bench, driver, proxy


@pytest.mark.parametrize("protocol", ["modbus_tcp", "opcua"])
def test_an_unanswered_write_costs_its_connection_and_no_feed_follows(tmp_path, clock, protocol):
    with behind_proxy(tmp_path, clock, protocol) as (rig, bench, driver, proxy):
        bench.feeds.clear()
        proxy.hold(is_write)
        scan(driver, clock, rig.nominal_outputs)
        assert wait_until(lambda: proxy.sender_ended, 5) == "reset"
        assert not bench.feeds
        scan_until_up(driver, clock, rig.safe_outputs)
        assert bench.held == rig.safe_outputs
        assert driver.read_back()["heater"].quality is Quality.UNCERTAIN
        for _ in range(5):
            scan_until_up(driver, clock, rig.safe_outputs)
        assert driver.read_back()["heater"].good_value == 0


@pytest.mark.parametrize("delay_s", [0.5, 4.5])
def test_a_shutdown_outlasts_a_write_that_a_gateway_holds(tmp_path, delay_s):
    clock = WatchedClock()
    with behind_proxy(tmp_path, clock) as (rig, bench, driver, proxy):
        proxy.hold(is_write)
        scan(driver, clock, rig.nominal_outputs | {"heater": 3.0})
        clock.due_s, clock.alarm = clock.monotonic() + delay_s, proxy.deliver
        doubtful = Supervisor(rig, driver, clock, recorder=MemoryRecorder()).shut_down()
        clock.sleep(10.0)
    assert 3.0 in [value for _, tag, value in bench.sets if tag == "heater"]
    assert (bench.held, doubtful) == (rig.safe_outputs, [])


def test_a_shutdown_on_a_healthy_link_does_not_wait(tmp_path, clock):
    with behind_proxy(tmp_path, clock) as (rig, _, driver, _):
        began_s = clock.monotonic()
        assert Supervisor(rig, driver, clock, recorder=MemoryRecorder()).shut_down() == []
        assert clock.monotonic() == began_s


def test_zeros_follow_a_late_write_even_while_no_reply_comes_back(tmp_path, clock):
    with behind_proxy(tmp_path, clock) as (rig, bench, driver, proxy):
        proxy.hold(is_write)
        scan(driver, clock, rig.nominal_outputs)
        proxy.drops_replies = True
        scan(driver, clock, rig.safe_outputs)
        wait_until(lambda: bench.held == rig.safe_outputs)
        proxy.deliver()
        assert bench.held["heater"] > 0
        scan(driver, clock, rig.safe_outputs)
        wait_until(lambda: bench.held == rig.safe_outputs, 5)


def test_a_watchdog_is_armed_again_after_a_late_write_may_have_stopped_it(tmp_path, clock):
    written = []

    def note(chunk):
        written.append(int.from_bytes(chunk[8:10]))

    watchdog = {"style": "any_write", "arm": ARM}
    with behind_proxy(tmp_path, clock, watchdog=watchdog) as (rig, _, driver, proxy):
        proxy.hold(lambda chunk: int.from_bytes(chunk[8:10]) == 4104)
        clock.sleep(5.0)
        scan(driver, clock, rig.nominal_outputs)
        scan_until_up(driver, clock, rig.nominal_outputs)
        proxy.deliver()
        proxy.hold(note)
        for _ in range(12):
            scan(driver, clock, rig.nominal_outputs)
    assert [address for address in written if address > 4000] == [4104, 4096]


@posix_only
def test_a_killed_process_leaves_nothing_for_the_system_to_deliver(tmp_path):
    script = (
        "import asyncio, sys\n"
        "from kaibel.drivers.session_factory import make_sessions\n"
        "from kaibel.plant.rig import load_rig, override_rig\n"
        "keys = {'devices.plc.port': int(sys.argv[1]), 'devices.plc.timeout_s': 5}\n"
        "rig = override_rig(load_rig(), keys)\n"
        "asyncio.run(make_sessions(rig)['plc'].write([(rig.devices['plc'].points['heater'], 3)]))"
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        command = [sys.executable, "-c", script, str(listener.getsockname()[1])]
        with subprocess.Popen(command) as process, listener.accept()[0] as connection:
            assert is_write(connection.recv(300))
            process.kill()
            with pytest.raises(ConnectionResetError):
                connection.recv(300)


class HeldEdge:
    """A session that holds a coil's edge until the scan writes, and then fails that write."""

    def __init__(self):
        self.holds, self.waiting, self.scanning = False, asyncio.Event(), asyncio.Event()
        self.coil_writes = []

    async def read(self, points):
        return dict.fromkeys(points, "not readable")

    async def write(self, writes):
        if writes[0][0].table == "coil":
            self.coil_writes.append([raw for _, raw in writes])
            if self.holds:
                self.waiting.set()
                await self.scanning.wait()
        elif self.holds:
            raise SilenceError("no answer")

    async def close(self):
        pass


def test_pulses_do_not_go_on_after_a_stop_that_failed_to_get_through(tmp_path, clock):
    rig = wired(tmp_path, plc=with_coils(device("modbus_tcp")))
    duties = rig.nominal_outputs | {"distillate": 0.1, "side1": 0.2}

    async def scenario():
        session = HeldEdge()
        driver = DeviceDriver(rig, "plc", session, clock)
        await driver.write(duties)
        session.holds = True
        clock.sleep(0.6)
        await session.waiting.wait()
        session.scanning.set()
        await driver.write(rig.safe_outputs)
        session.coil_writes.clear()
        clock.sleep(0.6)
        await asyncio.sleep(0.05)
        await driver.close()
        return session.coil_writes

    assert {state for states in asyncio.run(scenario()) for state in states} == {False}


class StalledPort:
    """A serial adapter and its unit. While stalled, frames wait in the system's buffer."""

    def __init__(self):
        self.stalled, self.buffered, self.values = False, [], []
        self.received, self.overdue = b"", b""
        self.withholds_reply = self.loses_frame = False

    @property
    def in_waiting(self):
        return len(self.received)

    def write(self, frame):
        self.buffered.append(frame)
        self.received, self.overdue = self.received + self.overdue, b""
        if self.loses_frame:
            self.loses_frame, self.buffered = False, []
        if not self.stalled:
            self.drain()

    def drain(self):
        while self.buffered:
            frame = self.buffered.pop(0)
            if frame[1] == 16:
                self.values.append(struct.unpack(">f", frame[7:11])[0])
                reply = frame[:6]
            else:
                reply = frame[:2] + bytes([2 * frame[5]]) + bytes(2 * frame[5])
            reply += FramerRTU.compute_CRC(reply).to_bytes(2)
            if self.withholds_reply:
                self.withholds_reply, self.overdue = False, reply
            else:
                self.received += reply

    def read(self, size):
        data, self.received = self.received[:size], self.received[size:]
        return data

    def reset_input_buffer(self):
        self.received = b""

    def reset_output_buffer(self):
        self.buffered.clear()

    close = drain


@pytest.fixture
def serial_unit(monkeypatch):
    port, settings = StalledPort(), ModbusRtuDevice(**device("modbus_rtu", timeout_s=0.05))
    monkeypatch.setattr(SerialLine, "_open", lambda _: port)
    session = ModbusSession(settings, SerialLine("bus", settings))
    heater = Point(table="holding", address=0, type="float32")
    with closing(EventLoopThread("test")) as background:
        yield port, lambda value: background.run(session.write([(heater, value)]))


def test_a_frame_that_a_serial_port_has_not_sent_in_time_is_discarded(serial_unit):
    port, write = serial_unit
    port.stalled = True
    with pytest.raises(LinkError):
        write(3.0)
    port.drain()
    assert port.values == []


def test_the_late_echo_of_an_old_write_does_not_confirm_a_stop_that_was_lost(serial_unit):
    port, write = serial_unit
    port.withholds_reply = True
    with pytest.raises(SilenceError):
        write(3.0)
    port.loses_frame = True
    write(0.0)
    assert port.values == [3.0, 0.0]
