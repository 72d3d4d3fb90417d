"""Funnels that kaibel pulses itself."""

import asyncio
import selectors

import pytest

from kaibel.drivers.device import DeviceDriver
from kaibel.plant.clock import SystemClock, VirtualClock
from kaibel.plant.rig import override_rig
from tests.drivers.pwm.test_modulator import delivered
from tests.drivers.wiring import FUNNELS, device, on_bench, scan, wired, with_coils
from tests.support import wait_until

WAIVED = {"safety.waived.watchdog": "the scan is slow, so that one write lasts"}


class Link:
    """A session whose every request takes `delay_s`, on an event loop that skips its waits."""

    def __init__(self, rig, delay_s, connections=2):
        self.clock, self.delay_s = VirtualClock(), delay_s
        self.tags = {(c.table, c.address): tag for tag, c in rig.devices["plc"].channels.items()}
        self.held, self.edges = dict(rig.safe_outputs), {tag: [] for tag in rig.actuators}
        self.last_write_s, self.room = None, asyncio.Semaphore(connections)
        self.driver = DeviceDriver(rig, "plc", self, self.clock)

    async def read(self, points):
        async with self.room:
            await asyncio.sleep(self.delay_s)
        return dict.fromkeys(points, int(self.clock.monotonic() * 10))

    async def write(self, writes):
        async with self.room:
            await self.apply(writes)

    async def apply(self, writes):
        await asyncio.sleep(self.delay_s / 2)
        self.last_write_s = self.clock.monotonic()
        for point, raw in writes:
            if (tag := self.tags.get((point.table, point.address))) and raw != self.held[tag]:
                self.held[tag] = raw
                self.edges[tag].append(self.last_write_s)
        await asyncio.sleep(self.delay_s / 2)

    async def close(self):
        pass

    async def scans(self, count, outputs):
        for _ in range(count):
            due = self.clock.monotonic() + 1.0
            await self.driver.read()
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


@pytest.fixture
def rig(tmp_path):
    return wired(tmp_path, plc=with_coils(device("modbus_tcp", watchdog={"style": "any_write"})))


@pytest.mark.parametrize(("delay_s", "connections"), [(0.002, 1), (0.04, 1), (0.15, 2)])
@pytest.mark.parametrize(
    "duties", [(0.3013, 0.08152, 0.12518, 0.14855), (0.05, 0.5, 0.51, 0.95)], ids=str
)
def test_four_funnels_that_share_a_slow_link_with_the_scan_get_their_duty(
    rig, delay_s, connections, duties
):
    link, outputs = Link(rig, delay_s, connections), dict(zip(FUNNELS, duties, strict=True))
    link.run(link.scans(160, outputs | {"heater": 1.0}))
    first_s = link.edges["side2"][0]
    for tag, duty in outputs.items():
        for start_s in (first_s + 5.0 * cycle for cycle in range(10)):
            given = delivered(link.edges[tag], start_s, start_s + 100)
            assert given == pytest.approx(duty, abs=0.002), (tag, start_s)
    assert len(link.edges["heater"]) == 1


def test_a_hung_scan_ends_pulsing_and_an_any_write_watchdog_s_outputs_within_two_scans(rig):
    link = Link(rig, 0.002)

    async def hang():
        await link.scans(6, rig.nominal_outputs | {"side1": 0.9})
        await asyncio.sleep(60)
        assert link.held == rig.safe_outputs
        assert link.last_write_s == pytest.approx(5 + 2, abs=0.05)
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
