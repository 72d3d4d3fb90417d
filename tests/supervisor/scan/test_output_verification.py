from contextlib import ExitStack, closing

import pytest

from kaibel.drivers.field import open_driver
from kaibel.plant.readings import Quality
from kaibel.plant.rig import override_rig
from kaibel.sim.servers import serve
from kaibel.supervisor.commands import ResetTrip, SetMode, SetOutput
from kaibel.testing import Bench
from tests.support import free_port


@pytest.fixture
def behaving(rig):
    """Gives a running column, whose device is reached over Modbus and has these behaviours."""
    with ExitStack() as stack:

        def start(*behaviours):
            def connect(simulated):
                stack.enter_context(serve(simulated.rig, simulated, behaviours=behaviours))
                return stack.enter_context(closing(open_driver(simulated.rig, simulated.clock)))

            patient = {"devices.plc.port": free_port(), "devices.plc.timeout_s": 5.0}
            return Bench(override_rig(rig, patient), connect=connect, estimate=False)

        yield start


def alarms(bench):
    return {alarm.name: alarm.priority for alarm in bench.snapshot.alarms}


def test_an_ignored_heater_goes_bad_and_trips_and_the_watchdog_switches_it_off(behaving):
    bench = behaving("ignores_writes=heater")
    bench.do(SetOutput("heater", 1.0))
    bench.run(4)
    assert alarms(bench) == {"output_ignored.heater": "critical"}
    assert "holds 2.7, not 1" in bench.snapshot.alarms[0].message
    assert bench.snapshot.tags["heater"].quality is Quality.BAD
    assert not bench.do(ResetTrip()).accepted
    bench.run(5)
    assert bench.simulated.truth().outputs["heater"] == 0
    assert bench.do(ResetTrip()).accepted


def test_an_ignored_funnel_alarms_and_a_limited_or_unreadable_output_is_named(behaving):
    bench = behaving("ignores_writes=side1", "clamps=0.92", "write_only=feed")
    bench.do(SetMode("side1", "manual"))
    bench.do(SetOutput("side1", 0.6))
    bench.do(SetOutput("heater", 3.0))
    bench.run(5)
    tags = bench.snapshot.tags
    assert alarms(bench) == {"output_ignored.side1": "high", "output_limited.heater": "low"}
    assert (tags["side1"].quality, tags["heater"].quality) == (Quality.BAD, Quality.UNCERTAIN)
    assert tags["heater"].value == pytest.approx(2.76)
    assert (tags["feed"].quality, tags["feed"].reason[:12]) == (Quality.GOOD, "not verified")
    assert bench.snapshot.plant_state == "producing"
