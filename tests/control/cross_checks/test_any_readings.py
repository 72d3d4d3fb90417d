from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaibel.control.cross_checks.monitor import CrossChecks
from kaibel.plant.readings import Reading
from kaibel.plant.rig import load_rig

NOW = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize("name", ["reference", "alkanes", "examples/column-a.toml"])
@settings(max_examples=15)
@given(dice=st.randoms(use_true_random=True))
def test_no_readings_make_the_checks_fail_or_raise_a_quality(name, dice):
    """An error here would trip a healthy column."""
    rig = load_rig(name)
    checks = CrossChecks(rig)
    values = {tag: 60.0 + stage for tag, stage in rig.temperature_stages.items()}
    values = {tag: values.get(tag, 100.0) for tag in rig.sensors}
    outputs = rig.operating_outputs
    for _ in range(12):
        for tag in dice.sample(list(values), min(dice.choice([1, 3, 30]), len(values))):
            values[tag] = dice.choice([None, 55.0, dice.uniform(51, 110), dice.uniform(51, 200)])
        tag = dice.choice(list(outputs))
        outputs[tag] = dice.choice([0.0, 1.0, dice.random()]) * rig.actuators[tag].max
        readings = {
            tag: Reading.bad(NOW, "open wire") if value is None else Reading(value, NOW)
            for tag, value in values.items()
        }
        for _ in range(dice.choice([1, 30])):
            checks.update(readings, outputs, {}, 10.0)
            for tag, reading in checks.marked(readings).items():
                assert reading == readings[tag] or reading.good_value is None
