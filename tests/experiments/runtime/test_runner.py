import pytest

from kaibel.experiments.runtime.commands import (
    AbortRun,
    BeginSequence,
    PauseRun,
    QueuePlan,
    ResumeRun,
)
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import AddNote, ResetTrip, SetOutput, SetSetpoint, Stop

WAIT = '{ do = "wait", duration = "60 s" }'
RAMP = '{ do = "ramp", values = { heater = 3 }, duration = "60 s" }'
CLEAN = '{ do = "note", text = "clean" }'
EVERY_STEP = [
    '{ do = "shut_down" }',
    '{ do = "start_up" }',
    RAMP,
    WAIT,
    '{ do = "mode", mode = "auto", hold_present = true }',
    '{ do = "wait_until", tag = "T02", above = 200, timeout = "1 h" }',
    '{ do = "wait_steady", timeout = "1 h" }',
    '{ do = "step_test", output = "heater", size = 0.1, duration = "1 h", baseline = "30 s" }',
    '{ do = "prbs", output = "side1", size = 0.01, duration = "1 h", bit = "1 min" }',
    f'{{ do = "repeat", times = 3, steps = [{WAIT}] }}',
]


def sequence(lab, name):
    job = lab.runner.sequence(name, Actor("operator", "operator"))
    return lab.do(BeginSequence(lab.runner, job)).new


@pytest.mark.parametrize("after_s", [0, 25])
@pytest.mark.parametrize("step", EVERY_STEP)
def test_an_abort_at_any_step_cleans_up_stops_the_column_and_leaves_a_whole_record(
    make_lab, step, after_s
):
    lab = make_lab(cold="start_up" in step)
    lab.queue(step, CLEAN)
    lab.run(after_s)
    assert lab.do(AbortRun(lab.runner, 1, "me")).accepted
    assert lab.finish(within_s=10).status == "aborted"
    assert lab.is_off
    assert lab.notes == ["clean"]
    record = lab.archive.record(1)
    assert record.info == lab.info()
    assert [event.action for event in record.events][-2:] == ["run_aborted", "stop"]
    assert (record.info.ended - record.data.index[-1]).total_seconds() < 5


def test_an_abort_can_leave_the_column_running_with_its_loop_closed_again(lab):
    lab.queue('{ do = "step_test", output = "side1", size = 0.01, duration = "1 h" }')
    lab.run(200)
    assert lab.bench.snapshot.loops["side1"].mode == "manual"
    lab.do(AbortRun(lab.runner, 1, "me", keep_running=True))
    assert lab.finish().status == "aborted"
    assert (lab.value("heater"), lab.bench.snapshot.loops["side1"].mode) == (2.7, "auto")


def test_clean_up_goes_on_past_a_step_that_fails(lab):
    lab.queue(CLEAN, f'{{ do = "set", values = {{ heater = 2 }}, relative = true }}, {CLEAN}')
    assert "clean-up step 1 (set)" in lab.finish().reason
    assert lab.notes == ["clean", "clean"]
    assert lab.is_off


def test_clean_up_never_restarts_a_column_that_a_person_stopped(lab):
    lab.queue(WAIT, f'{{ do = "set", values = {{ heater = 2 }} }}, {CLEAN}')
    lab.do(Stop())
    lab.do(AbortRun(lab.runner, 1, "me", keep_running=True))
    for _ in range(8):
        lab.run(1)
        assert lab.is_off
    assert lab.notes == ["clean"]


def test_a_stop_beats_the_plans_command_in_the_same_scan(make_lab):
    def stop_before_the_plan_has_its_turn(snapshot):
        if snapshot.scan == 9:
            lab.bench.supervisor.submit(Stop(), Actor("operator", "operator"))
        return {}

    lab = make_lab(followers=[stop_before_the_plan_has_its_turn])
    lab.queue(RAMP)
    lab.run(20)
    assert lab.is_off
    assert lab.info().status == "paused"
    assert "has stopped" in lab.do(ResumeRun(lab.runner)).message


def test_a_manual_move_pauses_the_plan_and_its_clock_but_a_note_does_not(lab):
    lab.queue(WAIT)
    lab.do(AddNote("looks fine"))
    lab.run(28)
    lab.do(SetSetpoint("side1", 88.0))
    lab.run(100)
    assert lab.info().status == "paused"
    assert "manual move (set setpoint side1)" in lab.alarms["system.experiment"]
    assert lab.do(ResumeRun(lab.runner)).accepted
    lab.run(25)
    assert lab.info().status == "running"
    assert lab.finish(within_s=10).status == "finished"


def test_a_pause_on_purpose_is_no_alarm(lab):
    lab.queue(WAIT)
    assert lab.do(PauseRun(lab.runner, "me")).accepted
    lab.run(100)
    assert (lab.info().status, lab.alarms) == ("paused", {})
    assert lab.do(PauseRun(lab.runner, "me")).refusal == "conflict"


