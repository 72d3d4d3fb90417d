from contextlib import ExitStack, closing

import pytest

from kaibel.drivers.field import open_driver
from kaibel.plant.readings import Quality
from kaibel.plant.rig import override_rig
from kaibel.plant.tags import tags_of
from kaibel.sim.servers import serve
from kaibel.supervisor.commands import ResetTrip, SetMode, SetOutput, SetSetpoint, Stop
from kaibel.supervisor.commands.external_controller import Drive, TakeOver
from kaibel.supervisor.commands.late_commands import Origin
from kaibel.testing import Bench
from kaibel.testing.bench import ENGINEER
from tests.own_devices import own_rig, rig_without
from tests.support import free_port

SAFE = {"EH-201": 0.0, "FV-301": 100.0, "TC-302": 15.0, "XV-501": 1.0, "XV-502": 0.0}
NOMINAL = {"EH-201": 200.0, "FV-301": 60.0, "TC-302": -5.0, "XV-501": 0.0, "XV-502": 0.0}


@pytest.fixture
def bench():
    return Bench(own_rig(), estimate=False)


@pytest.fixture
def wired():
    with ExitStack() as stack:

        def connect(simulated):
            stack.enter_context(serve(simulated.rig, simulated))
            return stack.enter_context(closing(open_driver(simulated.rig, simulated.clock)))

        patient = {"devices.plc.port": free_port(), "devices.plc.timeout_s": 1.0}
        yield Bench(override_rig(own_rig(), patient), estimate=False, connect=connect)


def applied(bench):
    outputs = bench.simulated.truth().outputs
    return {tag: outputs[tag] for tag in SAFE}


def trips(bench):
    return [each.name for each in bench.snapshot.interlocks if each.trip]


def test_a_loop_reaches_its_setpoint_and_every_tag_is_published(bench):
    assert bench.snapshot.tags["FY-401"].quality is Quality.UNCERTAIN
    assert bench.do(SetOutput("EH-201", 100.0)).refusal == "conflict"
    assert bench.do(SetSetpoint("EH-201", 95.0)).refusal == "invalid"
    assert bench.do(SetSetpoint("EH-201", 70.0)).accepted
    bench.run(100)
    tags = bench.snapshot.tags
    assert tags.keys() == tags_of(bench.rig).keys()
    assert tags["TI-201"].good_value == pytest.approx(70, abs=0.1)
    assert tags["watts"].good_value == 2700 + tags["EH-201"].value == pytest.approx(2950, abs=1)
    assert tags["FY-401"].good_value == pytest.approx(0.75 / 4 * 32.04, rel=0.1)
    assert not bench.snapshot.alarms
    bench.do(SetOutput("heater", 2.9))
    assert [alarm.name for alarm in bench.snapshot.alarms] == ["much_heat"]


@pytest.mark.parametrize("connection", ["bench", "wired"])
@pytest.mark.parametrize("cause", ["stop", "trip", "shutdown", "watchdog"])
def test_each_output_takes_its_safe_value(request, connection, cause):
    bench = request.getfixturevalue(connection)
    bench.do(SetOutput("XV-502", 1.0))
    assert applied(bench) == pytest.approx(NOMINAL | {"XV-502": 1.0}, abs=1)
    assert applied(bench)["XV-502"] == 1 - applied(bench)["XV-501"] == 1
    if cause == "stop":
        bench.do(Stop())
    elif cause == "trip":
        bench.simulated.inject("estop")
        bench.scan()
    elif cause == "shutdown":
        assert bench.supervisor.shut_down() == []
    else:
        bench.clock.sleep(3)
    assert applied(bench) == pytest.approx(SAFE)


def test_a_trip_on_a_computed_tag_forbids_all_but_the_safe_value_and_what_it_allows(bench):
    bench.do(SetOutput("FV-301", 10.0))
    bench.run(2)
    assert trips(bench) == ["water_low"]
    assert bench.do(SetOutput("TC-302", 0.0)).refusal == "conflict"
    assert bench.do(SetOutput("XV-501", 0.0)).refusal == "conflict"
    assert bench.do(SetMode("EH-201", "auto")).refusal == "conflict"
    assert bench.do(SetOutput("TC-302", 15.0)).accepted
    assert bench.do(SetOutput("FV-301", 50.0)).accepted
    assert applied(bench) == SAFE | {"FV-301": 50.0}
    assert bench.do(ResetTrip()).accepted


