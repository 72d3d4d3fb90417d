import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.plant.rig import override_rig
from kaibel.plant.thermodynamics.vle import BubblePoint


@pytest.fixture(scope="module")
def bubble(rig):
    return BubblePoint(rig.mixture)


def test_pure_alcohols_boil_at_their_handbook_temperatures(bubble):
    celsius, _ = bubble(np.eye(4), 101.325)
    assert celsius == pytest.approx([64.6, 78.3, 97.2, 117.7], abs=0.15)


def test_wilson_agrees_with_the_textbook_formula_for_a_pair(rig, bubble):
    (celsius,), (ratios,) = bubble([0.3, 0, 0, 0.7], 101.325)
    kelvin, pair = celsius + 273.15, rig.mixture.wilson[2]
    l12, l21 = (np.exp(a + b / kelvin) for a, b in zip(pair.a, pair.b_k, strict=True))
    s1, s2 = 0.3 + 0.7 * l12, 0.7 + 0.3 * l21
    gamma = np.exp(0.7 * (l12 / s1 - l21 / s2)) / s1
    methanol_pa = 10 ** (10.20277 - 1580.08 / (kelvin - 33.65))
    assert ratios[0] == pytest.approx(gamma * methanol_pa / 101325, rel=1e-9)


def test_raoult_ignores_the_pair_parameters(rig, bubble):
    ideal = BubblePoint(override_rig(rig, {"mixture.vle": "raoult"}).mixture)
    (celsius,), (ratios,) = ideal([0.3, 0, 0, 0.7], 101.325)
    assert ratios[0] == pytest.approx(10 ** (10.20277 - 1580.08 / (celsius + 239.5)) / 101325)
    assert abs(celsius - bubble([0.3, 0, 0, 0.7], 101.325)[0][0]) > 0.3


def test_given_antoine_constants_replace_the_library_s(rig):
    mixture = override_rig(rig, {"mixture.antoine.methanol": {"a": 10, "b": 1500, "c": 0}}).mixture
    assert BubblePoint(mixture)([1, 0, 0, 0], 100)[0] == pytest.approx(300 - 273.15)


@given(st.lists(st.floats(0, 1), min_size=4, max_size=4).filter(lambda x: sum(x) > 0.01))
def test_any_liquid_boils_between_its_components_and_later_under_pressure(bubble, amounts):
    x = np.array(amounts) / sum(amounts)
    (celsius,), (ratios,) = bubble(x, 101.325)
    assert 64.5 < celsius < 117.8
    assert ratios @ x == pytest.approx(1)
    assert 0.2 < bubble(x, 102.325)[0][0] - celsius < 0.35
