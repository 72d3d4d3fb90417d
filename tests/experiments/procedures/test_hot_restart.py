import pytest

from kaibel.experiments.runtime.commands import BeginSequence
from kaibel.plant.rig import override_rig
from kaibel.supervisor.commands import ResetTrip
from tests.experiments.conftest import OPERATOR


def restart(lab, trip_s):
    lab.bench.simulated.inject("cooling_lost", duration_s=trip_s)
    lab.run(trip_s + 5)
    assert lab.do(ResetTrip()).accepted
    return lab.do(BeginSequence(lab.runner, lab.runner.sequence("start_up", OPERATOR))).new


def phases(lab):
    return [event.message for event in lab.bench.events if event.action == "phase"]


@pytest.mark.parametrize(
    ("produced_s", "trip_s", "back_min"), [(120, 45, 15), (0, 45, 15), (120, 900, 35)]
)
def test_one_start_up_after_a_trip_has_all_products_on_spec_soon(
    lab, rig, produced_s, trip_s, back_min
):
    lab.run(produced_s)
    restart(lab, trip_s)
    lab.run(60 * back_min)
    for _ in range(10):
        lab.run(30)
        truth = lab.bench.simulated.truth()
        assert all(truth.purity[name] >= least for name, least in rig.purity_limits.items())
    assert {loop.mode for loop in lab.bench.snapshot.loops.values()} == {"auto"}
    assert sum(event.kind == "trip" for event in lab.bench.events) == 1
    assert truth.level_percent == pytest.approx(50, abs=5)


def test_a_hot_restart_that_loses_level_opens_the_draws_in_turn_instead(make_lab, rig):
    waived = override_rig(rig, {"safety.waived.inventory_check": "drained on purpose"})
    lab = make_lab(rig=waived)
    restart(lab, 45)
    lab.run(120)
    lab.bench.simulated.inject("leak", size=12, duration_s=60)
    lab.run(70)
    assert phases(lab)[-1].startswith("Drawing D")
    assert (lab.value("side1"), lab.value("side2"), lab.value("bottoms")) == (0, 0, 0)


def test_the_bottom_product_regains_its_own_purity_and_not_only_its_limit(lab):
    lab.run(120)
    before = lab.bench.simulated.truth().purity["B"]
    restart(lab, 45)
    lab.run(16 * 60)
    assert lab.bench.simulated.truth().purity["B"] > before - 0.001