def test_neither_a_late_zero_nor_one_in_the_scan_of_a_stop_leaves_the_safe_state(bench):
    sent = Origin(bench.supervisor.late_commands.now_s() - 1e-3)
    together = bench.supervisor.submit(SetOutput("FV-301", 0.0), ENGINEER)
    bench.do(Stop())
    late = bench.supervisor.submit(SetOutput("XV-501", 0.0), ENGINEER, sent)
    bench.scan()
    assert together.result(0).refusal == late.result(0).refusal == "conflict"
    assert applied(bench) == SAFE


def test_values_outside_an_outputs_range_are_refused(bench):
    for tag, value in [("XV-502", 0.5), ("TC-302", -11.0), ("FV-301", float("nan"))]:
        assert bench.do(SetOutput(tag, value)).refusal == "invalid"


def test_a_silent_controller_keeps_only_its_moves_towards_the_safe_value(bench):
    outputs = ("FV-301", "TC-302")
    assert bench.do(TakeOver("me", outputs, 3.0)).accepted
    assert bench.do(Drive("me", outputs, (40.0, 5.0))).accepted
    bench.run(5)
    assert applied(bench)["FV-301"] == 60
    assert applied(bench)["TC-302"] == 5


def test_a_loop_with_no_sensor_holds_and_then_goes_safe(bench):
    bench.simulated.inject("open_wire", "TI-201")
    bench.run(25)
    assert applied(bench)["EH-201"] == pytest.approx(200, abs=1)
    bench.run(10)
    assert applied(bench)["EH-201"] == 0
    assert "loop_holding.EH-201" in [alarm.name for alarm in bench.snapshot.alarms]
    assert not trips(bench)


def test_a_computed_tag_inherits_quality_and_forgets_doubtful_values():
    changes = {"computed.smooth": {"expression": "lag(T26, 5)"}}
    changes["computed.per_feed"] = {"expression": "watts / feed"}
    bench = Bench(override_rig(own_rig(), changes), estimate=False)
    before = bench.snapshot.tags["smooth"].good_value
    bench.simulated.inject("spike", "T26")
    bench.scan()
    assert bench.snapshot.tags["TD-101"][2:] == (Quality.UNCERTAIN, "T26 is uncertain: a spike")
    bench.scan()
    assert bench.snapshot.tags["smooth"].good_value == pytest.approx(before, abs=0.1)
    bench.do(SetOutput("feed", 0.0))
    assert bench.snapshot.tags["per_feed"][2:] == (Quality.BAD, "division by zero")
    assert not trips(bench)
    bench.simulated.inject("open_wire", "T26")
    bench.run(2)
    assert trips(bench) == ["sensor_lost.TD-101"]


def test_a_sensor_that_is_a_little_off_does_not_trip_through_a_computed_tag(bench):
    bench.run(100)
    bench.simulated.inject("offset", "T26", size=5.0)
    bench.run(60)
    assert bench.snapshot.tags["TD-101"].quality is Quality.UNCERTAIN
    assert not trips(bench)


def test_a_loop_whose_sensor_has_no_expression_is_simulated_from_its_tuning():
    bench = Bench(override_rig(own_rig(), {"simulated.TI-201": None}), estimate=False)
    bench.do(SetSetpoint("EH-201", 65.0))
    bench.run(200)
    assert bench.snapshot.tags["TI-201"].good_value == pytest.approx(65, abs=0.1)


def test_a_rig_with_none_of_the_optional_instruments_runs():
    bench = Bench(
        rig_without("bottoms", "level", "pressure", "cooling_ok", "estop"), estimate=False
    )
    bench.run(200)
    assert bench.snapshot.plant_state == "producing"
    assert not bench.snapshot.alarms
    assert bench.simulated.truth().purity["D"] > 0.97
    assert bench.simulated.truth().level_percent == pytest.approx(50, abs=0.5)
