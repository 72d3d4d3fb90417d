import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kaibel.estimator.estimator import Estimator
from kaibel.estimator.kalman.adaptive_noise import AdaptiveNoise
from kaibel.estimator.lab.measurement_update import Sample
from tests.estimator.replay import purities

BOTH, STATED = np.arange(2), np.full(2, 0.045**2)


def learnt(innovations_k):
    noise = AdaptiveNoise(STATED)
    for innovation in innovations_k:
        noise = noise.after(BOTH, np.array(innovation), STATED)
    return np.sqrt(noise.variance(BOTH, STATED))


def test_a_quiet_sensor_earns_trust_and_one_that_the_model_cannot_fit_loses_it():
    quiet_k, unfitted_k = learnt([(0.005, 0.1), (-0.005, -0.1)] * 30)
    assert quiet_k < 0.045 < 0.1 < unfitted_k


def test_the_innovation_that_ends_a_quiet_period_is_itself_not_trusted():
    assert learnt([(0.0, 0.0)] * 60 + [(0.1, 0.0)])[0] > 0.1


@given(st.lists(st.tuples(st.floats(-100, 100), st.floats(-100, 100)), max_size=80))
def test_no_sensor_is_taken_as_exact_or_is_ignored(innovations_k):
    noises_k = learnt(innovations_k)
    assert ((noises_k >= 0.02) & (noises_k < 0.32)).all()


def test_noisier_readings_leave_wider_intervals_after_an_upset(simple, recording):
    def last_sd(noise_k):
        estimator, random = Estimator(simple), np.random.default_rng(0)
        # Samples before the upset remove the errors that no temperature could, however quiet.
        for number, (product, key) in enumerate(simple.products.items()):
            true = {key.component: recording.purities[280, number]}
            estimator.add_sample(Sample(product, 1400.0, product, true, 0.001))
        for time_s, row in list(zip(recording.times_s, recording.rows, strict=True))[120:480]:
            noisy = {tag: row[tag] + random.normal(0, noise_k) for tag in recording.bias_k}
            estimate = estimator.add(time_s, row | noisy)
        assert not estimate.doubt
        return purities([estimate], "_sd")[0]

    assert np.mean(last_sd(0.0) / last_sd(0.08)) < 0.96
