import math

import numpy as np
import pytest

from kaibel.plant.clock import VirtualClock
from kaibel.plant.errors import InputError
from kaibel.plant.rig import override_rig
from kaibel.sim.instruments.funnel import Funnel
from kaibel.sim.rig import SimulatedRig


def simulate(rig, changes=None, **options):
    return SimulatedRig(override_rig(rig, changes or {}), VirtualClock(), **options)


def series(simulated, tag, seconds):
    values = []
    for _ in range(seconds):
        simulated.clock.sleep(1)
        values.append(simulated.sensors()[tag])
    return np.array(values)


def test_the_same_seed_gives_the_same_readings(rig):
    first, again, other = (series(simulate(rig, seed=s), "T45", 20) for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_a_sensor_has_its_bias_noise_and_resolution(rig):
    settings = {"pulsing": False, "noise_k": 0.2, "bias_k": 1.0, "resolution_k": 0.1}
    simulated = simulate(rig, {"simulator": settings})
    values, truth = series(simulated, "T45", 400), simulated.truth()
    assert values.mean() - truth.temperatures_c[45] == pytest.approx(
        truth.sensor_bias_k["T45"], abs=0.03
    )
    assert np.std(list(truth.sensor_bias_k.values())) == pytest.approx(1.0, abs=0.4)
    assert values.std() == pytest.approx(0.2, abs=0.03)
    assert values * 10 == pytest.approx(np.round(values * 10))


def test_a_sensor_lags_behind_the_stage(rig):
    settings = {"pulsing": False, "noise_k": 0, "bias_k": 0, "sensor_lag_s": 10}
    simulated = simulate(rig, {"simulator": settings})
    before = simulated.sensors()["T65"]
    simulated.upset(pressure=90)
    after = series(simulated, "T65", 10)[-1]
    share = (after - before) / (simulated.truth().temperatures_c[65] - before)
    assert share == pytest.approx(1 - math.exp(-1), abs=0.03)


def test_the_heater_lags(rig):
    def boiled_off(lag_s):
        simulated = simulate(rig, {"simulator.heater_lag_s": lag_s, "simulator.pulsing": False})
        simulated.set_output("heater", 3.0)
        simulated.clock.sleep(5)
        return 50 - simulated.truth().level_percent

    assert boiled_off(20) / boiled_off(0) == pytest.approx(0.125, abs=0.02)


def test_a_funnel_is_either_over_or_not_and_delivers_its_duty():
    funnel = Funnel(cycle_s=5)
    shares = [funnel.share_energised(0.25, 0.5 * step, 0.5, pulsing=True) for step in range(20)]
    assert shares == pytest.approx(2 * [1, 1, 0.5, 0, 0, 0, 0, 0, 0, 0])


def test_a_coil_draws_for_exactly_as_long_as_it_is_energised():
    funnel = Funnel(cycle_s=5)
    funnel.switch(True, 0.1)
    first = funnel.share_energised(0, 0.0, 0.5, pulsing=True)
    funnel.switch(False, 0.6)
    assert (first, funnel.share_energised(0, 0.5, 0.5, pulsing=True)) == pytest.approx((0.8, 0.2))


def test_pulses_show_in_the_column(rig):
    def ripple(pulsing):
        quiet = {"pulsing": pulsing, "noise_k": 0, "resolution_k": 0, "sensor_lag_s": 0}
        return np.ptp(series(simulate(rig, {"simulator": quiet}), "T34", 60)[-10:])

    assert ripple(False) < 1e-6 < 0.01 < ripple(True)


def test_the_watchdog_zeroes_the_outputs_once_it_is_no_longer_fed(rig):
    simulated = simulate(rig)
    simulated.feed_watchdog("plc")
    simulated.clock.sleep(2.4)
    assert simulated.truth().outputs["heater"] == 2.7
    simulated.clock.sleep(0.2)
    assert set(simulated.truth().outputs.values()) == {0}


def test_a_stopped_program_freezes_readings_and_heartbeat_and_drops_outputs(rig):
    simulated = simulate(rig)
    simulated.inject("program_stopped", duration_s=10)
    readings, beat = simulated.sensors(), simulated.heartbeat("plc")
    simulated.clock.sleep(9)
    assert (simulated.sensors(), simulated.heartbeat("plc")) == (readings, beat)
    assert simulated.truth().outputs["heater"] == 0
    simulated.clock.sleep(2)
    assert simulated.heartbeat("plc") > beat
    assert simulated.faults() == []


def test_from_cold_the_reboiler_boils_and_then_a_front_climbs_the_column(rig):
    simulated = simulate(rig, cold=True)
    assert simulated.truth().temperatures_c == pytest.approx(20)
    simulated.set_output("heater", 3.0)
    hot_at = {}
    for second in range(420):
        simulated.clock.sleep(1)
        for stage in np.flatnonzero(simulated.truth().temperatures_c > 60):
            hot_at.setdefault(stage, second)
    main_column = [hot_at[stage] for stage in (65, 63, 58, 50, 42, 34, 26)]
    assert main_column == sorted(set(main_column))
    assert (
        simulated.truth().level_percent < 40
    )  # the packing has taken its liquid from the reboiler


def test_without_heat_the_column_cools(rig):
    simulated = simulate(rig, {"simulator.cooling_time_s": 100, "simulator.heater_lag_s": 0})
    simulated.set_outputs(rig.safe_outputs)
    simulated.clock.sleep(100)
    assert simulated.truth().temperatures_c[65] == pytest.approx(20 + 97.2 / math.e, abs=0.5)


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda s: s.inject("meltdown"), "there is no fault"),
        (lambda s: s.inject("open_wire", "T6"), "did you mean"),
        (lambda s: s.inject("estop", "T06"), "takes no target"),
        (lambda s: s.inject("leak", size=math.nan), "size"),
        (lambda s: s.upset(feed_composition=[0.5, 0.5, 0.5, 0.5]), "sums to 2"),
        (lambda s: s.upset(heater=1), "cannot be set"),
    ],
)
def test_a_wrong_fault_or_upset_is_refused(rig, act, cause):
    with pytest.raises(InputError, match=cause):
        act(simulate(rig))
