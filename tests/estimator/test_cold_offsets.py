import numpy as np
import pytest

from kaibel.estimator.cold_offsets import ColdOffsets
from kaibel.estimator.parameters import Parameters
from kaibel.estimator.resampling import Step

OFFSETS_K = np.random.default_rng(0).normal(0, 0.2, 24)


def learnt(rig, celsius, heater_kw=0.0, seconds=300):
    """The offsets and their deviations, after readings that are a function of the time."""
    cold, parameters = ColdOffsets(rig), Parameters(rig)
    for time_s in range(0, seconds, 5):
        cold.add(Step(time_s, 1, {"heater": heater_kw}, celsius(time_s) + OFFSETS_K, True))
    mean, covariance = cold.update(parameters, parameters.prior)
    return mean[parameters.offsets], np.sqrt(covariance.diagonal())[parameters.offsets]


@pytest.mark.parametrize("heater_kw", [0.0, 2.7])
def test_a_cold_column_gives_the_offsets_even_while_the_reboiler_warms(rig, heater_kw):
    warming = np.eye(24)[-1] * heater_kw / 7
    found_k, sd_k = learnt(rig, lambda time_s: 21.0 + warming * time_s, heater_kw)
    assert np.std((found_k - OFFSETS_K)[:-1]) < 0.6 * np.std(OFFSETS_K)
    assert (np.abs(found_k - OFFSETS_K) < 2.5 * sd_k).all()


def test_a_room_that_is_warmer_at_the_top_is_not_taken_for_offsets(rig):
    stages = np.array(list(rig.temperature_stages.values()))
    heights = 1 - (np.where(stages <= 24, stages + 32, stages) - 24) / 42
    found_k, sd_k = learnt(rig, lambda _: 19.0 + 1.5 * heights)
    assert (np.abs(found_k - OFFSETS_K) < 2.5 * sd_k).all()


def test_a_column_that_is_still_cooling_teaches_nothing_wrong(rig):
    excess_k = np.random.default_rng(1).uniform(3, 6, 24)
    found_k, sd_k = learnt(rig, lambda time_s: 20.0 + excess_k * np.exp(-time_s / 3600))
    assert (np.abs(found_k - OFFSETS_K) < 2.5 * sd_k).all()


@pytest.mark.parametrize(("celsius", "seconds"), [(60.0, 300), (20.0, 60)])
def test_a_warm_column_or_a_short_look_changes_nothing(rig, celsius, seconds):
    assert not learnt(rig, lambda _: celsius, seconds=seconds)[0].any()
