from contextlib import ExitStack, closing

import pytest

from kaibel.drivers.field import open_driver
from kaibel.plant.rig import override_rig
from kaibel.sim.servers import serve
from kaibel.supervisor.commands import ResetTrip, SetOutput, SetSetpoint
from kaibel.testing import Bench
from tests.drivers.wiring import modbus_tap
from tests.support import free_port


@pytest.fixture
def wired(rig):
    """A bench whose supervisor reaches the simulator through a Modbus TCP socket."""
    with ExitStack() as stack:

        def connect(simulated):
            stack.enter_context(serve(simulated.rig, simulated))
            return stack.enter_context(closing(open_driver(simulated.rig, simulated.clock)))

        patient = {"devices.plc.port": free_port(), "devices.plc.timeout_s": 1.0}
        yield Bench(override_rig(rig, patient), connect=connect)


def test_a_closed_loop_run_agrees_with_the_same_run_in_process(rig, wired):
    direct = Bench(rig)
    for bench in (direct, wired):
        bench.do(SetOutput("feed", 0.825))
        bench.do(SetSetpoint("side1", 89.0))
        bench.simulated.upset(feed_composition=[0.2, 0.25, 0.25, 0.3])
    for _ in range(10):
        direct.run(90)
        wired.run(90)
        truth = direct.simulated.truth()
        assert wired.simulated.truth().purity == pytest.approx(truth.purity, abs=1e-4)
        for tag, tolerance in {
            "T45": 0.03,
            "side1": 1e-3,
            "purity_S1": 5e-4,
            "level": 0.03,
        }.items():
            expected = pytest.approx(direct.snapshot.tags[tag].value, abs=tolerance)
            assert wired.snapshot.tags[tag].good_value == expected
    assert wired.snapshot.links["plc"].round_trip_s > 0


def test_one_lost_exchange_is_forgiven(wired):
    wired.simulated.inject("link_down", duration_s=1)
    wired.run(10)
    assert wired.snapshot.links["plc"].failures > 0
    assert wired.snapshot.plant_state == "producing"
    assert wired.simulated.truth().outputs["heater"] == 2.7


@pytest.mark.parametrize("fault", ["link_down", "program_stopped"])
def test_a_lost_device_trips_and_its_outputs_stay_off_when_it_returns(wired, fault):
    wired.run(2)
    wired.simulated.inject(fault, duration_s=6)
    wired.run(5)
    assert [alarm.name for alarm in wired.snapshot.alarms] == ["link_lost.plc"]
    for _ in range(10):
        assert wired.simulated.truth().outputs["heater"] == 0
        wired.run(1)
    assert wired.do(ResetTrip()).accepted
    wired.run(3)
    assert wired.snapshot.plant_state == "stopping"


def test_a_stall_inside_a_write_trips_and_the_heater_stays_off(rig):
    rig = override_rig(rig, {"devices.plc.port": free_port(), "devices.plc.timeout_s": 1.0})
    stalls_s = []
    with ExitStack() as stack:

        def connect(simulated):
            def stall_in_a_write(request, reply):
                if stalls_s and request[7] == 16:
                    simulated.clock.sleep(stalls_s.pop())
                    return None
                return reply

            stack.enter_context(serve(rig, simulated))
            port = stack.enter_context(modbus_tap(rig.devices["plc"].port, stall_in_a_write))
            tapped = override_rig(rig, {"devices.plc.port": port})
            return stack.enter_context(closing(open_driver(tapped, simulated.clock)))

        bench = Bench(rig, connect=connect, estimate=False)
        bench.run(3)
        stalls_s.append(30)
        bench.run(40)
        assert bench.snapshot.plant_state == "tripped"
        assert bench.simulated.truth().outputs["heater"] == 0
