import pytest

from kaibel.drivers.protocol import Link
from kaibel.plant.readings import Quality
from kaibel.plant.rig import override_rig
from kaibel.sim.driver import InProcessDriver
from kaibel.supervisor.commands import AcknowledgeAlarm, ResetTrip, SetMode, SetOutput
from kaibel.testing import Bench


@pytest.fixture
def bench(rig):
    return Bench(rig, estimate=False)


def trips(bench):
    tripped = [state for state in bench.snapshot.interlocks if state.trip]
    return [state.name for state in sorted(tripped, key=lambda state: not state.first)]


def is_off(bench):
    return set(bench.simulated.truth().outputs.values()) == {0}


@pytest.mark.parametrize(
    ("fault", "size", "cause"),
    [
        (("estop",), None, "emergency_stop"),
        (("cooling_lost",), None, "cooling_lost"),
        (("overheat",), None, "over_temperature"),
        (("offset", "level"), -40, "low_level"),
        (("offset", "level"), 45, "high_level"),
        (("open_wire", "level"), None, "sensor_lost.level"),
        (("out_of_range", "T65"), None, "sensor_lost.T65"),
        (("link_down",), None, "link_lost.plc"),
        (("program_stopped",), None, "link_lost.plc"),
    ],
)
def test_a_trip_acts_in_two_scans_latches_and_resets_only_once_its_cause_has_gone(
    bench, fault, size, cause
):
    bench.simulated.inject(*fault, size=size)
    bench.run(2)
    assert trips(bench) == [cause]
    assert [(a.name, a.priority) for a in bench.snapshot.alarms] == [(cause, "critical")]
    assert bench.snapshot.tags["heater"].value == 0
    bench.clock.sleep(0.5)  # a device that cannot be reached is left to its watchdog
    assert is_off(bench)

    assert "has not gone" in bench.do(ResetTrip()).message
    bench.simulated.clear()
    bench.run(30)
    assert (bench.snapshot.plant_state, trips(bench)) == ("tripped", [cause])
    assert bench.do(SetOutput("heater", 1.0)).refusal == "conflict"
    assert bench.do(SetMode("side1", "auto")).refusal == "conflict"

    assert bench.do(ResetTrip()).accepted
    bench.run(5)
    assert is_off(bench)
    assert {loop.mode for loop in bench.snapshot.loops.values()} == {"manual"}
    assert bench.do(SetOutput("heater", 1.0)).accepted
    assert bench.simulated.truth().outputs["heater"] == 1.0


def test_the_first_cause_is_kept_when_others_follow(bench):
    for fault in ("overheat", "cooling_lost", "estop"):
        bench.simulated.inject(fault)
        bench.run(3)
    assert trips(bench)[0] == "over_temperature"
    events = [event.target for event in bench.events if event.kind == "trip"]
    assert events == ["over_temperature", "cooling_lost", "emergency_stop"]


def test_a_command_in_the_very_scan_of_a_trip_does_not_get_through(bench):
    bench.simulated.inject("estop")
    bench.do(SetOutput("heater", 3.0))
    assert is_off(bench)


def test_a_leak_trips_and_a_person_may_refill_but_not_heat(bench):
    bench.simulated.inject("leak", duration_s=65)
    bench.run(70)
    assert trips(bench) == ["low_level"]
    assert bench.do(SetOutput("bottoms", 1.0)).refusal == "conflict"
    assert bench.do(SetOutput("feed", 2.0)).accepted
    bench.run(240)
    assert bench.simulated.truth().outputs["heater"] == 0
    assert bench.do(ResetTrip()).accepted


def test_a_second_trip_takes_back_what_the_first_allowed(bench):
    bench.simulated.inject("offset", "level", size=-40)
    bench.run(2)
    assert bench.do(SetOutput("feed", 2.0)).accepted
    bench.simulated.inject("estop")
    bench.run(1)
    assert is_off(bench)
    assert bench.do(SetOutput("feed", 2.0)).refusal == "conflict"


