import pytest

from kaibel.plant.rig import override_rig
from kaibel.supervisor.commands import ResetTrip, SetOutput


@pytest.mark.parametrize(
    ("kind", "size", "within_min"),
    [("out_of_well", 20, 0.5), ("stuck", 25, 0.5), ("offset", 5, 0.5), ("stuck", 110, 0.5)],
)
def test_a_loop_leaves_a_faulty_sensor_for_its_spare_and_keeps_its_product(
    start, kind, size, within_min
):
    bench = start()
    bench.wait(3)
    before = bench.simulated.truth().purity["S2"]
    bench.simulated.inject(kind, "T45", size=size)
    assert bench.until(lambda: bench.quality("T45") != "good", within_min)
    bench.wait(6)
    assert (list(bench.urgent()), bench.trips()) == (["sensor_suspect.T45"], [])
    assert bench.snapshot.loops["side1"].sensor == "T47"
    assert bench.simulated.truth().purity["S2"] == pytest.approx(before, abs=0.015)

    bench.simulated.clear()
    assert bench.until(lambda: bench.snapshot.loops["side1"].sensor == "T45", 4)


@pytest.mark.parametrize(("kind", "size"), [("stuck", 25), ("offset", -6)])
def test_a_fault_in_the_first_seconds_is_found_as_soon(start, kind, size):
    bench = start()
    bench.simulated.inject(kind, "T45", size=size)
    assert bench.until(bench.urgent, 0.5)
    assert list(bench.urgent()) == ["sensor_suspect.T45"]


@pytest.mark.parametrize(("kind", "size"), [("drift", 60), ("drift", -60), ("frozen", None)])
def test_a_sensor_that_its_loop_holds_still_is_blamed_and_not_its_neighbour(start, kind, size):
    bench = start()
    bench.wait(2)
    bench.simulated.inject(kind, "T45", size=size)
    bench.do(SetOutput("feed", 0.8))
    assert bench.until(bench.urgent, 20)
    bench.wait(1)
    assert (list(bench.urgent()), bench.trips()) == (["sensor_suspect.T45"], [])
    assert {bench.quality("T42"), bench.quality("T47")} == {"good"}


def test_a_loop_with_no_sensor_left_holds_the_output_that_it_had_before_the_fault(start, rig):
    bench = start(override_rig(rig, {"control.sets.c3.side1.spares": []}))
    bench.wait(5)
    before = bench.snapshot.loops["side1"].output
    bench.simulated.inject("stuck", "T45", size=25)
    bench.wait(1)
    loop = bench.snapshot.loops["side1"]
    assert (loop.holding, bench.trips()) == (True, [])
    assert loop.output == pytest.approx(before, rel=0.1)


def test_a_reboiler_sensor_out_of_its_well_trips_since_its_interlock_is_blind(start):
    bench = start()
    bench.wait(2)
    bench.simulated.inject("out_of_well", "T65")
    assert bench.until(bench.trips, 0.5)
    assert bench.trips() == ["sensor_lost.T65"]
    bench.wait(2)
    assert not bench.do(ResetTrip()).accepted
    bench.simulated.clear()
    assert bench.until(lambda: bench.do(ResetTrip()).accepted, 3)


def test_a_reboiler_sensor_that_is_a_little_off_alarms_and_still_protects(start):
    bench = start()
    bench.wait(2)
    bench.simulated.inject("offset", "T65", size=4)
    bench.wait(1)
    assert (list(bench.urgent()), bench.trips()) == (["sensor_suspect.T65"], [])
    bench.simulated.inject("overheat")
    bench.run(2)
    assert bench.trips() == ["over_temperature"]


def test_a_barometer_that_steps_alone_is_ignored_but_a_true_step_is_followed(start):
    bench = start()
    bench.wait(2)
    bench.simulated.upset(pressure=108.0)
    bench.wait(2)
    assert (bench.urgent(), bench.quality("pressure")) == ({}, "good")
    bench.simulated.inject("offset", "pressure", size=-20)
    bench.wait(3)
    assert list(bench.urgent()) == ["sensor_suspect.pressure"]
    correction_k = bench.snapshot.tags["T61"].value - bench.snapshot.loops["side2"].measurement
    assert correction_k == pytest.approx(1.8, abs=0.2)  # that of 108 kPa


def test_coarse_sensors_that_show_one_value_for_an_hour_stay_good(start, rig):
    quiet = {"resolution_k": 0.1, "noise_k": 0.005, "level_noise_percent": 0.0}
    bench = start(plant=override_rig(rig, {f"simulator.{k}": v for k, v in quiet.items()}))
    bench.wait(5)
    seen = []
    bench.until(lambda: seen.append([bench.snapshot.tags[t] for t in rig.temperature_stages]), 62)
    assert any(len({row[i].value for row in seen}) == 1 for i in range(24))
    assert {reading.quality for row in seen for reading in row} == {"good"}
    assert bench.urgent() == {}


def test_a_rig_can_waive_the_check(start, rig):
    bench = start(override_rig(rig, {"safety.waived.temperature_check": "for a test"}))
    bench.wait(2)
    bench.simulated.inject("stuck", "T36", size=25)
    bench.wait(1)
    assert bench.quality("T36") == "good"
