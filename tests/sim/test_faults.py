"""Believable faults of sensors and actuators, and what they do to the column."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaibel.plant.errors import InputError
from kaibel.plant.rig import load_rig
from kaibel.sim.driver import InProcessDriver
from kaibel.sim.faults import FAULT_KINDS, fault_targets
from tests.sim.test_rig import series, simulate

QUIET = {"simulator": {"pulsing": False, "noise_k": 0, "bias_k": 0}}


def after(simulated, seconds):
    simulated.clock.sleep(seconds)
    return simulated.truth()


@pytest.mark.parametrize(("tag", "size"), [("level", 51.0), ("T45", 0.0), ("cooling_ok", 1.0)])
def test_a_stuck_sensor_reads_its_size_whatever_else_happens(rig, tag, size):
    simulated = simulate(rig)
    simulated.inject("stuck", tag, size=size)
    simulated.inject("cooling_lost")
    simulated.inject("offset", "T45")
    assert set(series(simulated, tag, 5)) == {size}
    simulated.clear("stuck", tag)
    assert simulated.sensors()[tag] != size


def test_a_blocked_level_keeps_its_value_and_its_noise_while_the_reboiler_empties(rig):
    simulated = simulate(rig)
    simulated.inject("blocked", "level", duration_s=100)
    simulated.inject("leak")
    values = series(simulated, "level", 100)
    assert (values.mean(), values.std()) == pytest.approx((50, 0.1), abs=0.03)
    assert series(simulated, "level", 1)[0] < 3


@pytest.mark.parametrize("tag", ["T65", "pressure"])
def test_a_blocked_sensor_misses_a_change_of_pressure(rig, tag):
    simulated = simulate(rig)
    before = simulated.sensors()[tag]
    simulated.inject("blocked", tag)
    simulated.upset(pressure=90)
    values = series(simulated, tag, 30)
    assert values == pytest.approx(before, abs=0.15)
    assert len(set(values)) > 1


def test_a_gain_multiplies_the_reading(rig):
    healthy, faulty = simulate(rig), simulate(rig)
    faulty.inject("gain", "level", size=1.5)
    assert series(faulty, "level", 3) == pytest.approx(1.5 * series(healthy, "level", 3))


def test_a_sensor_out_of_its_well_cools_and_recovers_with_one_time_constant(rig):
    simulated = simulate(rig, QUIET)
    true_c = simulated.truth().temperatures_c[45]
    simulated.inject("out_of_well", "T45")
    values = series(simulated, "T45", 200)
    assert (values[19], values[-1]) == pytest.approx((20 + (true_c - 20) / math.e, 20), abs=0.02)
    simulated.clear()
    values = series(simulated, "T45", 300)
    expected = (true_c - (true_c - 20) / math.e, true_c)
    assert (values[19], values[-1]) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("kind", "tag", "size", "command", "delivered", "when_off"),
    [
        ("output_frozen", "heater", None, 1.0, 2.7, 2.7),
        ("output_stuck", "feed", None, 1.0, 0.0, 0.0),
        ("output_stuck", "heater", 99, 1.0, 3.0, 3.0),
        ("output_gain", "bottoms", 2, 0.2, 0.4, 0.0),
        ("output_gain", "side1", 20, 0.1, 1.0, 0.0),
        ("output_offset", "heater", 0.5, 1.0, 1.5, 0.0),
        ("output_offset", "feed", -2, 1.0, 0.0, 0.0),
        ("output_drift", "feed", 180, 1.0, 1.1, 0.0),
        ("output_reversed", "side2", None, 0.1, 0.9, 1.0),
    ],
)
def test_a_faulty_actuator_reads_back_its_command_and_outlasts_the_watchdog(
    rig, kind, tag, size, command, delivered, when_off
):
    simulated = simulate(rig)
    driver = InProcessDriver(simulated)
    simulated.inject(kind, tag, size=size)
    driver.write({tag: command})
    assert after(simulated, 2).outputs[tag] == pytest.approx(delivered)
    assert driver.read_back()[tag].good_value == command
    assert driver.links()["plc"].up
    assert after(simulated, 2).outputs[tag] == when_off
    simulated.clear()
    assert simulated.truth().outputs[tag] == 0


def test_a_faulty_actuator_acts_on_the_column_like_that_command(rig):
    commanded, faulty = simulate(rig), simulate(rig)
    commanded.set_outputs({"side1": 0.5, "heater": 1.35})
    faulty.inject("output_stuck", "side1", size=0.5)
    faulty.inject("output_gain", "heater")
    assert after(faulty, 30).fractions == pytest.approx(after(commanded, 30).fractions)


def test_a_fault_of_a_funnel_switched_by_its_coil_acts_on_its_mean_duty(rig):
    simulated = simulate(rig)
    simulated.inject("output_gain", "side1", size=3)
    for second in range(10):
        simulated.set_coil("side1", second % 5 == 0)
        simulated.clock.sleep(1)
    assert simulated.truth().outputs["side1"] == pytest.approx(0.6)


def test_a_dry_reboiler_overheats_under_heat_and_liquid_quenches_it(rig):
    simulated = simulate(rig)
    simulated.inject("leak", duration_s=150)
    assert after(simulated, 60).hazards == ()
    assert after(simulated, 20).hazards == ("dry_heating",)
    truth = after(simulated, 70)
    assert truth.hazards == ("dry_heating", "overheating")
    assert 150 < simulated.sensors()["T65"] < truth.temperatures_c[65]
    assert truth.spilled_mol == pytest.approx(30, abs=3)
    simulated.set_output("heater", 0)
    assert simulated.hazards() == ("overheating",)
    simulated.inject("overfill", duration_s=60)
    assert after(simulated, 150).temperatures_c[65] < 118


def test_an_empty_reboiler_without_heat_is_no_hazard(rig):
    simulated = simulate(rig, cold=True)
    simulated.inject("leak", size=500)
    truth = after(simulated, 20)
    assert truth.level_percent < 2
    assert (truth.hazards, truth.temperatures_c[65]) == ((), 20)


@pytest.mark.parametrize("working_percent", [30, 50])
def test_a_full_reboiler_floods_and_spills_what_it_cannot_hold(rig, working_percent):
    simulated = simulate(rig, {"column.reboiler.level_percent": working_percent}, cold=True)
    simulated.inject("overfill", size=600)
    truth = after(simulated, 20)
    assert (truth.hazards, simulated.sensors()["level"]) == (("flooding",), 100)
    assert truth.level_percent == pytest.approx(125)
    assert truth.spilled_mol == pytest.approx(30 + 200 - 30 * 125 / working_percent, abs=0.01)


@pytest.mark.parametrize(("kind", "switch"), [("cooling_lost", 0), ("condenser_failed", 1)])
def test_without_cooling_vapour_escapes_once_the_reserve_is_spent(rig, kind, switch):
    simulated = simulate(rig)
    simulated.inject(kind)
    assert after(simulated, 30).vapour_released_mol == 0
    assert simulated.sensors()["cooling_ok"] == switch
    truth = after(simulated, 150)
    boilup, feed_vapour = 2.7 * 60 / 43, 0.75 * (1 - 0.477)
    assert truth.hazards == ("vapour_release",)
    assert truth.vapour_released_mol == pytest.approx(3 * (boilup + feed_vapour) - boilup * 40 / 60)
    assert truth.level_percent < 42
    simulated.clear()
    later = after(simulated, 5)
    assert (later.hazards, later.vapour_released_mol) == ((), truth.vapour_released_mol)


def test_a_prompt_trip_releases_no_vapour(rig):
    simulated = simulate(rig)
    simulated.inject("cooling_lost")
    simulated.clock.sleep(3)
    simulated.set_outputs(rig.safe_outputs)
    assert after(simulated, 200).vapour_released_mol == 0


@pytest.mark.parametrize(
    ("kind", "target", "size", "cause"),
    [
        ("stuck", "estop", 0.5, "stuck at 0 or 1"),
        ("out_of_well", "level", None, "one temperature sensor"),
        ("out_of_well", "T45", -1, "from 0 to"),
        ("output_reversed", "heater", None, "one funnel"),
        ("output_gain", "T45", None, "one actuator"),
    ],
)
def test_a_fault_that_cannot_be_is_refused(rig, kind, target, size, cause):
    with pytest.raises(InputError, match=cause):
        simulate(rig).inject(kind, target, size=size)


RIG = load_rig()
FAULTS = st.sampled_from(list(FAULT_KINDS)).flatmap(
    lambda kind: st.tuples(
        st.just(kind),
        st.sampled_from(fault_targets(RIG, kind) or [None]),
        st.sampled_from([0, 1] if kind == "stuck" else [None, 0, 1, 1000]),
        st.sampled_from([None, 3]),
    )
)


@settings(max_examples=30)
@given(st.lists(FAULTS, min_size=1, max_size=6))
def test_under_any_faults_the_truth_stays_physical_and_clearing_them_ends_them(faults):
    simulated = simulate(RIG)
    commands = simulated.outputs()
    for kind, target, size, duration_s in faults:
        simulated.inject(kind, target, size=size, duration_s=duration_s)
        truth = after(simulated, 5)
        assert all(0 <= value <= RIG.actuators[tag].max for tag, value in truth.outputs.items())
        assert 0 < truth.level_percent < 125.001
        assert np.isfinite(truth.temperatures_c).all()
        assert simulated.sensors().keys() == RIG.sensors.keys()
        assert simulated.outputs() == commands
    simulated.clear()
    assert simulated.truth().outputs == commands