def test_a_trip_pauses_a_start_up_which_begins_again_only_on_a_persons_word(make_lab):
    lab = make_lab(cold=True)
    lab.queue('{ do = "start_up" }')
    lab.run(30)
    lab.bench.simulated.inject("cooling_lost", duration_s=5)
    lab.run(10)
    assert "No cooling water" in lab.info().reason
    assert lab.do(ResumeRun(lab.runner)).refusal == "conflict"
    lab.do(ResetTrip())
    lab.run(30)
    assert lab.is_off
    lab.do(ResumeRun(lab.runner))
    lab.run(5)
    assert (lab.value("heater"), lab.bench.snapshot.plant_state) == (2.7, "heating")


def test_plans_run_in_turn_and_the_queue_waits_after_one_that_did_not_finish(lab):
    for steps in (WAIT, WAIT, CLEAN, CLEAN):
        lab.queue(steps)
    lab.do(AbortRun(lab.runner, 4, "me"))
    lab.finish(1)
    lab.run(2)
    lab.do(AbortRun(lab.runner, 2, "me", keep_running=True))
    lab.run(10)
    assert [lab.info(n).status for n in range(1, 5)] == ["finished", "aborted", "queued", "aborted"]
    assert "waits to be resumed" in lab.alarms["system.experiment"]
    lab.do(ResumeRun(lab.runner))
    assert lab.finish(3).status == "finished"


def test_a_shutdown_pauses_the_plan_stops_the_feed_first_and_ends_with_all_off(lab):
    lab.queue(WAIT)
    number = sequence(lab, "shut_down")
    lab.run(30)
    assert (lab.value("feed"), lab.value("side1"), lab.value("heater")) == (0, 0, 2.7)
    assert lab.bench.snapshot.plant_state == "stopping"
    assert lab.finish(number).status == "finished"
    assert lab.is_off
    assert lab.info(1).status == "paused"


def test_a_stop_ends_a_start_up_for_good(make_lab):
    lab = make_lab(cold=True)
    number = sequence(lab, "start_up")
    lab.run(10)
    lab.do(Stop())
    assert lab.finish(number, within_s=5).status == "aborted"
    lab.run(30)
    assert lab.is_off


def test_a_start_up_fills_a_low_reboiler_before_it_heats(make_lab):
    lab = make_lab(cold=True)
    lab.bench.simulated.inject("leak", size=60, duration_s=12)
    lab.run(15)
    sequence(lab, "start_up")
    lab.run(20)
    assert (lab.value("feed"), lab.value("heater")) == (0.75, 0)


def test_a_start_up_leaves_a_producing_column_alone(lab):
    lab.do(SetOutput("feed", 0.8))
    assert lab.finish(sequence(lab, "start_up"), within_s=5).status == "finished"
    assert lab.value("feed") == 0.8


def test_a_record_that_cannot_be_written_is_an_alarm_and_is_written_later(lab, tmp_path):
    (tmp_path / "0001").write_text("in the way")
    lab.queue(CLEAN)
    assert lab.finish().status == "finished"
    lab.run(2)
    assert "cannot be written" in lab.alarms["system.experiment_record"]
    (tmp_path / "0001").unlink()
    lab.archive.wait()
    assert lab.archive.record(1).info.status == "finished"
    assert len(lab.archive.record(1).data) == 1


@pytest.mark.parametrize("automatic", [False, True])
@pytest.mark.parametrize("stop_first", [False, True])
@pytest.mark.parametrize("what", ["queue", "resume", "start_up", "next in the queue"])
def test_no_plan_starts_the_column_in_or_after_the_scan_of_a_stop(lab, what, stop_first, automatic):
    person, heat = Actor("operator", "operator"), '{ do = "set", values = { heater = 2 } }'
    text = f'format = 1\nname = "Heat"\nsteps = [{heat}]'
    if what == "queue":
        command = QueuePlan(lab.runner, lab.runner.prepare(text, "plan", person))
    elif what == "start_up":
        command = BeginSequence(lab.runner, lab.runner.sequence("start_up", person))
    else:
        lab.queue(f'{{ do = "wait", duration = "3 s" }}, {heat}')
        lab.queue(heat)
        command = ResumeRun(lab.runner)
        if what == "resume":
            lab.do(PauseRun(lab.runner, "me"))
    sent = [(command, person), (Stop(), Actor("other", "operator", automatic))]
    futures = [lab.bench.supervisor.submit(*each) for each in sent[:: -1 if stop_first else 1]]
    for _ in range(10):
        lab.run(1)
        assert lab.is_off
    assert "other stopped the column" in futures[stop_first].result(0).message


def test_a_plan_whose_command_lost_to_a_stop_can_be_resumed(lab):
    lab.queue(RAMP)
    lab.run(5)
    lab.do(Stop())
    assert any(event.actor.startswith("run 1") and not event.accepted for event in lab.bench.events)
    lab.do(SetOutput("heater", 2.0))
    lab.do(ResumeRun(lab.runner))
    assert (lab.finish().status, lab.value("heater")) == ("finished", 3)
