import copy

import pytest

from examples.energy_balance_column import EnergyBalanceColumn
from kaibel.testing import Bench


class Watched(Bench):
    """A bench that keeps the extremes of the true level under heat, and every alarm raised."""

    lowest, highest = 100.0, 0.0

    def until(self, condition, minutes):
        """The minutes that it took, or None."""
        for period in range(1, round(minutes * 6) + 1):
            self.run(10)
            truth = self.simulated.truth()
            if truth.outputs["heater"]:
                self.lowest = min(self.lowest, truth.level_percent)
                self.highest = max(self.highest, truth.level_percent)
            if condition():
                return period / 6
        return None

    def wait(self, minutes):
        self.until(lambda: False, minutes)

    def trips(self):
        return [state.name for state in self.snapshot.interlocks if state.trip]

    def urgent(self):
        raised = [event for event in self.events if event.action == "raised"]
        return {e.target: e.message for e in raised if e.new in ("high", "critical")}

    def quality(self, tag):
        return self.snapshot.tags[tag].quality


@pytest.fixture(scope="session")
def column(rig):
    return EnergyBalanceColumn(rig)


@pytest.fixture
def start(rig, column):
    """Starts a bench with no estimator, on a column with other equations unless told otherwise."""

    def start(rig=rig, **options):
        options.setdefault("physics", copy.deepcopy(column))
        return Watched(rig, estimate=False, **options)

    return start
