"""Funnels that kaibel pulses itself."""

import asyncio
import selectors
from itertools import pairwise

import pytest
from pymodbus.pdu import DecodePDU

from kaibel.drivers.device import DeviceDriver
from kaibel.drivers.modbus.line import SharedLine
from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.session import SilenceError, UnreachableError
from kaibel.plant.clock import SystemClock, VirtualClock
from kaibel.plant.rig import override_rig
from kaibel.sim.servers.behaviours import USUAL, Behaviours
from kaibel.sim.servers.modbus import Unit
from kaibel.sim.servers.terminals import Terminals
from tests.drivers.pwm.test_modulator import delivered
from tests.drivers.wiring import FUNNELS, Bench, device, on_bench, scan, wired, with_coils
from tests.support import wait_until

WAIVED = {"safety.waived.watchdog": "the scan is slow, so that one write lasts"}
NOMINAL = (0.3013, 0.08152, 0.12518, 0.14855)
DECODER = DecodePDU(is_server=False)


class Link(SharedLine):
    """The simulated device at the end of a line, on an event loop that skips its waits.

    Every request takes `delay_s`. One that is sent during the `blip` gets no answer, or else a
    refused connection.
    """

    adaptations = send = _receive = None

    def __init__(self, rig, delay_s, behaviours=USUAL):
        super().__init__()
        self.clock, self.delay_s = VirtualClock(), delay_s
        self.blip, self.is_refused = (0, 0), False
        self.bench, plc = Bench(rig, self.clock), rig.devices["plc"]
        self.held = self.bench.held
        self.unit = Unit(Terminals(rig, "plc", self.bench, behaviours), plc)
        self.driver = DeviceDriver(rig, "plc", ModbusSession(plc, self), self.clock)
        self.down, self.late_s = [], 0.0

    def edges(self, tag):
        sets = [(0.0, 0.0), *((at, value) for at, t, value in self.bench.sets if t == tag)]
        return [at for (_, old), (at, new) in pairwise(sets) if new != old]

    async def _exchange(self, request, timeout_s):
        if self.blip[0] <= self.clock.monotonic() < self.blip[1]:
            if self.is_refused:
                raise UnreachableError("refused")
            await asyncio.sleep(timeout_s)
            raise SilenceError("no answer")
        await asyncio.sleep(self.delay_s / 2)
        reply = await self.unit.answer(bytes([request.function_code]) + request.x_encode())
        await asyncio.sleep(self.delay_s / 2)
        return DECODER.decode(bytes([reply.function_code]) + reply.x_encode())

    async def close(self):
        pass

    async def scans(self, count, outputs):
        due = self.clock.monotonic()
        for _ in range(count):
            self.late_s = max(self.late_s, self.clock.monotonic() - due)
            due += 1.0
            await self.driver.read()
            self.down.append(not self.driver.link.up)
            await self.driver.write(outputs)
            await asyncio.sleep(due - self.clock.monotonic())

    def run(self, job):
        clock = self.clock

        class Selector(selectors.SelectSelector):
            def select(self, timeout=None):
                clock.sleep(timeout)
                return []

        class Loop(asyncio.SelectorEventLoop):
            time = staticmethod(clock.monotonic)

        with asyncio.Runner(loop_factory=lambda: Loop(Selector())) as runner:
            runner.run(job)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    table = with_coils(device("modbus_tcp", watchdog={"style": "any_write"}, timeout_s=0.4))
    return wired(tmp_path_factory.mktemp("rig"), plc=table)


