import pytest

from examples.energy_balance_column import EnergyBalanceColumn
from kaibel.supervisor.commands import SetOutput, Stop


@pytest.mark.parametrize("kilowatts", [1.0, 2.7, None])
def test_a_heater_that_stays_on_after_a_stop_is_a_critical_alarm(start, kilowatts):
    bench = start()
    bench.wait(1)
    if kilowatts:
        bench.simulated.inject("output_stuck", "heater", size=kilowatts)
    bench.do(Stop())
    bench.wait(12)
    assert list(bench.urgent()) == (["no_response.heater"] if kilowatts else [])


def test_a_heater_that_comes_on_in_a_cold_column_is_a_critical_alarm(start, rig):
    bench = start(physics=EnergyBalanceColumn(rig, cold=True))
    bench.wait(9)
    bench.simulated.inject("output_stuck", "heater", size=3.0)
    assert bench.until(lambda: "no_response.heater" in bench.urgent(), 2)


def test_a_dead_heater_stops_a_start_up_and_its_feed(start, rig):
    bench = start(physics=EnergyBalanceColumn(rig, cold=True))
    bench.simulated.inject("output_stuck", "heater", size=0.0)
    bench.do(SetOutput("heater", 2.7))
    bench.do(SetOutput("feed", 0.1))
    assert bench.until(bench.trips, 10)
    assert bench.trips() == ["no_response.heater"]
    assert bench.simulated.truth().outputs["feed"] == 0


def test_a_heater_that_ignores_a_large_move_trips(start):
    bench = start()
    bench.wait(12)
    bench.simulated.inject("output_frozen", "heater")
    bench.do(SetOutput("heater", 1.9))
    assert bench.until(bench.trips, 10)
    assert bench.trips() == ["no_response.heater"]


@pytest.mark.parametrize("duty", [0.0, 1.0])
def test_a_stuck_funnel_that_draws_no_product_is_named(start, duty):
    bench = start()
    bench.wait(1)
    bench.simulated.inject("output_stuck", "liquid_split", size=duty)
    assert bench.until(lambda: "liquid_split" in " ".join(bench.urgent().values()), 15)
