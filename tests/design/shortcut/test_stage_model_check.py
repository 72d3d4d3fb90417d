"""The stage model knows nothing of Underwood's equations, so it checks them independently."""

import pytest

from kaibel.design.shortcut import stage_model_check
from kaibel.design.shortcut.feed import make_feed
from kaibel.design.shortcut.petlyuk import petlyuk_of

THREE = make_feed([4, 2, 1], [1 / 3] * 3)


def test_a_long_kaibel_column_needs_the_underwood_minimum():
    check = stage_model_check.check_kaibel(make_feed([6, 4, 2, 1], [0.3, 0.2, 0.2, 0.3]), 44)
    assert check.stage_model == pytest.approx(1.826075, rel=0.03)


def test_a_long_petlyuk_column_needs_the_underwood_minimum():
    check = stage_model_check.check_petlyuk(
        make_feed([4, 2, 1], [0.5, 0.3, 0.2], q=0.5, flow=3), 32
    )
    assert check.stage_model == pytest.approx(check.shortcut, rel=0.03)


def test_a_long_column_with_a_postfractionator_needs_the_underwood_minimum():
    check = stage_model_check.check_postfractionator(THREE, 34, share=0.5)
    assert check.stage_model == pytest.approx(check.shortcut, rel=0.03)
    assert check.shortcut > 1.1 * petlyuk_of(THREE).boilup
