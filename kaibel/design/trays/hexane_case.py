"""The hexane process of Kim, Hwang and Nakaiwa (2004), as published. Flows are in kmol/h.

Kim, Hwang and Nakaiwa give no pressure. Their duties per mole boiled are those at atmospheric
pressure, which is assumed here. They list isopentane under two names; the second is taken as
2,2-dimethylbutane, whose volatility fits its place in the table.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from kaibel.design.trays.rating import Rating, SequenceFlows, SequenceTrays
from kaibel.design.trays.separation import MinimumFlows, Separation
from kaibel.design.trays.structure import CoupledFlows, Trays

# Group and feed; then D, S and B of the coupled column; in Table 1 also those of the sequence.
_TABLE_1 = {
    "butane": (0, 3.0316, 3.0320, 0, 0, 3.0315, 0, 0),
    "isobutane": (0, 0.6517, 0.6518, 0, 0, 0.6517, 0, 0),
    "pentane": (0, 26.040, 26.051, 0, 0, 26.040, 0, 0),
    "isopentane": (0, 13.479, 13.484, 0, 0, 13.479, 0, 0),
    "cyclopentane": (0, 1.4812, 1.4818, 0, 0, 1.4811, 0.0001, 0),
    "2,2-dimethylbutane": (0, 0.2666, 0.2664, 0.0002, 0, 0.2661, 0.0006, 0),
    "2-methylpentane": (0, 7.5840, 6.9219, 0.6217, 0.0022, 6.7074, 0.8765, 0),
    "3-methylpentane": (1, 5.0856, 3.3096, 1.7302, 0.0145, 3.1134, 1.9713, 0.0009),
    "hexane": (1, 21.182, 2.1110, 17.789, 1.3207, 2.4825, 17.791, 0.9086),
    "1-hexene": (1, 0.0099, 0.0077, 0.0021, 0, 0.0073, 0.0026, 0),
    "methylcyclopentane": (1, 2.6959, 0.1196, 1.9189, 0.6783, 0.1589, 1.8118, 0.7251),
    "cyclohexane": (2, 1.7874, 0.0043, 0.3136, 1.4605, 0.0094, 0.0681, 1.7099),
    "benzene": (2, 1.2541, 0.0773, 0.8580, 0.3239, 0.0965, 0.7982, 0.3594),
    "heptane": (2, 8.0516, 0, 0.0224, 8.0278, 0, 0, 8.0516),
    "2-methylhexane": (2, 1.6330, 0, 0.0341, 1.5957, 0, 0, 1.6330),
    "3-methylhexane": (2, 1.3632, 0, 0.0218, 1.3395, 0, 0, 1.3632),
    "methylcyclohexane": (2, 1.2355, 0, 0.0051, 1.2301, 0, 0, 1.2355),
    "cycloheptane": (2, 1.1786, 0, 0, 1.1789, 0, 0, 1.1786),
    "toluene": (2, 0.7385, 0, 0.0004, 0.7382, 0, 0, 0.7385),
}
_TABLE_2 = {
    "isopentane": (0, 17.163, 17.279, 0, 0),
    "pentane": (0, 35.372, 34.587, 0.7999, 0),
    "3-methylpentane": (1, 5.0854, 2.9105, 2.1734, 0.0036),
    "hexane": (1, 23.888, 2.6287, 19.551, 1.7032),
    "heptane": (2, 17.242, 0.1150, 0.7952, 16.203),
}

MINIMUM_FLOWS = MinimumFlows(8.46, 2.80, 0.241, 57.7, 13.2)
STEPPED_TRAYS = Trays(7, 3, 16, 3, 8, 14)
TRAYS = Trays(29, 11, 66, 11, 32, 57)
FLOWS = CoupledFlows(169.3, 94.0, 25.0)
SEQUENCE_TRAYS = SequenceTrays(25, 11, 70, 44)
SEQUENCE_BOILUPS = SequenceFlows(175.7, 89.92)
_COUPLED, _CONVENTIONAL = np.split(np.array([*_TABLE_1.values()]).T[2:], 2)
RATINGS = (
    Rating(FLOWS._asdict(), 5.449, _COUPLED, []),
    Rating(SEQUENCE_BOILUPS._asdict(), 5.382 + 2.892, _CONVENTIONAL, []),
)


def hexane_process() -> Separation:
    """Table 1: 19 components."""
    return _separation(_TABLE_1)


def simplified_hexane_process() -> Separation:
    """Table 2: five components."""
    return _separation(_TABLE_2)


def _separation(table: Mapping[str, Sequence[float]]) -> Separation:
    """The printed products miss the feed by up to 0.8 %, so they are scaled to it."""
    columns = np.array([*table.values()]).T
    owners, feed, products = columns[0].astype(int), columns[1], columns[2:5]
    return Separation(list(table), owners, products * feed / products.sum(axis=0))
