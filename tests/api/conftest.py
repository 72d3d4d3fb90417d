import pytest

from tests.live_service import live_demo


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with live_demo(tmp_path_factory.mktemp("demo"), speed=20) as demo:
        yield demo


@pytest.fixture
def demo(running):
    """One demo serves a whole module; each test finds it untripped, in auto and without faults."""
    yield running
    running.restore()


@pytest.fixture
def api(demo):
    return demo.client()
