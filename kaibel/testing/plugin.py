"""The pytest fixture. Every pytest run imports this, so it imports the rest of kaibel late."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from kaibel.testing.virtual import VirtualColumn


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "kaibel(rig, plant, seed, cold, physics): set up `kaibel_column`"
    )


@pytest.fixture
def kaibel_column(request: pytest.FixtureRequest) -> Iterator["VirtualColumn"]:
    """A client of a simulated column and its supervisor, on the virtual clock."""
    from kaibel.testing.virtual import virtual_column

    marker = request.node.get_closest_marker("kaibel")
    args, kwargs = (marker.args, marker.kwargs) if marker else ((), {})
    with virtual_column(*args, **kwargs) as column:
        yield column
