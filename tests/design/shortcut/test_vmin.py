from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.design.shortcut.feed import make_feed
from kaibel.design.shortcut.underwood import least_top_vapour
from kaibel.design.shortcut.vmin import minimum_energy
from kaibel.design.shortcut.volatility import named_feed, rig_minimum_energy
from kaibel.plant.errors import InputError
from tests.design.shortcut.feeds import feeds

ALPHA, Z = [6, 4, 2, 1], [0.3, 0.2, 0.2, 0.3]


def test_halvorsen_and_skogestads_table_1():
    result = minimum_energy(make_feed(ALPHA, Z))
    assert result["roots"] == pytest.approx([4.695496, 2.479306, 1.249441], abs=1e-6)
    assert result["peaks"] == pytest.approx([1.379834, 1.037338, 1.202689], abs=1e-6)
    assert result["kaibel_peaks"] == pytest.approx([1.826075, 1.534540], abs=1e-6)
    rows = [1.379834, 1.826075, 1.979834, 2.337338, 3.037338, 2.746501, 3.502689]
    assert list(result["vmin"].values()) == pytest.approx(rows, abs=1e-6)


def test_a_binary_split_needs_what_kings_formula_says():
    top, bottom = np.array([0.4 * 0.95, 0.6 * 0.1]), np.array([0.4 * 0.05, 0.6 * 0.9])
    reflux = (0.95 - 2.5 * 0.1) / (2.5 - 1)
    assert least_top_vapour(np.array([2.5, 1]), top, bottom) == pytest.approx(reflux + top.sum())


@given(feeds(4, least=1e-9))
def test_kaibel_is_never_below_petlyuk(feed):
    vmin = minimum_energy(feed)["vmin"]
    assert vmin["petlyuk"] <= min(vmin.values()) * (1 + 1e-9)


@given(feeds(4), st.floats(1e-3, 1e3))
def test_results_scale_with_the_feed(feed, flow):
    unit, scaled = minimum_energy(feed), minimum_energy(replace(feed, flow=flow))
    assert scaled["vmin"] == pytest.approx({k: flow * v for k, v in unit["vmin"].items()})
    assert scaled["roots"] == pytest.approx(unit["roots"])


@given(feeds(6))
def test_each_root_solves_the_feed_equation_between_two_volatilities(feed):
    roots = np.array(minimum_energy(feed, [2, 1, 2, 1])["roots"])
    assert (feed.alpha[:-1] > roots).all()
    assert (roots > feed.alpha[1:]).all()
    sums = (feed.alpha * feed.z / (feed.alpha - roots[:, None])).sum(axis=1)
    assert sums == pytest.approx(1 - feed.q, abs=1e-8)


def test_the_order_of_the_components_does_not_matter():
    expected = minimum_energy(make_feed(ALPHA, Z))["vmin"]
    for order in list(permutations(range(4)))[::5]:
        feed = make_feed([ALPHA[i] for i in order], [Z[i] for i in order])
        assert minimum_energy(feed)["vmin"] == pytest.approx(expected)


def test_a_product_cut_into_two_like_components_needs_the_same_vapour():
    feed = make_feed([6, 4.00001, 4, 2, 1], [0.3, 0.1, 0.1, 0.2, 0.3])
    assert minimum_energy(feed, [1, 2, 1, 1])["vmin"] == pytest.approx(
        minimum_energy(make_feed(ALPHA, Z))["vmin"], rel=1e-4
    )


def test_a_trace_tends_to_a_limit():
    def vmin(trace):
        return minimum_energy(make_feed(ALPHA, [0.4, trace, 0.3, 0.3]))["vmin"]

    assert vmin(1e-20) == pytest.approx(vmin(1e-8), rel=1e-5)


def test_looser_splits_need_less_vapour_and_give_less_pure_products():
    feed = make_feed(ALPHA, Z)
    sharp, nearly, loose = (minimum_energy(feed, recovery=[r]) for r in (1, 1 - 1e-9, 0.95))
    assert nearly["vmin"] == pytest.approx(sharp["vmin"], rel=1e-6)
    assert all(loose["vmin"][name] < vapour for name, vapour in sharp["vmin"].items())
    assert loose["products"]["D"]["purity"] == pytest.approx(0.285 / 0.295)


def test_the_diagram_passes_through_its_peaks_and_is_lowest_at_the_preferred_split():
    diagram = minimum_energy(make_feed(ALPHA, Z))["diagram"]
    assert np.array(diagram["outline"][1:-1:2]) == pytest.approx(np.array(diagram["peaks"]))
    # With a liquid feed the preferred reflux is that of the outer pair alone, 1 / (6 - 1).
    top, vapour = diagram["preferred"]
    assert vapour - top == pytest.approx(0.2)


def test_names_give_the_volatilities_of_raoults_law():
    feed = named_feed(["octane", "pentane", "heptane", "hexane"], [0.25] * 4)
    assert feed.names == ["pentane", "hexane", "heptane", "octane"]
    assert feed.alpha[:-1] / feed.alpha[1:] == pytest.approx([2.7, 2.6, 2.6], abs=0.15)


def test_an_estimate_that_has_lost_a_component_still_has_a_diagram(rig):
    result = rig_minimum_energy(rig, [0.4, -1e-4, 0.3, 0.3])
    assert result["products"]["S1"]["flow"] < 1e-8
    assert np.isfinite(result["vmin"]["kaibel"])


@pytest.mark.parametrize(
    ("alpha", "z", "more", "cause"),
    [
        (ALPHA, [0.3, 0.2, 0.2], {}, "3 mole fractions for 4"),
        (ALPHA, [0.3, 0.3, 0.3, 0.3], {}, "sums to 1.2"),
        (ALPHA, [0.6, -0.1, 0.2, 0.3], {}, "from 0 to 1"),
        (ALPHA, [0.5, 0, 0.2, 0.3], {}, "at least 4 components"),
        ([6, 4, 4, 1], Z, {}, "same volatility"),
        ([6, 4, 0, 1], Z, {}, "relative volatility"),
        ([6, 4, float("nan"), 1], Z, {}, "relative volatility"),
        ([8, *ALPHA], [0.2] * 5, {}, "say with groups"),
        ([8, *ALPHA], [0.2] * 5, {"groups": [2, 2, 1, 1]}, "sum to the 5"),
        (ALPHA, Z, {"recovery": [0.9, 0.9]}, "1, 3 or 6"),
    ],
)
def test_impossible_input_is_explained(alpha, z, more, cause):
    with pytest.raises(InputError, match=cause):
        minimum_energy(make_feed(alpha, z), **more)
