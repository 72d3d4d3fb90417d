import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.control.regulatory.pi import PI, Tuning
from kaibel.control.regulatory.simc import StepModel, fit_step_model, simc_tuning

TUNING = Tuning(gain=0.1, integral_time_s=100)


def drive(pi, errors, output=0.5, tuning=TUNING):
    return [output := pi.step(tuning, error, output, 1.0) for error in errors]


def test_a_step_in_the_error_gives_the_textbook_response():
    outputs = drive(PI(0, 1, None), [0] + [1] * 100)
    assert outputs[-1] == pytest.approx(0.5 + 0.1 * (1 + 100 / 100))


def test_there_is_no_bump_on_starting_or_retuning_with_an_error_present():
    pi = PI(0, 1, None)
    assert drive(pi, [3, 3]) == pytest.approx([0.5, 0.503])
    pi.restart()
    assert drive(pi, [3], 0.503, Tuning(1.0, 100)) == [0.503]


@pytest.mark.parametrize("sign", [1, -1])
def test_recovery_is_the_same_after_a_minute_or_an_hour_of_saturation(sign):
    def recovery(seconds):
        outputs = drive(PI(0, 1, None), [0] + [4 * sign] * seconds + [-sign] * 50)
        assert outputs[seconds] == pytest.approx((1 + sign) / 2)
        return outputs[-50:]

    assert recovery(60) == pytest.approx(recovery(3600))
    assert 0.1 < recovery(60)[0] < 0.9


def test_a_rate_limit_delays_a_move_but_does_not_lose_it():
    slow = drive(PI(0, 1, 0.01), [0] + [2] * 30, tuning=Tuning(0.1, 1e9))
    assert slow[5] == pytest.approx(0.55)
    assert slow[-1] == pytest.approx(0.7)


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=50), st.floats(0.2, 0.8))
def test_the_output_keeps_to_its_limits_and_its_rate(errors, start):
    outputs = np.array([start, *drive(PI(0.2, 0.8, 0.05), errors, start)])
    assert ((outputs >= 0.2) & (outputs <= 0.8)).all()
    assert np.abs(np.diff(outputs)).max() <= 0.05 + 1e-12


def test_simc_gives_the_settings_of_the_paper_s_rules():
    assert simc_tuning(StepModel(slope=2 / 10, lag_s=10, delay_s=1), 1) == Tuning(2.5, 8)
    assert simc_tuning(StepModel(slope=2 / 4, lag_s=4, delay_s=1), 3) == Tuning(0.5, 4)
    assert simc_tuning(StepModel(slope=-0.5, lag_s=math.inf, delay_s=1), 0) == Tuning(-1, 8)


@given(st.sampled_from([-3.0, 0.01]), st.floats(20, 500), st.floats(0, 60))
def test_a_first_order_response_is_recovered_from_its_samples(slope, lag_s, delay_s):
    times_s, true = np.arange(1.0, 480), StepModel(slope, lag_s, delay_s)
    fitted = fit_step_model(times_s, true.response(times_s))
    assert fitted[:2] == pytest.approx(true[:2], rel=0.02)
    assert fitted.delay_s == pytest.approx(delay_s, abs=0.5)
