import pytest

from benchmarks.safety.faults import Case, Fault, follow
from benchmarks.safety.operation import Operation
from examples.energy_balance_column import EnergyBalanceColumn
from kaibel.supervisor.commands import ResetTrip, SetOutput, SetSetpoint, Stop


def test_a_level_frozen_just_above_its_setpoint_trips_long_before_the_reboiler_is_dry(start):
    bench = start(physics=None)
    bench.simulated.inject("stuck", "level", size=51)
    assert bench.until(bench.trips, 90)
    assert bench.trips() == ["sensor_lost.level"]
    assert bench.lowest > 40
    assert not bench.do(ResetTrip()).accepted
    bench.simulated.clear()
    assert bench.until(lambda: bench.do(ResetTrip()).accepted, 2)


@pytest.mark.parametrize(
    ("kind", "target", "size", "likeliest"),
    [
        ("drift", "level", 60, "the level gauge"),
        ("drift", "level", -60, "the level gauge"),
        ("offset", "level", 35, "the level gauge"),
        ("output_stuck", "bottoms", 2.0, "the level gauge"),
        ("output_stuck", "feed", 0.0, "the feed pump gives too little"),
        ("output_stuck", "feed", 2.0, "the feed pump gives too much"),
        ("output_stuck", "side2", 0.6, "the side2 funnel draws too much"),
        ("funnel_stuck", "distillate", None, "the distillate funnel draws too little"),
        ("condenser_failed", None, None, "the condenser"),
    ],
)
def test_an_unexplained_level_names_its_cause_and_trips_in_time(
    start, kind, target, size, likeliest
):
    bench = start()
    bench.wait(2)
    bench.simulated.inject(kind, target, size=size)
    assert bench.until(bench.trips, 25)
    assert bench.trips() == ["inventory.out_of_balance"]
    message = bench.urgent()["inventory.out_of_balance"]
    assert f"Likeliest: {likeliest}" in message
    assert (target or "condenser") in message
    assert 25 < bench.lowest <= bench.highest < 75


def test_a_level_that_sticks_before_a_cold_start_trips_as_the_packing_wets(start, rig):
    bench = start(physics=EnergyBalanceColumn(rig, cold=True))
    bench.simulated.inject("blocked", "level")
    bench.do(SetOutput("heater", 2.7))
    assert bench.until(bench.trips, 10)
    assert bench.trips() == ["sensor_lost.level"]
    assert bench.lowest > 35


def test_a_level_that_drifts_from_the_first_draw_of_a_start_up_trips_in_time():
    operation = Operation(1005, 3, cold=True)
    while operation.now_s < 1250:
        operation.scan()
    case = follow(operation, Case(1005, 3, Fault("drift", "level", 77, "level"), ""))
    assert case.tripped_s
    assert case.lowest_percent > 20


def test_a_condenser_that_fails_while_the_column_heats_up_is_among_the_suspects(start, rig):
    bench = start(physics=EnergyBalanceColumn(rig, cold=True))
    bench.simulated.inject("condenser_failed")
    bench.do(SetOutput("heater", 2.7))
    assert bench.until(lambda: "condenser" in " ".join(bench.urgent().values()), 25)


def test_a_stop_does_not_wipe_a_standing_inventory_alarm_without_a_reset(start):
    bench = start()
    bench.wait(1)
    bench.simulated.inject("offset", "level", size=-9)
    bench.wait(2)
    assert (list(bench.urgent()), bench.trips()) == (["inventory.unexplained"], [])
    bench.do(Stop())
    bench.run(15)
    assert bench.trips() == ["inventory.out_of_balance"]
    assert bench.do(ResetTrip()).accepted
    bench.run(15)
    assert bench.trips() == []


def test_a_gauge_that_freezes_at_its_setpoint_is_tested_once_it_has_lost_its_noise(start):
    bench = start()
    bench.wait(6)
    bench.simulated.inject("stuck", "level", size=50)
    assert bench.until(bench.trips, 30)
    assert bench.trips() == ["sensor_lost.level"]


def test_a_healthy_gauge_passes_its_proof_test_with_no_alarm(start, monkeypatch):
    monkeypatch.setattr("kaibel.control.cross_checks.inventory.proof_test._DUE_PERCENT", 0.0)
    bench = start(physics=None)
    assert bench.until(lambda: bench.simulated.truth().outputs["bottoms"] == 0, 1)
    assert bench.until(lambda: bench.simulated.truth().outputs["bottoms"] > 0.15, 3)
    bench.wait(2)
    assert [event.target for event in bench.events if event.action == "proof_test"] == ["bottoms"]
    assert (bench.urgent(), bench.highest < 51) == ({}, True)


def test_a_column_far_from_its_rig_file_is_not_accused_through_upsets(start, rig):
    bench = start(physics=EnergyBalanceColumn(rig, reboiler_scale=5, heat_loss=0.15))
    bench.do(SetSetpoint("bottoms", 58))
    bench.wait(12)
    bench.simulated.upset(feed_q=1.0, feed_composition=[0.2, 0.25, 0.25, 0.3])
    bench.wait(12)
    bench.do(SetOutput("heater", 2.0))
    bench.do(SetSetpoint("bottoms", 45))
    bench.wait(20)
    assert bench.urgent() == {}
