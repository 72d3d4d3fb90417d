import numpy as np
import pytest

from kaibel.experiments.procedures.steady_state_detection import (
    BATCHES,
    SteadyStateDetector,
    drift_bound,
)

TIMES = np.linspace(0, 1, BATCHES, endpoint=False)[:, None]


def noise(size, columns=4000):
    return np.random.default_rng(0).normal(0, size, (BATCHES, columns))


def test_a_drift_at_the_tolerance_passes_one_time_in_twenty():
    passed = drift_bound(0.2 * TIMES + noise(0.03)) <= 0.2
    assert passed.mean() == pytest.approx(0.05, abs=0.015)


def test_quiet_data_pass_and_data_too_noisy_to_tell_do_not():
    assert (drift_bound(noise(0.02)) <= 0.2).all()
    assert (drift_bound(noise(1.0)) > 0.2).all()


def test_a_swing_with_no_net_drift_is_not_steady():
    assert drift_bound(np.cos(4 * np.pi * TIMES)).item() > 0.2


def test_a_sensor_that_is_mostly_bad_has_no_verdict():
    watch = SteadyStateDetector(120, 0)
    verdicts = [watch.add(t, [1.0, 1.0 if t % 10 == 0 else np.nan]) for t in range(121)]
    assert verdicts[:-1] == [None] * 120
    assert verdicts[-1][0] == 0
    assert np.isnan(verdicts[-1][1])
