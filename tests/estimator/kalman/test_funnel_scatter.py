import numpy as np
import pytest

from benchmarks.estimator_runs import record
from kaibel.estimator.estimator import Estimator
from tests.estimator.replay import follow, purities


@pytest.fixture(scope="module")
def quiet(rig):
    """Half an hour with no upset. The loops pass the sensors' noise on to the funnels."""
    return record(rig, rig, 1800, {}, lead_in_s=300)


def test_the_estimate_follows_what_the_funnels_scatter_does_to_a_side_stream(rig, quiet):
    estimated = purities(follow(Estimator(rig), quiet))[900::5, 2]
    true = quiet.purities[900::5, 2]
    assert np.corrcoef(estimated, true)[0, 1] > 0.7
    assert np.std(estimated - true) < 0.8 * np.std(true)


def test_a_sensor_that_jumps_is_not_taken_for_scatter(rig, quiet):
    def jump(time_s, row):
        return row | {"T45": row["T45"] + 3.0 * (time_s > 605)}

    estimated = purities(follow(Estimator(rig), quiet, slice(650), jump))
    assert np.abs(estimated[605:] - estimated[604]).max() < 0.002
