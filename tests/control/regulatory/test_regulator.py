import numpy as np
import pytest

from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.control.regulatory.pi import Tuning
from kaibel.plant.errors import InputError
from kaibel.plant.rig import load_rig, override_rig
from kaibel.supervisor.commands import SelectLoopSet, SetMode, SetOutput, SetSetpoint, SetTuning
from kaibel.testing import Bench

EXACT = dict.fromkeys(("noise_k", "bias_k", "resolution_k", "pressure_noise_kpa"), 0)
QUIET = {"simulator": EXACT | {"pulsing": False}}


@pytest.fixture
def bench(rig):
    return Bench(override_rig(rig, QUIET), estimate=False)


def outputs(bench, tag, scans):
    values = [bench.snapshot.tags[tag].value]
    for _ in range(scans):
        bench.run(1)
        values.append(bench.snapshot.tags[tag].value)
    return np.array(values)


def alarms(bench):
    return [alarm.name for alarm in bench.snapshot.alarms]


def test_the_model_gives_each_loop_its_direction_and_the_file_can_overrule_it(rig):
    given = {"sensor": "T45", "setpoint": 88.0, "gain": 0.01, "integral_time_s": 200}
    loops = control_settings(override_rig(rig, {"control.sets.c3.side1": given})).loops["c3"]
    assert {name: np.sign(loop.tuning.gain) for name, loop in loops.items()} == {
        "liquid_split": -1,
        "distillate": 1,
        "side1": 1,
        "side2": 1,
        "bottoms": -1,
    }
    assert (loops["side1"].setpoint, loops["side1"].tuning) == (88.0, Tuning(0.01, 200))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"control.operating_point.distillate": 0.9}, "operating_point.*run dry"),
        ({"control.sets.c3.side1.spares": ["T02"]}, "the spare T02"),
        ({"control.sets.c3.side1.setpoint": 361.0}, "setpoint must be from"),
    ],
)
def test_a_loop_that_cannot_work_is_refused_at_the_start(rig, changes, cause):
    with pytest.raises(InputError, match=cause):
        control_settings(override_rig(rig, changes))


@pytest.mark.parametrize("name", ["reference", "alkanes"])
def test_every_loop_follows_its_setpoint(name):
    bench = Bench(override_rig(load_rig(name), QUIET), estimate=False)
    for loop, state in bench.snapshot.loops.items():
        assert bench.do(SetSetpoint(loop, state.setpoint + 0.5)).accepted
    bench.run(1800)
    for state in bench.snapshot.loops.values():
        assert state.measurement == pytest.approx(state.setpoint, abs=0.15)


def test_manual_to_auto_and_a_new_gain_are_bumpless_with_an_error_present(bench):
    bench.do(SetMode("side1", "manual"))
    bench.do(SetOutput("side1", 0.05))
    bench.do(SetSetpoint("side1", 91.0))
    bench.do(SetMode("side1", "auto"))
    assert bench.snapshot.tags["side1"].value == 0.05
    before = outputs(bench, "side1", 5)
    assert 0 < np.diff(before).max() < 0.001
    bench.do(SetTuning("side1", 3 * bench.snapshot.loops["side1"].gain, 300))
    assert bench.snapshot.tags["side1"].value == before[-1]


def test_the_weather_does_not_move_the_funnels(bench):
    before = bench.snapshot
    for kpa in np.linspace(101.325, 98.325, 300):
        bench.simulated.upset(pressure=kpa)
        bench.run(1)
    assert bench.snapshot.tags["T29"].value < before.tags["T29"].value - 0.7
    for name in ("liquid_split", "distillate", "side1", "side2"):
        uncompensated = 0.7 * abs(before.loops[name].gain)
        assert abs(bench.snapshot.tags[name].value - before.tags[name].value) < uncompensated / 5


def test_a_loop_moves_to_its_spare_without_a_bump_keeps_control_and_comes_back(bench):
    bench.run(60)
    bench.simulated.inject("open_wire", "T29")
    assert np.abs(np.diff(outputs(bench, "distillate", 10))).max() < 1e-5
    assert bench.snapshot.loops["distillate"][:3] == ("auto", "T31", True)
    assert alarms(bench) == ["sensor_lost.T29"]

    bench.simulated.upset(feed_composition=[0.2, 0.25, 0.25, 0.3])
    bench.run(1500)
    assert bench.simulated.truth().purity["D"] > 0.975
    bench.simulated.clear()
    assert np.abs(np.diff(outputs(bench, "distillate", 40))).max() < 2e-4
    assert bench.snapshot.loops["distillate"][:3] == ("auto", "T29", False)


def test_a_loop_with_no_sensor_left_holds_and_alarms(bench):
    bench.do(SetSetpoint("side1", 89.5))
    for sensor in ("T45", "T47"):
        bench.simulated.inject("open_wire", sensor)
    assert np.ptp(outputs(bench, "side1", 20)) == 0
    assert bench.snapshot.loops["side1"].holding
    assert alarms(bench)[0] == "loop_holding.side1"
    bench.do(SetMode("side1", "manual"))
    assert "no good reading" in bench.do(SetMode("side1", "auto")).message


def test_a_spike_moves_nothing(bench):
    bench.simulated.inject("spike", "T61")
    assert np.ptp(outputs(bench, "side2", 5)) < 1e-4
    assert bench.snapshot.loops["side2"].sensor == "T61"
    assert alarms(bench) == []


def test_changing_the_set_of_loops_is_bumpless(bench):
    bench.do(SetMode("side2", "manual"))
    before = bench.snapshot.loops
    assert bench.do(SelectLoopSet("c2")).accepted
    after = bench.snapshot.loops
    assert [after[name].sensor for name in after] == ["T18", "T36", "T55", "T61", "level"]
    for name in before:
        assert after[name].mode == before[name].mode
        assert after[name].output == pytest.approx(
            before[name].output, abs=0.02 * (name == "bottoms")
        )
