import numpy as np
import pytest

from kaibel.estimator.lab.measurement_update import Sample
from kaibel.plant.steady import steady_state
from tests.estimator.replay import purities


def of_s1(steady, key, time_s, off):
    return Sample(key, time_s, "S1", {"ethanol": steady.purity["S1"] + off}, 0.001)


def test_late_samples_out_of_order_give_what_prompt_ones_give(column, steady):
    samples = [of_s1(steady, "a", 100, 0.006), of_s1(steady, "b", 400, 0.005)]
    prompt, late = column(), column()
    for sample in samples:
        prompt.estimator.add_sample(sample)
    before = late.until(450)
    late.estimator.add_sample(samples[1])
    late.until(510)
    late.estimator.add_sample(samples[0])
    results = [prompt.until(900), late.until(900)]
    assert np.abs(np.diff(purities(results), axis=0)).max() < 2e-4
    assert results[1].values["purity_S1"] == pytest.approx(steady.purity["S1"] + 0.0055, abs=0.001)
    assert results[1].values["purity_S1_sd"] < 0.4 * before.values["purity_S1_sd"]
    assert late.statuses() == [("b", "used"), ("a", "used")]


def test_a_withdrawn_sample_leaves_no_trace(column, steady):
    run = column()
    run.estimator.add_sample(of_s1(steady, "a", 60, 0.008))
    assert run.until(120).values["purity_S1"] > steady.purity["S1"] + 0.006
    run.estimator.withdraw_sample("a")
    assert run.until(210).values["purity_S1"] == pytest.approx(steady.purity["S1"], abs=3e-4)


def test_an_outlier_is_flagged_and_not_used_until_the_next_sample_repeats_it(column, steady):
    run = column()
    for key, time_s, off in [("a", 50, -0.04), ("b", 110, -0.038)]:
        run.estimator.add_sample(of_s1(steady, key, time_s, off))
    assert run.until(90).values["purity_S1"] == pytest.approx(steady.purity["S1"], abs=3e-4)
    assert run.until(120).values["purity_S1"] < steady.purity["S1"] - 0.03
    assert run.statuses() == [("a", "outlier"), ("b", "used")]
    assert "standard deviations away" in run.estimator.verdicts[0][1].reason


def test_a_wrong_vial_is_never_believed(column, steady):
    run = column()
    for key, time_s in [("a", 50), ("b", 110)]:
        run.estimator.add_sample(of_s1(steady, key, time_s, -0.9))
    run.until(120)
    assert run.statuses() == [("a", "outlier"), ("b", "outlier")]


def test_a_feed_sample_corrects_the_feed(column):
    run = column()
    before = run.until(30).values["feed_1_butanol_sd"]
    run.estimator.add_sample(Sample("f", 40, "feed", {"1-butanol": 0.255}, 0.001))
    after = run.until(60).values
    assert after["feed_1_butanol"] == pytest.approx(0.255, abs=0.001)
    assert after["feed_1_butanol_sd"] < before / 3


def test_a_result_that_comes_after_the_column_has_stopped_helps_the_next_run(column, steady):
    run = column()
    unaided = run.until(120).values["purity_S1_sd"]
    run.until(300, heater=0.0)
    for key, time_s in [("early", -50), ("good", 100), ("stopped", 270)]:
        run.estimator.add_sample(of_s1(steady, key, time_s, 0.0))
    assert run.until(600).values["purity_S1_sd"] < 0.5 * unaided
    assert dict(run.statuses()) == {"early": "unused", "good": "used", "stopped": "unused"}


def test_it_starts_afresh_after_a_long_gap(column, rig):
    run, other = column(), steady_state(rig)
    run.until(60)
    run.time_s = 3000
    estimate = run.until(3300, **other.outputs, **other.temperature)
    assert purities([estimate])[0] == pytest.approx(list(other.purity.values()), abs=0.003)


def test_samples_that_keep_disagreeing_are_followed_and_reported(column, steady):
    run, offs = column(), [0.0, -0.012, -0.024, -0.036, -0.048, -0.06]
    for number, off in enumerate(offs):
        run.estimator.add_sample(of_s1(steady, str(number), 100 + 600 * number, off))
    assert not run.until(300).mismatch
    last = run.until(3200)
    assert "samples of S1 keep disagreeing" in last.mismatch
    error = last.values["purity_S1"] - (steady.purity["S1"] + offs[-1])
    assert abs(error) < 2 * last.values["purity_S1_sd"]
