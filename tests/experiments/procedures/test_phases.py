from pathlib import Path

import pytest

from kaibel.experiments.plans.parser import PlanError
from kaibel.experiments.runtime.commands import PauseRun, QueuePlan, ResumeRun
from kaibel.supervisor.commands import ResetTrip, Stop
from tests.experiments.conftest import OPERATOR

COMMISSION = Path(__file__).parents[3] / "examples" / "commission.toml"


def phase(*steps):
    return f'{{ do = "phase", name = "Part", steps = [{", ".join(steps)}] }}'


def run_until(lab, doing):
    for _ in range(400):
        if lab.info().doing == doing:
            return
        lab.run(10)
    pytest.fail(f"{lab.info().status} at {lab.info().doing}")


def test_commissioning_resumes_after_a_trip_and_its_record_has_both_parts(make_lab):
    lab = make_lab(cold=True)
    job = lab.runner.prepare(COMMISSION.read_text(encoding="utf-8"), "plan", OPERATOR)
    lab.do(QueuePlan(lab.runner, job))
    run_until(lab, "Total reflux: Draw a GC sample of B now")
    lab.bench.simulated.inject("cooling_lost", duration_s=45)
    lab.run(50)
    lab.do(ResetTrip())
    lab.run(10)
    assert lab.is_off
    assert lab.do(ResumeRun(lab.runner)).accepted
    run_until(lab, "Total reflux: Wait 8 min")
    assert (lab.bench.snapshot.plant_state, lab.value("heater")) == ("total_reflux", 2.7)
    assert lab.info().steps_done == 4
    lab.runner.close("the test is over")
    lab.archive.wait()

    record = lab.archive.record(1)
    places = [span.place.removeprefix("step ") for span in record.steps]
    assert places == ["1.1", "1.2", "2.1", "2.2", "2.3", "2.1", "2.2"]
    cold, tripped, again = record.steps[1], record.steps[4], record.steps[5]
    assert (cold.phase, cold.do, (cold.end - cold.start).seconds) == ("Cold column", "wait", 600)
    assert (again.start - tripped.end).seconds == pytest.approx(61, abs=2)
    assert record.data[cold.start : cold.end]["T65"].to_numpy() == pytest.approx(20, abs=0.3)
    assert record.data.index.to_series().diff().max().seconds == 5
    assert [(s.stream, s.drawn) for s in record.samples] == [("B", record.steps[4].start)]


def test_a_phase_begins_again_only_if_it_has_a_start_up_and_the_column_has_stopped(lab):
    note, wait = '{ do = "note", text = "begun" }', '{ do = "wait", duration = "20 s" }'
    lab.queue(phase('{ do = "start_up" }', note, wait) + "," + phase(wait))
    lab.run(10)
    lab.do(PauseRun(lab.runner, "me"))
    lab.do(ResumeRun(lab.runner))
    lab.run(20)
    assert lab.notes == ["begun"]
    lab.do(Stop())
    lab.run(2)
    assert "has stopped" in lab.do(ResumeRun(lab.runner)).message


def test_a_plan_that_runs_over_its_time_limit_fails_and_cleans_up(lab):
    wait = '{ do = "wait", duration = "20 s" }'
    lab.queue(
        phase(wait, wait), f'{wait}, {{ do = "note", text = "clean" }}', 'time_limit = "30 s"'
    )
    assert "step 1.2 (wait): the plan's time limit of 30 s has passed" in lab.finish().reason
    assert (lab.notes, lab.is_off) == (["clean"], True)


def test_values_may_be_multiples_of_the_operating_point(lab):
    step = '{{ do = "set", values = {{ {} }}, of_operating_point = true }}'.format
    lab.queue(step("heater = 0.5, feed = 2"))
    lab.finish()
    assert (lab.value("heater"), lab.value("feed")) == (1.35, 1.5)
    with pytest.raises(PlanError, match=r"heater must be from 0 to 3 kW, not 5\.4"):
        lab.queue(step("heater = 2"))
    with pytest.raises(PlanError, match="there is no output 'side1_setpoint'"):
        lab.queue(step("side1_setpoint = 1"))
