import pytest

from kaibel.experiments.plans.parser import PlanError
from kaibel.plant.rig import override_rig
from kaibel.testing import Bench
from tests.own_devices import own_rig, rig_without


def test_a_plan_moves_own_outputs_and_a_shutdown_regulates_them_to_its_end(make_lab):
    lab = make_lab(own_rig())
    lab.queue(
        '{ do = "set", values = { XV-502 = 1, TC-302 = "32 °F", EH-201_setpoint = 65 } },'
        '{ do = "set", values = { FV-301 = 0.5 }, of_operating_point = true },'
        '{ do = "shut_down" }',
        cleanup='{ do = "set", values = { FV-301 = 100 } }',
    )
    lab.run(50)
    assert [lab.value(tag) for tag in ("XV-502", "FV-301", "feed")] == [1, 30, 0]
    assert lab.value("TC-302") == pytest.approx(0, abs=1e-9)
    assert lab.bench.snapshot.loops["EH-201"].mode == "auto"
    assert lab.finish().status == "finished"
    assert lab.bench.simulated.truth().outputs == own_rig().safe_outputs


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ('do = "set", values = { TC-302 = -11 }', "from -10 to 40"),
        ('do = "set", values = { XV-502 = 0.5 }', "0 or 1"),
        ('do = "ramp", values = { XV-502 = 1 }, duration = "1 min"', "cannot be ramped"),
        ('do = "step_test", output = "XV-502", size = 1, duration = "9 min"', "is a switch"),
    ],
)
def test_what_an_own_output_cannot_do_is_refused_before_the_run(make_lab, step, cause):
    with pytest.raises(PlanError, match=cause):
        make_lab(own_rig()).queue(f"{{ {step} }}")


def test_a_rig_with_no_bottoms_pump_shuts_down(make_lab):
    lab = make_lab(rig_without("bottoms", "level", "pressure", "cooling_ok", "estop"))
    lab.queue('{ do = "shut_down" }')
    assert lab.finish().status == "finished"
    assert lab.is_off


def test_alarms_and_computed_tags_can_use_mass_fractions_and_alarms_setpoints():
    changes = {
        "display.composition": "wt%",
        "computed.impurity": {"expression": "1 - purity_D_mass"},
        "alarms.by_mass": {"tag": "purity_D_mass", "below": "99.9 wt%"},
        "alarms.warm": {"tag": "EH-201_setpoint", "above": "122 °F"},
        "alarms.hot": {"tag": "EH-201_setpoint", "above": "158 °F"},
    }
    bench = Bench(override_rig(own_rig(), changes))
    bench.run(5)
    tags = bench.snapshot.tags
    assert {alarm.name for alarm in bench.snapshot.alarms} == {"by_mass", "warm"}
    assert tags["impurity"].good_value == 1 - tags["purity_D_mass"].value
