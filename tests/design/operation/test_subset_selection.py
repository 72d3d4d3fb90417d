from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.design.operation.subset_selection import (
    best_rows,
    least_singular_value,
    pairing,
    relative_gains,
)


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(0, 8), st.booleans())
def test_branch_and_bound_finds_what_brute_force_does(seed, columns, spare_rows, has_twins):
    random = np.random.default_rng(seed)
    gain = random.normal(size=(columns + spare_rows, columns)) * 10 ** random.uniform(
        -2, 2, columns
    )
    if has_twins:
        gain = np.vstack([gain[:1], np.zeros(columns), gain])
    every = np.array(list(combinations(range(len(gain)), columns)))
    best = np.linalg.svd(gain[every], compute_uv=False)[:, -1].max()
    assert least_singular_value(gain[best_rows(gain)]) == pytest.approx(best, rel=1e-9)


def test_the_relative_gain_of_wood_and_berrys_column():
    gain = np.array([[12.8, -18.9], [6.6, -19.4]])
    assert relative_gains(gain) == pytest.approx(np.array([[2.01, -1.01], [-1.01, 2.01]]), abs=0.01)
    assert pairing(relative_gains(gain[::-1])) == [1, 0]
