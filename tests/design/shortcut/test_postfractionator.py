from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaibel.design.shortcut.degrees_of_freedom import degrees_of_freedom
from kaibel.design.shortcut.feed import make_feed
from kaibel.design.shortcut.petlyuk import petlyuk_of
from kaibel.design.shortcut.postfractionator import minimum_vapour
from tests.design.shortcut.feeds import feeds

FEED = make_feed([4, 2, 1], [0.3, 0.4, 0.3])


@given(st.lists(st.integers(1, 200), min_size=3, max_size=3), st.integers(3, 20))
def test_the_degrees_of_freedom_are_the_papers(stages, components):
    freedom = degrees_of_freedom(stages, components)
    assert freedom["total"] == 2 * sum(stages) + components + 19
    assert sum(freedom["common"].values()) == freedom["total"] - 16
    assert freedom["open"] == {"design": 4, "simulation": 0}


@settings(max_examples=8)
@given(feeds(3))
def test_with_no_flow_to_the_postfractionator_it_is_the_petlyuk_column(feed):
    assert minimum_vapour(feed, share=0)["boilup"] == pytest.approx(petlyuk_of(feed).boilup)


@settings(max_examples=5)
@given(feeds(3), st.floats(0.05, 1))
def test_it_never_needs_less_than_the_petlyuk_column(feed, share):
    result = minimum_vapour(replace(feed, flow=7.0), share)
    assert result["boilup"] >= 7 * petlyuk_of(feed).boilup * (1 - 1e-9)


def test_the_postfractionator_controls_just_below_the_sufficient_share():
    share = minimum_vapour(FEED)["sufficient_share"]
    enough, short = (minimum_vapour(FEED, factor * share) for factor in (1.001, 0.99))
    assert enough["boilup"] == pytest.approx(enough["petlyuk_boilup"])
    assert short["boilup"] > 1.001 * short["petlyuk_boilup"]
    assert any(name.startswith("VII") for name in short["controlling"])


def test_the_controlling_sections_touch_the_equilibrium_curve():
    def equilibrium(x):
        return 2 * x / (1 + x)

    lines = minimum_vapour(FEED, 0.4, (0.1, 0.2))["operating_lines"]
    assert np.polyval(lines["upper"]["VII"], 0.1) == pytest.approx(equilibrium(0.1))
    assert np.polyval(lines["lower"]["VII"], 0.8) == pytest.approx(equilibrium(0.8))

    result = minimum_vapour(FEED, share=0)
    assert result["controlling"] == ["V", "VI"]
    lower = result["operating_lines"]["lower"]
    (x,) = np.roots(np.subtract(lower["V"], lower["VI"]))
    assert [np.polyval(line, x) for line in lower.values()] == pytest.approx([equilibrium(x)] * 3)
