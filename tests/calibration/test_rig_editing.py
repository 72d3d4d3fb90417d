import re

import pytest

from kaibel.calibration.fitted_keys import fold
from kaibel.calibration.loop_tuning import loop_changes
from kaibel.calibration.rig_editing import with_changes
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.estimator.parameters import Belief, Parameters
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.rig import load_rig, override_rig, parse_rig, rig_text
from kaibel.plant.steady import solve_steady


def shifted(rig):
    """A belief that has moved every lasting parameter by a third of its deviation."""
    parameters = Parameters(rig)
    mean = parameters.prior.mean + parameters.sd / 3
    return parameters.persistent(Belief(mean, parameters.prior.covariance))


def temperatures(rig, belief):
    parameters, given = Parameters(rig), Conditions(rig).changed(rig.operating_outputs)
    conditions = parameters.apply(given, parameters.effect(belief.mean))
    steady = solve_steady(ColumnModel(rig, full_physics=True), conditions)
    return [*steady.temperature.values()] + belief.mean[parameters.offsets]


@pytest.mark.parametrize("name", ["pilot", "alkanes"])
def test_moving_the_corrections_into_the_rigs_keys_leaves_the_column_the_same(name):
    rig = load_rig(name)
    belief = shifted(rig)
    belief.mean[Parameters(rig).index["feed_q"]] = 0  # it is also the hydraulics' reference
    folded = fold(rig, belief)
    assert temperatures(folded.rig, folded.belief) == pytest.approx(
        temperatures(rig, belief), abs=0.3
    )


@pytest.mark.parametrize("source", ["reference", "pilot", "examples/own-rig"])
def test_the_edited_text_keeps_every_comment_and_says_what_the_changes_say(source):
    rig = load_rig(source)
    changes = fold(rig, shifted(rig)).changes | loop_changes(rig)
    text = with_changes(rig_text(rig), changes)
    assert parse_rig(text).model_dump() == override_rig(rig, changes).model_dump()
    assert all(comment in text for comment in re.findall("#.*", rig_text(rig)))
    assert with_changes(text, changes) == text


def test_a_sensors_offset_moves_its_loops_default_setpoint(rig):
    moved = override_rig(rig, {"sensors.T45.offset_k": 0.5})
    old, new = (control_settings(one).loops["c3"]["side1"].setpoint for one in (rig, moved))
    assert new - old == pytest.approx(0.5, abs=0.011)
