import pytest

from kaibel.client import Refused
from kaibel.experiments.plans.parser import PlanError
from kaibel.experiments.runtime.commands import AbortRun, AnswerPrompt, PauseRun, ResumeRun
from kaibel.supervisor.actors import Actor
from kaibel.testing import run_offline, virtual_column

ASK = 'do = "prompt", text = "Weigh D", timeout = "60 s"'
WEIGH = f'{ASK}, name = "mass", unit = "g", min = 0, max = "2 kg"'


def answer(lab, value=None, number=1, role="operator"):
    return lab.do(AnswerPrompt(lab.runner, 1, number, value, "kim"), Actor("kim", role))


def test_a_prompt_sounds_until_a_fit_answer_comes_and_records_who_gave_it(lab):
    lab.queue(f"{{ {WEIGH}, default = 5 }}, {{ {ASK} }}")
    lab.run(30)
    assert lab.alarms == {"system.prompt": "The plan waits for you: Weigh D"}
    assert (lab.info().due - lab.info().started).seconds == 60
    assert answer(lab, 120.0, role="viewer").refusal == "forbidden"
    for wrong in (None, "heavy", -1.0, 2001.0, float("nan")):
        assert answer(lab, wrong).refusal == "invalid"
    assert answer(lab, 120.0).accepted
    assert answer(lab, 121.0).refusal == "conflict"
    assert answer(lab, 121.0, number=2).message == "this prompt takes no value"
    assert answer(lab, number=2).accepted
    assert lab.finish().status == "finished"
    assert (lab.alarms, lab.info().prompt) == ({}, None)
    found = [(a.by, a.name, a.value, a.unit) for a in lab.archive.record(1).answers]
    assert found == [("kim", "mass", 120, "g"), ("kim", "", None, "")]


@pytest.mark.parametrize(("then", "status"), [("fail", "failed"), ("continue", "finished")])
def test_the_default_never_stands_in_for_a_person_who_does_not_answer(lab, then, status):
    lab.queue(f'{{ {WEIGH}, default = 5, on_timeout = "{then}" }}')
    assert lab.finish().status == status
    assert lab.is_off == (then == "fail")
    assert lab.archive.record(1).answers == []
    assert answer(lab, 5.0).refusal == "conflict"


def test_a_pause_stops_the_time_out_and_an_abort_withdraws_the_prompt(lab):
    lab.queue(f"{{ {ASK} }}", '{ do = "wait", duration = "9 s" }')
    lab.do(PauseRun(lab.runner, "me"))
    lab.run(100)
    lab.do(ResumeRun(lab.runner))
    assert (lab.info().due - lab.bench.snapshot.time).seconds == 59
    lab.do(AbortRun(lab.runner, 1, "me"))
    assert (lab.info().status, lab.info().prompt) == ("running", None)


def test_a_real_rig_can_sweep_over_what_a_prompt_tells_a_person_to_set(make_lab):
    lab = make_lab(real=True)
    ask = '{ do = "prompt", text = "Split {vapour_split}, {packing}", timeout = "1 h" }'
    grid = '{ vapour_split = ["30 %", 0.4], packing = ["dry"] }'
    lab.queue(f'{{ do = "repeat", grid = {grid}, steps = [{ask}] }}')
    assert lab.info().prompt.text == "Split 30 %, dry"
    answer(lab)
    assert lab.info().prompt.text == "Split 0.4, dry"
    assert lab.info().marks[0].settings == {"vapour_split": 0.3, "packing": "dry"}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('unit = "g"', "give the value a `name`"),
        ('name = "m", min = 2, max = 1', "`min` must be below"),
        ('name = "m", max = 1, default = 2', "`default`: m must be at most 1"),
        ('name = "m", choices = ["a", "b"], default = "c"', "must be one of a, b"),
        ('name = "m", unit = "g", default = "1 L"', "default: `L` cannot be converted"),
        ('name = "m"', "a rehearsal needs a `default`"),
    ],
)
def test_a_prompt_that_cannot_be_answered_is_refused(tmp_path, keys, cause):
    (tmp_path / "p.toml").write_text(f'format = 1\nname = "A"\nsteps = [{{ {ASK}, {keys} }}]')
    with pytest.raises(PlanError, match=cause):
        run_offline(tmp_path / "p.toml", tmp_path)


def test_the_client_answers_with_a_unit_and_finds_the_value_in_the_results(tmp_path):
    (tmp_path / "p.toml").write_text(f'format = 1\nname = "A"\nsteps = [{{ {WEIGH} }}]')
    with virtual_column() as column:
        run = column.queue(tmp_path / "p.toml")
        prompt = column.sleep(10).run.prompt
        with pytest.raises(Refused, match="`kW` is a power"):
            column.answer(run, prompt.number, "1 kW")
        column.answer(run, prompt.number, "1.2 kg")
        column.wait_for_run(run)
        results = column.run_results(run)
    assert (results["mass"].tolist(), results.attrs["units"]["mass"]) == ([1200], "g")
