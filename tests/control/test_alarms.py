from datetime import UTC, datetime

import pytest

from kaibel.control.alarm_conditions import AlarmConditions, _off_spec_alarms
from kaibel.control.alarms import AlarmRule, Alarms
from kaibel.control.errors import RefusedError
from kaibel.control.interlocks import Interlocks
from kaibel.plant.readings import Reading
from kaibel.plant.rig import override_rig
from kaibel.plant.tags import tags_of
from kaibel.supervisor.commands import Stop
from kaibel.testing import Bench

NOW = datetime(2026, 1, 1, tzinfo=UTC)
RULES = {
    "prompt": AlarmRule("low"),
    "delayed": AlarmRule("high", delay_s=10),
    "in_production": AlarmRule("medium", delay_s=5, only_in=("producing",)),
    "trip": AlarmRule("critical", is_trip=True),
}


class Panel:
    def __init__(self):
        self.alarms, self.now_s, self.changes = Alarms(RULES), 0, []

    def hold(self, *names, seconds=1, state="producing"):
        for _ in range(seconds):
            self.now_s += 1
            changes = self.alarms.update(dict.fromkeys(names, "text"), state, self.now_s, NOW)
            self.changes += [change for change, _ in changes]
        return {alarm.name: alarm.status for alarm in self.alarms.states()}


@pytest.fixture
def panel():
    return Panel()


def test_an_acknowledged_alarm_goes_when_its_condition_does(panel):
    assert panel.hold("prompt", seconds=3) == {"prompt": "unacknowledged"}
    panel.alarms.acknowledge("prompt")
    assert panel.hold("prompt") == {"prompt": "acknowledged"}
    assert panel.hold() == {}
    assert panel.changes == ["raised", "cleared"]


def test_an_alarm_that_nobody_saw_stays_listed_until_acknowledged(panel):
    panel.hold("prompt")
    assert panel.hold(seconds=100) == {"prompt": "returned"}
    panel.alarms.acknowledge("prompt")
    assert panel.hold() == {}


def test_the_delay_starts_again_whenever_the_condition_lets_up(panel):
    panel.hold("delayed", seconds=10)
    panel.hold()
    assert panel.hold("delayed", seconds=10) == {}
    assert panel.hold("delayed") == {"delayed": "unacknowledged"}


def test_a_shelved_alarm_is_silent_and_comes_back_by_itself(panel):
    panel.hold("prompt")
    panel.alarms.shelve("prompt", 60, NOW)
    panel.hold(seconds=10)
    assert panel.hold("prompt", seconds=49) == {"prompt": "shelved"}
    assert panel.alarms.states()[0].shelved_for_s == 1
    assert panel.hold("prompt") == {"prompt": "unacknowledged"}
    assert panel.changes == ["raised", "unshelved", "raised"]


def test_the_plant_state_suppresses_an_alarm_that_would_mean_nothing(panel):
    assert panel.hold("in_production", seconds=60, state="heating") == {
        "in_production": "suppressed"
    }
    assert panel.changes == []
    assert panel.hold("in_production", seconds=4) == {"in_production": "suppressed"}
    assert panel.hold("in_production") == {"in_production": "unacknowledged"}


def test_the_most_urgent_alarm_comes_first(panel):
    assert list(panel.hold(*RULES, seconds=20)) == ["trip", "delayed", "in_production", "prompt"]
    assert list(panel.hold("prompt")) == ["prompt", "trip", "delayed", "in_production"]


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda alarms: alarms.shelve("trip", 60, NOW), "cannot be shelved"),
        (lambda alarms: alarms.shelve("prompt", 1e9, NOW), "from 1 to 43200"),
        (lambda alarms: alarms.acknowledge("prompt"), "nothing to acknowledge"),
        (lambda alarms: alarms.unshelve("prompt"), "not shelved"),
        (lambda alarms: alarms.acknowledge("other"), "no such alarm"),
    ],
)
def test_a_pointless_or_unsafe_request_is_refused(panel, act, cause):
    with pytest.raises(RefusedError, match=cause):
        act(panel.alarms)


def test_the_deadband_keeps_a_limit_alarm_from_chattering(rig):
    alarm = {"tag": "pressure", "above": 102.0, "deadband": 0.5}
    bench = Bench(override_rig(rig, {"alarms.storm": alarm}), estimate=False)
    active = []
    for kpa in (101.9, 102.1, 101.9, 101.6, 101.4, 101.9):
        bench.simulated.upset(pressure=kpa)
        bench.run(1)
        active.append(any(alarm.active for alarm in bench.snapshot.alarms))
    assert active == [False, True, True, True, False, False]
    assert bench.snapshot.alarms[0].message == "Ambient pressure is above 102 kPa"


@pytest.mark.parametrize(("purity", "is_off_spec"), [(0.9385, False), (0.9375, True)])
def test_a_product_that_is_held_at_its_limit_alarms_only_when_clearly_under_it(
    rig, purity, is_off_spec
):
    held = override_rig(rig, {"purity_control.back_off_cost": 0.03})
    assert purity < _off_spec_alarms(rig, rig.purity_limits)["off_spec.S1"].below
    assert (purity < _off_spec_alarms(held, rig.purity_limits)["off_spec.S1"].below) == is_off_spec


def test_a_product_off_spec_alarms_in_production_only(rig):
    bench = Bench(override_rig(rig, {"products.S1.min_purity": 0.99}))
    bench.run(130)
    assert [(a.name, a.status) for a in bench.snapshot.alarms] == [
        ("off_spec.S1", "unacknowledged")
    ]
    bench.do(Stop())
    assert bench.snapshot.alarms[0].status == "returned"


@pytest.mark.parametrize(
    ("purities", "seconds_held"),
    [
        ([0.93] * 30, 30),
        ([0.93] * 200, 200 + 120),
        ([0.93] * 200 + ([0.942] * 60 + [0.9405] * 100) * 3, 680 + 120),
    ],
    ids=["a brief dip", "off spec", "a ripple"],
)
def test_an_off_spec_alarm_does_not_chatter_and_a_dip_is_not_prolonged(rig, purities, seconds_held):
    conditions, held = AlarmConditions(rig, Interlocks(rig)), []
    tags = dict.fromkeys(tags_of(rig), Reading(1.0, NOW))
    for purity in purities + [0.95] * 200:
        found = conditions.holding(tags | {"purity_S2": Reading(purity, NOW)}, {}, {})
        held.append("off_spec.S2" in found)
    assert held == [True] * seconds_held + [False] * (len(held) - seconds_held)
