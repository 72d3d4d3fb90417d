"""An output that `needs` another, as a feed preheater needs the feed."""

import pytest

from kaibel.plant.rig import RigError, override_rig
from kaibel.supervisor.commands import SetMode, SetOutput
from kaibel.supervisor.commands.external_controller import Drive, TakeOver
from kaibel.testing import Bench
from tests.own_devices import own_rig


@pytest.fixture
def bench():
    return Bench(own_rig(), estimate=False)


def preheater_w(bench):
    return bench.simulated.truth().outputs["EH-201"]


def test_a_loop_stops_with_the_feed_and_resumes_without_wind_up(bench):
    bench.do(SetOutput("feed", 0.0))
    assert preheater_w(bench) == 0
    bench.run(60)
    assert (preheater_w(bench), bench.snapshot.loops["EH-201"].mode) == (0, "auto")
    assert bench.simulated.truth().outputs["FV-301"] == 60
    bench.do(SetOutput("feed", 0.75))
    assert preheater_w(bench) == 0
    bench.run(150)
    assert bench.snapshot.tags["TI-201"].good_value == pytest.approx(60, abs=0.5)


def test_a_value_set_by_hand_is_dropped_and_then_refused(bench):
    bench.do(SetMode("EH-201", "manual"))
    bench.do(SetOutput("feed", 0.0))
    assert "EH-201 needs feed, which is off" in bench.do(SetOutput("EH-201", 50.0)).message
    assert bench.do(SetOutput("EH-201", 0.0)).accepted
    bench.do(SetOutput("feed", 0.75))
    assert preheater_w(bench) == 0
    assert bench.do(SetOutput("EH-201", 50.0)).accepted
    assert preheater_w(bench) == 50


def test_an_external_controller_cannot_override_it(bench):
    bench.do(SetOutput("feed", 0.0))
    assert bench.do(TakeOver("me", ("EH-201",), 30.0)).accepted
    bench.do(Drive("me", ("EH-201",), (300.0,)))
    assert preheater_w(bench) == 0


@pytest.mark.parametrize(
    ("needed", "cause"),
    [
        ("fed", "did you mean `feed`"),
        ("XV-502", "is not an actuator or another output"),
        ("EH-201", "cannot be chained"),
        ("TC-302", "is never off"),
    ],
)
def test_what_cannot_be_needed_is_named(needed, cause):
    with pytest.raises(RigError, match=f"outputs.XV-502.needs: .*{cause}"):
        override_rig(own_rig(), {"outputs.XV-502.needs": needed})
