import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.experiments.plans.durations import format_duration, parse_duration
from kaibel.experiments.plans.parser import MAX_BYTES, PlanError, read_plan_text
from kaibel.experiments.plans.steps import STEPS
from kaibel.experiments.plans.validation import checked_plan
from kaibel.supervisor.actors import Actor
from kaibel.testing.offline import load_plan

OPERATOR = Actor("operator", "operator")
HEAD = 'format = 1\nname = "Test"\n'


def problems_of(rig, text):
    with pytest.raises(PlanError) as raised:
        checked_plan(text, "plan.toml", rig, None, OPERATOR)
    return raised.value.problems


def test_every_mistake_is_listed_at_once_by_its_step(rig):
    text = """
    steps = [
      { do = "set", values = { heatre = 1, feed = 9 } },
      { do = "wait", duration = 10 },
      { do = "repeat", times = 2, steps = [{ do = "note", text = "a" }, { do = "wiat" }] },
      { do = "wait_until", tag = "T45", above = 80 },
    ]
    cleanup = [{ do = "mode", mode = "auto", loops = ["heater"] }]
    """
    found = [f"{place}: {cause}" for place, cause in problems_of(rig, HEAD + text)]
    wanted = [
        "step 1 (set): there is no output or setpoint 'heatre'; did you mean `heater`?",
        "step 1 (set): feed must be from 0 to 2 mol/min, not 9",
        "step 2 (wait): duration: write a time with its unit",
        "step 3.2: there is no step 'wiat'; did you mean `wait`?",
        "step 4 (wait_until): timeout: is missing",
        "clean-up step 1 (mode): there is no loop 'heater'",
    ]
    assert [line[: len(start)] for line, start in zip(found, wanted, strict=True)] == wanted


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ('do = "upset", values = { feed_q = 0.5 }', "simulator only"),
        ('do = "fault", kind = "estop"', "simulator only"),
        (
            'do = "repeat", grid = { feed_q = [0.5] }, steps = [{ do = "start_up" }]',
            "simulator only",
        ),
        ('do = "loop_set", name = "c2"', "role of engineer"),
        ('do = "set", values = { feed = nan }', "finite"),
        ('do = "set", values = { feed = "__import__(\'os\')" }', "not a number"),
        ('do = "set", values = { side1_setpoint = 300 }', "must be from 64.5"),
        ('do = "wait_steady", timeout = "5 min"', "window"),
        ('do = "prbs", output = "feed", size = 0.1, duration = "1 min", bit = "30 s"', "`bit`"),
        ('do = "sample", products = ["S3"]', "no product"),
        ('do = "repeat", times = 1000000000, steps = [{ do = "start_up" }]', "10000 steps"),
        ('do = "repeat", steps = [{ ' * 5 + 'do = "start_up"' + " }]" * 5, "nested"),
    ],
)
def test_a_plan_that_cannot_be_right_is_refused(rig, step, cause):
    assert cause in problems_of(rig, f"{HEAD}steps = [{{ {step} }}]")[0].cause


def test_a_later_format_and_a_huge_file_are_named_as_such(rig):
    assert "upgrade" in problems_of(rig, "format = 2")[0].cause
    assert "larger than" in problems_of(rig, "#" * (MAX_BYTES + 1))[0].cause


def test_a_mistake_in_the_offline_plant_is_found_before_the_run(rig, tmp_path):
    path = tmp_path / "plan.toml"
    path.write_text(HEAD + 'steps = [{ do = "start_up" }]\n[offline.plant]\ncolumn.heat_los = 1')
    with pytest.raises(PlanError, match=r"offline.plant: column.heat_los: unknown key"):
        load_plan(path, rig)


@pytest.mark.parametrize("start", [codecs.BOM_UTF8, codecs.BOM_UTF16_LE])
def test_a_plan_saved_on_windows_is_read(rig, tmp_path, start):
    text = HEAD + 'steps = [{ do = "note", text = "20 °C" }]\n'
    encoding = "utf-8" if start == codecs.BOM_UTF8 else "utf-16-le"
    (tmp_path / "a.toml").write_bytes(start + text.replace("\n", "\r\n").encode(encoding))
    plan = checked_plan(read_plan_text(tmp_path / "a.toml"), "a", rig, None, OPERATOR)
    assert plan.steps[0].text == "20 °C"


VALUES = st.sampled_from(
    ['"1 h"', "1", "-0.5", "[]", "[1]", '["x"]', "{}", "{ feed = [1] }", "true"]
)
KEYS = st.sampled_from(sorted({key for step in STEPS.values() for key in step.model_fields}))


@given(st.sampled_from(list(STEPS)), st.dictionaries(KEYS, VALUES, max_size=3))
def test_any_step_is_either_understood_or_refused_with_its_place(rig, action, keys):
    text = f'{HEAD}[[steps]]\ndo = "{action}"\n' + "\n".join(f"{k} = {v}" for k, v in keys.items())
    try:
        places = checked_plan(text, "plan", rig, None, OPERATOR).outline
    except PlanError as error:
        places = [problem.place for problem in error.problems]
    assert {place[:6] for place in places} == {"step 1"}


@given(st.integers(1, 40_000))
def test_a_duration_reads_back_as_it_is_spoken(minutes):
    assert parse_duration(format_duration(60 * minutes)) == 60 * minutes
