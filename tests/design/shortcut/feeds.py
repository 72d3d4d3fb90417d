"""Random feeds for the property tests."""

import numpy as np
from hypothesis import strategies as st

from kaibel.design.shortcut.feed import make_feed


@st.composite
def feeds(draw, count, least=0.02):
    ratios = draw(st.lists(st.floats(1.1, 5), min_size=count - 1, max_size=count - 1))
    amounts = np.array(draw(st.lists(st.floats(least, 1), min_size=count, max_size=count)))
    alpha = np.cumprod([1.0, *ratios])[::-1]
    return make_feed(alpha.tolist(), (amounts / amounts.sum()).tolist(), draw(st.floats(-0.5, 1.5)))
