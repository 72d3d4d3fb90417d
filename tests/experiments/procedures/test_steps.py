import numpy as np
import pytest

from kaibel.experiments.procedures.excitation import prbs_bits


def test_a_ramp_is_straight_and_leaves_one_line_in_the_audit_trail(lab):
    lab.queue('{ do = "ramp", values = { feed = 0.2 }, relative = true, duration = "100 s" }')
    lab.run(51)
    assert lab.value("feed") == pytest.approx(0.85, abs=0.003)
    assert lab.finish().status == "finished"
    assert lab.value("feed") == 0.95
    assert (
        sum(e.action == "set_output" and e.actor.startswith("run") for e in lab.bench.events) == 1
    )


def test_setting_an_output_opens_its_loop_and_a_setpoint_does_not(lab):
    lab.queue('{ do = "set", values = { side1 = 0.07, side2_setpoint = 113 } }')
    lab.finish()
    loops = lab.bench.snapshot.loops
    assert (loops["side1"].mode, loops["side1"].output) == ("manual", 0.07)
    assert (loops["side2"].mode, loops["side2"].setpoint) == ("auto", 113)


def test_a_grid_visits_every_combination_in_order(lab):
    grid = "{ feed = [0.7, 0.8], feed_q = [0.4, 0.5] }"
    lab.queue(f'{{ do = "repeat", grid = {grid}, steps = [{{ do = "wait", duration = "9 s" }}] }}')
    seen = []
    for _ in range(4):
        lab.run(5)
        seen.append((lab.value("feed"), lab.bench.simulated.truth().conditions["feed_q"]))
        lab.run(5)
    assert seen == [(0.7, 0.4), (0.7, 0.5), (0.8, 0.4), (0.8, 0.5)]
    info = lab.finish()
    assert (info.steps_done, info.steps) == (5, 5)
    assert info.marks[1].label == "feed = 0.7, feed_q = 0.5"


def test_a_condition_is_never_met_by_a_bad_value(lab):
    lab.bench.simulated.inject("open_wire", "T02")
    lab.queue('{ do = "wait_until", tag = "T02", above = 0, timeout = "30 s" }')
    info = lab.finish()
    assert info.status == "failed"
    assert "step 1 (wait_until): timed out after 30 s: T02 is not known" in info.reason
    assert lab.is_off
    assert "failed" in lab.alarms["system.experiment"]


def test_a_wait_may_be_allowed_to_time_out(lab):
    wait = 'do = "wait_until", tag = "T02", above = 200, timeout = "5 s", on_timeout = "continue"'
    lab.queue(f'{{ {wait} }}, {{ do = "note", text = "after" }}')
    assert lab.finish().status == "finished"
    assert lab.notes == ["after"]


def test_a_drifting_column_is_not_taken_for_steady(lab):
    lab.bench.simulated.inject("drift", "T02", size=10)
    lab.queue('{ do = "wait_steady", within = { T02 = 0.2 }, window = "2 min", timeout = "5 min" }')
    assert "T02 may drift by 0." in lab.finish().reason


def test_a_prbs_has_two_levels_and_gives_the_loop_back(lab):
    step = 'output = "side1", size = 0.004, bit = "10 s", duration = "150 s", baseline = "30 s"'
    lab.queue(f'{{ do = "prbs", {step} }}')
    lab.run(96)
    values = []
    for _ in range(15):
        values.append(lab.value("side1"))
        lab.run(10)
    assert np.ptp(values) == pytest.approx(0.008)
    assert [value == max(values) for value in values] == prbs_bits(15, 0)
    lab.finish()
    assert lab.bench.snapshot.loops["side1"].mode == "auto"


def test_a_prbs_is_as_white_as_a_sequence_can_be():
    signs = 2 * np.array(prbs_bits(63, seed=5)) - 1
    assert {int(signs @ np.roll(signs, shift)) for shift in range(1, 63)} == {-1}


def test_asking_for_a_sample_tells_a_person(make_lab):
    lab = make_lab(real=True)
    lab.queue('{ do = "sample", products = ["S1"] }')
    lab.finish()
    assert lab.alarms["system.sample_wanted"].endswith("sample of S1")


def test_every_width_of_prbs_is_the_sequence_that_scipy_gives():
    from scipy.signal import max_len_seq

    for width in range(2, 17):
        assert prbs_bits(2**width - 1, seed=0) == max_len_seq(width)[0].astype(bool).tolist()
