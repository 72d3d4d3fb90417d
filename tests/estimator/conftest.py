import pytest

from benchmarks.estimator_runs import record
from benchmarks.plants import fitted_vle_plant
from kaibel.estimator.estimator import Estimator
from kaibel.plant.rig import override_rig
from kaibel.plant.steady import steady_state


@pytest.fixture(scope="session")
def recording(rig):
    """An hour at 5 s, with a feed upset at 1500 s, on a plant that differs from the rig file."""
    plant = fitted_vle_plant(rig, 3, size=0.3, efficiency=0.03, bias_sd_k=0.15)

    def upset(simulated, _regulator):
        simulated.upset(feed_composition=[0.21, 0.25, 0.25, 0.29])

    return record(rig, plant, 3600, {1500: upset}, scan_s=5, lead_in_s=600)


@pytest.fixture(scope="session")
def simple(rig):
    """The rig, for an estimator that is told that constant molar flow at one pressure is exact."""
    effects = ("enthalpy", "pressure_drop", "subcooling_k", "split_sensitivity", "ideality")
    return override_rig(rig, {f"estimator.doubt.{name}": 0.0 for name in (*effects, "impurity")})


@pytest.fixture(scope="session")
def steady(rig):
    return steady_state(rig, rig.operating_outputs)


@pytest.fixture
def column(rig, steady):
    """Feeds an estimator a settled column, a row every 30 s, up to a time."""

    class Run:
        def __init__(self):
            self.estimator, self.time_s = Estimator(rig), 0

        def until(self, end_s, **changes):
            row = steady.outputs | steady.temperature | {"pressure": 101.325} | changes
            for self.time_s in range(self.time_s, end_s + 1, 30):  # noqa: B020
                result = self.estimator.add(self.time_s, row)
            self.time_s += 30
            return result

        def statuses(self):
            return [(sample.key, verdict.status) for sample, verdict in self.estimator.verdicts]

    return Run
