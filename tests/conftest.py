import gc

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from kaibel.plant.rig import load_rig

settings.register_profile(
    "quick",
    max_examples=50,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_collection_finish():
    """A full collection of all that is imported by now would outlast a driver's time-out."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """The matrices are small, and test workers would otherwise fight over the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def rig():
    return load_rig()
