import numpy as np
import pytest

from kaibel.estimator.estimator import Estimator
from kaibel.estimator.samples import Sample
from kaibel.plant.steady import steady_state
from tests.estimator.following import purities


@pytest.fixture(scope="module")
def steady(rig):
    return steady_state(rig, rig.operating_outputs)


@pytest.fixture
def run(rig, steady):
    """Feeds an estimator a settled column, a row every 30 s, up to a time."""

    class Run:
        def __init__(self):
            self.estimator, self.time_s = Estimator(rig), 0

        def until(self, end_s, **changes):
            row = steady.outputs | steady.temperature | {"pressure": 101.325} | changes
            for self.time_s in range(self.time_s, end_s + 1, 30):  # noqa: B020
                result = self.estimator.add(self.time_s, row)
            self.time_s += 30
            return result

        def statuses(self):
            return [(sample.key, verdict.status) for sample, verdict in self.estimator.verdicts]

    return Run


def of_s1(steady, key, time_s, off):
    return Sample(key, time_s, "S1", {"ethanol": steady.purity["S1"] + off}, 0.001)


def test_late_samples_out_of_order_give_what_prompt_ones_give(run, steady):
    samples = [of_s1(steady, "a", 100, 0.006), of_s1(steady, "b", 400, 0.005)]
    prompt, late = run(), run()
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


def test_a_withdrawn_sample_leaves_no_trace(run, steady):
    column = run()
    column.estimator.add_sample(of_s1(steady, "a", 60, 0.008))
    assert column.until(120).values["purity_S1"] > steady.purity["S1"] + 0.006
    column.estimator.withdraw_sample("a")
    assert column.until(210).values["purity_S1"] == pytest.approx(steady.purity["S1"], abs=3e-4)


def test_an_outlier_is_flagged_and_not_used_until_the_next_sample_repeats_it(run, steady):
    column = run()
    for key, time_s, off in [("a", 50, -0.04), ("b", 110, -0.038)]:
        column.estimator.add_sample(of_s1(steady, key, time_s, off))
    assert column.until(90).values["purity_S1"] == pytest.approx(steady.purity["S1"], abs=3e-4)
    assert column.until(120).values["purity_S1"] < steady.purity["S1"] - 0.03
    assert column.statuses() == [("a", "outlier"), ("b", "used")]
    assert "standard deviations away" in column.estimator.verdicts[0][1].reason


def test_a_wrong_vial_is_never_believed(run, steady):
    column = run()
    for key, time_s in [("a", 50), ("b", 110)]:
        column.estimator.add_sample(of_s1(steady, key, time_s, -0.9))
    column.until(120)
    assert column.statuses() == [("a", "outlier"), ("b", "outlier")]


def test_a_feed_sample_corrects_the_feed(run):
    column = run()
    before = column.until(30).values["feed_1_butanol_sd"]
    column.estimator.add_sample(Sample("f", 40, "feed", {"1-butanol": 0.255}, 0.001))
    after = column.until(60).values
    assert after["feed_1_butanol"] == pytest.approx(0.255, abs=0.001)
    assert after["feed_1_butanol_sd"] < before / 3


def test_what_a_sample_teaches_after_the_column_has_stopped_is_kept_for_the_next_run(run, steady):
    column = run()
    unaided = column.until(120).values["purity_S1_sd"]
    column.until(300, heater=0.0)
    for key, time_s in [("early", -50), ("good", 100), ("stopped", 270)]:
        column.estimator.add_sample(of_s1(steady, key, time_s, 0.0))
    assert column.until(600).values["purity_S1_sd"] < 0.5 * unaided
    assert dict(column.statuses()) == {"early": "unused", "good": "used", "stopped": "unused"}


def test_it_starts_afresh_after_a_long_gap(run, rig):
    column, other = run(), steady_state(rig)
    column.until(60)
    column.time_s = 3000
    estimate = column.until(3300, **other.outputs, **other.temperature)
    assert purities([estimate])[0] == pytest.approx(list(other.purity.values()), abs=0.003)
