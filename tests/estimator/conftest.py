import pytest

from benchmarks.estimator_runs import Mismatch, other_plant, record


@pytest.fixture(scope="session")
def recording(rig):
    """An hour at 5 s, with a feed upset at 1500 s, on a plant that differs from the rig file."""
    mismatch = Mismatch(efficiency=0.03, activity_sd=0.003, activity_share_sd=0.05, bias_sd_k=0.15)

    def upset(simulated, _regulator):
        simulated.upset(feed_composition=[0.21, 0.25, 0.25, 0.29])

    return record(rig, other_plant(rig, 3, mismatch), 3600, {1500: upset}, scan_s=5, lead_in_s=600)