def worst_duty_error(link, duties, scans=150):
    outputs = dict(zip(FUNNELS, duties, strict=True))
    link.run(link.scans(scans, outputs | {"heater": 1.0}))
    first_s = link.edges("side2")[0]
    return max(
        abs(delivered(edges, start_s, start_s + 100) - duty)
        for tag, duty in outputs.items()
        for edges in [link.edges(tag)]
        for start_s in (first_s + 5.0 * cycle for cycle in range(scans // 5 - 21))
    )


@pytest.mark.parametrize("delay_s", [0.04, 0.15])
@pytest.mark.parametrize("duties", [NOMINAL, (0.05, 0.5, 0.51, 0.95)], ids=str)
def test_four_funnels_that_share_a_slow_link_with_the_scan_get_their_duty(rig, delay_s, duties):
    link = Link(rig, delay_s)
    assert worst_duty_error(link, duties) < 0.002
    assert len(link.edges("heater")) == 1
    assert (link.driver.link.doubts, link.late_s < 1) == ((), True)


def test_a_device_that_takes_one_coil_at_a_time_gets_the_duty(rig):
    link = Link(rig, 0.04, Behaviours(write_functions=(5, 16)))
    assert worst_duty_error(link, NOMINAL, 120) < 0.002


def test_on_a_busy_link_a_coil_that_is_being_pulsed_needs_no_refreshing(rig):
    link = Link(rig, 0.15, Behaviours(write_functions=(5, 16)))
    link.run(link.scans(30, dict(zip(FUNNELS, NOMINAL, strict=True))))
    for tag in FUNNELS:
        writes = [at for at, name, _ in link.bench.sets if name == tag and at > 5]
        assert writes == [at for at in link.edges(tag) if at > 5]


@pytest.mark.parametrize("is_refused", [False, True])
@pytest.mark.parametrize("start_s", [4.7, 4.999, 5.003, 5.3, 5.6, 5.99])
def test_a_blip_neither_counts_as_a_lost_link_nor_holds_a_coil_nor_loses_duty(
    rig, start_s, is_refused
):
    link = Link(rig, 0.002)
    link.blip, link.is_refused = (start_s, start_s + 0.9), is_refused
    link.run(link.scans(26, dict(zip(FUNNELS, NOMINAL, strict=True)) | {"heater": 1.0}))
    assert (True, True) not in pairwise(link.down)
    assert max(later - at for at, later in pairwise(link.bench.feeds)) < 2.5
    assert link.driver.link.doubts == ()
    for tag, duty in zip(FUNNELS, NOMINAL, strict=True):
        edges = link.edges(tag)
        assert delivered(edges, 0, 25) == pytest.approx(duty, abs=0.002)
        for on_s, off_s in zip(edges[::2], edges[1::2], strict=False):
            assert off_s < max(on_s + 5 * duty + 0.01, link.blip[1] + 0.46) or on_s > 10


def test_a_coil_that_stays_off_is_noticed_although_no_scan_falls_in_its_pulse(rig):
    link = Link(rig, 0.002, Behaviours(ignores_writes=("distillate",)))
    link.run(link.scans(12, rig.nominal_outputs))
    assert [doubt[:2] for doubt in link.driver.link.doubts] == [("distillate", "ignored")]


def test_a_hung_scan_ends_pulsing_and_an_any_write_watchdog_s_outputs_within_two_scans(rig):
    link = Link(rig, 0.002)

    async def hang():
        await link.scans(6, rig.nominal_outputs | {"side1": 0.9})
        await asyncio.sleep(60)
        assert link.held == rig.safe_outputs
        assert link.bench.sets[-1][0] == pytest.approx(5 + 2, abs=0.05)
        await link.scans(1, rig.nominal_outputs | {"side1": 0.9})
        assert link.held["side1"]

    link.run(hang())


def test_zero_and_closing_de_energise_at_once_over_a_socket(rig, clock):
    outputs = rig.nominal_outputs | dict.fromkeys(FUNNELS, 0.9)
    with on_bench(rig, clock) as (bench, driver):
        scan(driver, clock, outputs)
        assert [bench.held[tag] for tag in FUNNELS] == [1, 1, 1, 1]
        driver.write(outputs | {"side1": 0.0})
        assert [bench.held[tag] for tag in FUNNELS] == [1, 1, 0, 1]
        assert [driver.read_back()[tag].value for tag in FUNNELS] == [0.9, 0.9, 0, 0.9]
    assert [bench.held[tag] for tag in FUNNELS] == [0, 0, 0, 0]
    assert bench.held["heater"] > 0


def test_edges_fall_between_scans_in_real_time(rig):
    rig = override_rig(rig, {"control.scan_s": 10.0, "devices.plc.watchdog": None, **WAIVED})
    with on_bench(rig, SystemClock()) as (bench, driver):
        driver.write(rig.nominal_outputs | {"side1": 1.0})
        wait_until(lambda: not bench.held["distillate"])
        assert bench.held["side1"]
    assert [value for _, tag, value in bench.sets if tag == "distillate"][:2] == [1, 0]
