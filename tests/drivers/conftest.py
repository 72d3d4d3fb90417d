import gc

import pytest

from kaibel.drivers.modbus import tcp
from kaibel.plant.clock import VirtualClock
from tests.drivers.standard_nodes import cached_standard_nodes  # noqa: F401
from tests.drivers.wiring import PASSWORD, PASSWORD_ENV


@pytest.fixture
def clock():
    return VirtualClock()


@pytest.fixture
def short_pauses(monkeypatch):
    monkeypatch.setattr(tcp, "CONNECT_PAUSES_S", (0.01, 0.25))


@pytest.fixture(scope="module", autouse=True)
def _short_collections():
    """A full collection of all that the suite has imported would outlast a short time-out."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture(scope="module", autouse=True)
def _plc_password():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(PASSWORD_ENV, PASSWORD)
        yield
