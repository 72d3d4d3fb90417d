import importlib.util

import pytest

from kaibel.history import database
from kaibel.history.recording import delivery, recorder_lock
from kaibel.history.store import open_history
from tests.history.postgres import Cluster, find_binaries
from tests.support import require

VARIABLE = "KAIBEL_DATABASE_URL"


@pytest.fixture(autouse=True)
def _no_database_of_the_user(monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)


@pytest.fixture(scope="session")
def cluster():
    binaries = find_binaries()
    require(binaries and importlib.util.find_spec("psycopg"), "PostgreSQL and psycopg")
    server = Cluster(binaries)
    server.start()
    yield server
    server.remove()


@pytest.fixture(params=["sqlite", "postgres"])
def backend(request, monkeypatch):
    if request.param == "postgres":
        monkeypatch.setenv(VARIABLE, request.getfixturevalue("cluster").new_database())
    return request.param


@pytest.fixture
def history(backend, rig, tmp_path):
    with open_history(rig, tmp_path / "data") as opened:
        yield opened


@pytest.fixture
def sqlite_history(rig, tmp_path):
    with open_history(rig, tmp_path / "data") as opened:
        yield opened


@pytest.fixture
def impatient(monkeypatch):
    """Shorter waits for a database or a directory that is locked or down."""
    monkeypatch.setattr(database, "_WAIT_S", 0.2)
    monkeypatch.setattr(delivery, "_RETRY_S", 0.1)
    monkeypatch.setattr(recorder_lock, "_WAIT_S", 0.05)
