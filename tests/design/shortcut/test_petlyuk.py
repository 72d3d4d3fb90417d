import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaibel.design.shortcut import petlyuk_operation
from kaibel.design.shortcut.feed import make_feed
from kaibel.design.shortcut.petlyuk import Petlyuk, petlyuk_of
from kaibel.design.shortcut.underwood import least_top_vapour
from kaibel.plant.errors import InputError
from tests.design.shortcut.feeds import feeds

ALPHA = [4, 2, 1]
EQUAL = make_feed(ALPHA, [1 / 3] * 3)


def spare_vapour(feed, boilup, liquid_split, vapour_split):
    """The least that any part has over its Underwood minimum, each taken as its own column."""
    (a, b, c), fed = np.diag(feed.z), 1 - feed.q
    pre_top = vapour_split * boilup + fed
    beta = (pre_top - liquid_split * (boilup + fed - a.sum()) - a.sum()) / b.sum()
    assert 0 < beta < 1
    up, down, pre_bottom = beta * b, (1 - beta) * b, pre_top - fed
    return min(
        pre_top - least_top_vapour(feed.alpha, a + up, down + c, fed),
        boilup + fed - least_top_vapour(feed.alpha, a, up, pre_top),
        boilup - pre_bottom - least_top_vapour(feed.alpha, down, c, -pre_bottom),
    )


def test_the_largest_saving_is_on_the_boundary_curve():
    triangle = petlyuk_operation.savings_triangle(EQUAL)
    assert triangle["largest"]["z"] == [0.5, 0.19, 0.31]
    assert triangle["largest"]["saving"] == pytest.approx(0.358, abs=5e-4)
    assert np.abs(np.array(triangle["boundary"]) - [0.5, 0.19, 0.31]).max(axis=1).min() < 0.01


@pytest.mark.parametrize("q", [0.0, 0.5, 1.0])
def test_on_the_boundary_curve_the_flat_region_is_a_point(q):
    column = Petlyuk(EQUAL.alpha, petlyuk_operation.boundary_curve(EQUAL.alpha, q)[5:-5], q)
    preferred, _, balanced, _ = column.corners(column.boilup)
    assert len(preferred.beta) > 20
    assert preferred.beta == pytest.approx(balanced.beta, abs=1e-6)


def test_with_a_liquid_feed_the_preferred_split_follows_from_the_volatilities():
    assert petlyuk_operation.petlyuk_operation(EQUAL)["preferred"]["beta"] == pytest.approx(
        (2 - 1) / (4 - 1)
    )


@settings(max_examples=25)
@given(feeds(3), st.floats(0.05, 0.95))
def test_the_surface_is_flat_from_the_preferred_to_the_balanced_split(feed, along):
    column = petlyuk_of(feed)
    preferred, _, balanced, _ = column.corners(column.boilup)
    _, *splits = np.array(preferred) + along * (np.array(balanced) - preferred)
    assert column.boilup_at(*splits) == pytest.approx(column.boilup)
    assert spare_vapour(feed, column.boilup, *splits) == pytest.approx(0, abs=1e-7)
    assert column.boilup_with_vapour_split(splits[1]) == pytest.approx(column.boilup)
    assert 0 < column.saving() < 1


@pytest.mark.parametrize(("z", "q"), [([0.3, 0.4, 0.3], 1.0), ([0.6, 0.25, 0.15], 0.4)])
def test_each_edge_of_a_contour_has_just_the_vapour_that_underwood_demands(z, q):
    feed = make_feed(ALPHA, z, q)
    contour = petlyuk_operation.petlyuk_operation(feed)["contours"][1]
    boilup, corners = contour["boilup"], np.array(contour["corners"])
    for splits in (corners + np.roll(corners, 1, axis=0)) / 2:
        assert spare_vapour(feed, boilup, *splits) == pytest.approx(0, abs=1e-9)
        surface = petlyuk_operation.boilup_at_splits(feed, *splits)
        assert surface <= boilup * (1 + 1e-9)
        assert spare_vapour(feed, surface, *splits) == pytest.approx(0, abs=1e-9)
        assert spare_vapour(feed, 0.99 * surface, *splits) < 0


def test_some_splits_never_give_pure_products():
    assert petlyuk_operation.boilup_at_splits(EQUAL, 0.1, 0.9) is None


def test_away_from_the_boundary_one_vapour_split_serves_a_range_of_feeds():
    tested = petlyuk_operation.fixed_vapour_split(EQUAL, z_spread=0.03, q_spread=0.05)
    assert (tested["serves_all"], tested["worst_loss"]) == (True, 0)
    outside = petlyuk_operation.fixed_vapour_split(
        EQUAL, 0.03, 0.05, vapour_split=tested["serving_splits"][0] - 0.02
    )
    assert not outside["serves_all"]
    assert outside["worst_loss"] > 0.01


def test_across_the_boundary_no_vapour_split_serves():
    tested = petlyuk_operation.fixed_vapour_split(
        make_feed(ALPHA, [0.5, 0.19, 0.31]), z_spread=0.05
    )
    assert tested["crosses_boundary"]
    assert tested["serving_splits"] is None
    assert tested["worst_loss"] > 0.01


def test_a_range_that_leaves_the_triangle_is_refused():
    with pytest.raises(InputError, match="too wide"):
        petlyuk_operation.fixed_vapour_split(EQUAL, z_spread=0.4)