def test_a_trip_cannot_be_reset_while_its_input_cannot_be_read(bench):
    bench.simulated.inject("overheat", duration_s=5)
    bench.run(3)
    bench.simulated.inject("open_wire", "T65")
    bench.run(10)
    assert not bench.do(ResetTrip()).accepted


@pytest.mark.parametrize("fault", [("spike", "T65"), ("link_down",), ("open_wire", "level")])
def test_one_bad_scan_does_not_end_a_run(bench, fault):
    bench.simulated.inject(*fault, duration_s=1)
    bench.run(10)
    assert (trips(bench), bench.snapshot.alarms) == ([], ())
    assert bench.simulated.truth().outputs["heater"] == 2.7


@pytest.mark.parametrize(
    ("failing", "expected"),
    [
        ({("write", 3), ("read", 5)}, []),
        ({("write", 3), ("write", 4)}, ["link_lost.plc"]),
        ({("read", 3), ("read", 4)}, ["link_lost.plc"]),
    ],
)
def test_two_lost_replies_trip_only_if_no_good_scan_lies_between_them(rig, failing, expected):
    class Lossy(InProcessDriver):
        scan, has_written = 0, True

        def read(self):
            self.scan += 1
            return super().read()

        def write(self, outputs):
            self.has_written = ("write", self.scan) not in failing
            super().write(outputs)

        def links(self):
            return {"plc": Link(self.has_written and ("read", self.scan) not in failing)}

    bench = Bench(rig, estimate=False, connect=Lossy)
    bench.run(10)
    assert trips(bench)[:1] == expected


def test_a_lost_link_is_one_alarm_and_everything_behind_it_is_stale(rig):
    bench = Bench(rig)
    bench.run(10)
    bench.simulated.inject("link_down")
    bench.run(1)
    assert bench.snapshot.tags["purity_D"].quality is Quality.STALE
    bench.run(300)
    assert [alarm.name for alarm in bench.snapshot.alarms] == ["link_lost.plc"]
    good = {tag for tag, reading in bench.snapshot.tags.items() if reading.quality is Quality.GOOD}
    assert all(tag.endswith("_setpoint") for tag in good)


def test_losing_a_device_with_no_safety_input_or_output_alarms_but_does_not_trip(rig):
    channel = rig.devices["plc"].channels["T02"].model_dump(exclude_unset=True)
    aside = {"protocol": "modbus_tcp", "host": "127.0.0.1", "port": 1, "channels": {"T02": channel}}
    changed = override_rig(rig, {"devices.plc.channels.T02": None, "devices.aside": aside})
    bench = Bench(changed, estimate=False)
    bench.simulated.inject("link_down", "aside")
    bench.run(10)
    assert [(a.name, a.priority) for a in bench.snapshot.alarms] == [("link_lost.aside", "high")]
    assert bench.snapshot.plant_state == "producing"


def test_after_a_stall_the_heater_does_not_come_back_on_by_itself(bench):
    bench.clock.sleep(5)
    assert is_off(bench)
    bench.run(3)
    assert is_off(bench)
    assert trips(bench) == ["system.scan_stalled"]
    assert bench.do(ResetTrip()).accepted


def test_an_error_of_our_own_trips_alarms_and_the_scan_goes_on(bench, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("kaibel.control.regulatory.pi.PI.step", lambda *_: 1 / 0)
        bench.run(1)
    assert is_off(bench)
    assert [e.action for e in bench.events[-2:]] == ["tripped", "raised"]
    bench.run(1)
    assert trips(bench) == ["system.internal_error"]
    assert bench.do(AcknowledgeAlarm("system.internal_error")).accepted


def test_a_failing_estimator_is_an_alarm_and_the_loops_go_on(rig, monkeypatch):
    bench = Bench(rig)
    monkeypatch.setattr("kaibel.estimator.estimator.Estimator.add", lambda *_: 1 / 0)
    bench.run(70)
    assert bench.snapshot.tags["purity_B"][::2] == (None, Quality.BAD)
    assert [alarm.name for alarm in bench.snapshot.alarms] == ["system.estimator"]
    assert bench.snapshot.plant_state == "producing"
