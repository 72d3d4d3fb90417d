import pytest

from kaibel.experiments.plans.parser import PlanError
from kaibel.experiments.plans.validation import checked_plan
from kaibel.plant.rig import load_rig, rig_text
from tests.experiments.conftest import OPERATOR

WAIT = '{ do = "wait", duration = "1 s" }'


def step_of(rig, step):
    text = f'format = 1\nname = "Test"\nsteps = [{{ {step} }}]'
    return checked_plan(text, "plan", rig, None, OPERATOR).steps[0]


def test_a_feed_in_litres_is_set_in_moles_and_shown_as_it_was_written(lab):
    lab.queue('{ do = "set", values = { feed = "2.5 L/h", heater = "2400 W" } }')
    assert lab.info().doing == "Set feed to 2.5 L/h, heater to 2400 W"
    lab.finish()
    assert lab.value("feed") == pytest.approx(0.628, abs=0.001)
    assert lab.value("heater") == 2.4


@pytest.mark.parametrize(
    ("step", "key", "wanted"),
    [
        ('do = "set", values = { side1_setpoint = "194 °F" }', "values", {"side1_setpoint": 90}),
        (
            'do = "ramp", values = { side1_setpoint = "9 °F" }, relative = true, duration = "1 h"',
            "values",
            {"side1_setpoint": 5},
        ),
        ('do = "wait_until", tag = "T45", above = "360 K", timeout = "1 h"', "above", 86.85),
        ('do = "wait_until", tag = "pressure", below = "950 mbar", timeout = "1 h"', "below", 95),
        ('do = "wait_steady", within = { T45 = "0.2 K" }, timeout = "1 h"', "within", {"T45": 0.2}),
        ('do = "step_test", output = "heater", size = "-90 W", duration = "1 h"', "size", -0.09),
        ('do = "purity_control", limits = { D = "97 mol%" }', "limits", {"D": 0.97}),
        (
            'do = "set", values = { feed = "90 %" }, of_operating_point = true',
            "values",
            {"feed": 0.9},
        ),
        ('do = "purity_control", heater_limit_kw = "2500 W"', "heater_limit_kw", 2.5),
        (
            f'do = "repeat", grid = {{ heater = ["900 W", 2], side1 = ["7 %"] }}, steps = [{WAIT}]',
            "grid",
            {"heater": [0.9, 2], "side1": [0.07]},
        ),
    ],
)
def test_every_value_may_have_a_unit(rig, step, key, wanted):
    read = step_of(rig, step)
    assert getattr(read, key) == wanted
    assert step.split('"')[-2 if key == "heater_limit_kw" else 1] in f"{read.do} {read.written}"


@pytest.mark.parametrize(
    ("step", "problem"),
    [
        ('do = "set", values = { feed = "2 kW" }', r"step 1 \(set\): values.feed: `kW` is a power"),
        ('do = "set", values = { feed = "25 L/h" }', "feed must be from 0 to 2 mol/min, not 6.2"),
        ('do = "wait_until", tag = "estop", above = true, timeout = "1 h"', "`above = 0.5`"),
        ('do = "set", values = { fed = "2 L/h" }', "did you mean `feed`"),
        (f'do = "repeat", grid = {{ fed = ["2 L/h"] }}, steps = [{WAIT}]', "did you mean `feed`"),
        ('do = "purity_control", limits = { D = "97 wt%" }', "limits.D: `wt%` is a mass fraction"),
    ],
)
def test_a_wrong_unit_is_refused_with_its_place(rig, step, problem):
    with pytest.raises(PlanError, match=problem):
        step_of(rig, step)


def test_tags_with_hyphens_work_in_steps_and_conditions(make_lab, rig, tmp_path):
    text = rig_text(rig).replace("T45", "TI-101").replace("side1", "FY-201")
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    lab = make_lab(rig=load_rig(tmp_path / "rig.toml"))
    wait = '{ do = "wait_until", tag = "TI-101", above = 80, timeout = "9 s" }'
    lab.queue(f'{{ do = "set", values = {{ FY-201_setpoint = 88, FY-201 = 0.07 }} }}, {wait}')
    assert lab.finish().status == "finished"
    assert lab.archive.record(1).data["TI-101"].iloc[-1] == pytest.approx(88.2, abs=0.5)
    assert (lab.value("FY-201"), lab.value("FY-201_setpoint")) == (0.07, 88)
