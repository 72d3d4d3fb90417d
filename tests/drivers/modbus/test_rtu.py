import os
import select
import struct
import threading
from contextlib import closing, contextmanager

import pytest
from pymodbus.framer import FramerRTU

from kaibel.drivers.event_loop import EventLoopThread
from kaibel.drivers.field import open_driver
from kaibel.drivers.modbus.rtu import SerialLine
from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.session import SilenceError
from kaibel.plant.readings import Quality
from kaibel.plant.rig.schema.io_map import ModbusRtuDevice
from kaibel.plant.rig.schema.io_points import Point
from kaibel.sim.servers import serve
from tests.drivers.wiring import (
    Bench,
    device,
    on_bench,
    posix_only,
    scan,
    scan_until_up,
    spread,
    wired,
)

pytestmark = posix_only


def reply_to(request):
    """Every register holds its own address."""
    unit, function, address, count = struct.unpack(">BBHH", request[:6])
    frame = struct.pack(
        f">BBB{count}H", unit, function, 2 * count, *range(address, address + count)
    )
    return frame + FramerRTU.compute_CRC(frame).to_bytes(2)


@contextmanager
def scripted_unit(script):
    """Gives a function that reads one register from a unit which answers by `script(request)`."""
    ours, theirs = os.openpty()
    done = threading.Event()

    def answer():
        while not done.is_set():
            if select.select([ours], [], [], 0.02)[0]:
                os.write(ours, script(os.read(ours, 8)))

    settings = ModbusRtuDevice(**device("modbus_rtu", timeout_s=0.25))
    session = ModbusSession(settings, SerialLine(os.ttyname(theirs), settings))
    unit = threading.Thread(target=answer)
    unit.start()
    with closing(EventLoopThread("test")) as background:

        def read(address, kind="uint16"):
            point = Point(table="input", address=address, type=kind)
            return background.run(session.read({"tag": point}))["tag"]

        try:
            yield read
        finally:
            background.run(session.close())
            done.set()
            unit.join()
            os.close(ours)
            os.close(theirs)


@pytest.mark.parametrize("missed", [1, 2])
def test_a_late_reply_of_the_same_size_never_lands_on_another_tag(missed):
    requests, owed = [], []

    def answer_late(request):
        requests.append(request)
        owed.append(reply_to(request))
        if len(requests) <= missed:
            return b""
        replies, owed[:] = b"".join(owed), []
        return replies

    with scripted_unit(answer_late) as read:
        for _ in range(missed):
            with pytest.raises(SilenceError):
                read(11)
        assert [read(22), read(33), read(11)] == [22, 33, 11]


def test_noise_around_a_reply_is_skipped_and_a_broken_reply_is_not_believed():
    def noisy(request):
        reply = reply_to(request)
        return reply[:4] + b"\x55" + reply[5:] if request[3] == 9 else b"\0\1\4\2" + reply + b"\xff"

    with scripted_unit(noisy) as read:
        assert read(7) == 7
        with pytest.raises(SilenceError, match="noise"):
            read(9)
        assert read(8) == 8


def test_a_unit_that_ignores_long_reads_recovers_from_a_lost_reply():
    requests = []

    def answer(request):
        requests.append(request)
        return reply_to(request) if request[5] <= 2 and len(requests) != 3 else b""

    with scripted_unit(answer) as read:
        assert [read(1), read(0, "uint32")] == [1, 1]
        with pytest.raises(SilenceError):
            read(5)
        assert read(6) == 6


def test_a_dead_unit_does_not_starve_the_others_on_its_bus(rig, tmp_path, clock):
    devices = spread(rig, "modbus_rtu", "modbus_rtu", "modbus_rtu")
    rig = wired(tmp_path, {"devices.d1.timeout_s": 0.05}, **devices)
    with on_bench(rig, clock) as (bench, driver):
        bench.faults["d1"] = "link_down"
        for _ in range(12):
            readings = scan(driver, clock, rig.nominal_outputs)
            assert [link.up for link in driver.links().values()] == [False, True, True]
            assert readings["T06"].good_value == pytest.approx(bench.values["T06"], abs=0.006)
    assert len(bench.feeds) == 2 * 12


def test_an_adapter_that_is_unplugged_and_plugged_in_again_is_picked_up(
    tmp_path, clock, monkeypatch
):
    monkeypatch.setattr("kaibel.drivers.modbus.requests.LONGEST_RECONNECT_S", 0.01)
    rig = wired(tmp_path, plc=device("modbus_rtu"))
    with closing(open_driver(rig, clock)) as driver:
        for _ in range(3):
            assert scan(driver, clock, rig.safe_outputs)["T02"].quality is not Quality.GOOD
            assert "cannot use" in driver.links()["plc"].reason
            with serve(rig, Bench(rig, clock)):
                scan_until_up(driver, clock, rig.safe_outputs)


def test_a_port_in_use_is_not_shared(tmp_path, clock):
    rig = wired(tmp_path, plc=device("modbus_rtu"))
    with on_bench(rig, clock) as (_, first), closing(open_driver(rig, clock)) as second:
        first.read()
        second.read()
        assert "another program has it open" in second.links()["plc"].reason
