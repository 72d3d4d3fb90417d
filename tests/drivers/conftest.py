import pytest

from kaibel.plant.clock import VirtualClock
from tests.drivers.wiring import PASSWORD, PASSWORD_ENV


@pytest.fixture
def clock():
    return VirtualClock()


@pytest.fixture(scope="module", autouse=True)
def _plc_password():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(PASSWORD_ENV, PASSWORD)
        yield
