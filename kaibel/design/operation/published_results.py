"""Strandberg and Skogestad's figures for the reference rig, to show beside ours.

Their subscripts count through a list of candidates that starts with five inputs, so a stage is
its subscript less five. They number the stages section by section, and there are two readings:

- straight down the column, as this project numbers them;
- with sections 4, 7 and 5 beside the prefractionator, in that order, as their text names them.
  Their stages 41-48 are then our 49-56, their 49-56 our 57-64, and their 57-64 our 41-48.
"""

from typing import NamedTuple


class PublishedSet(NamedTuple):
    stages: tuple[int, ...]
    """In Strandberg and Skogestad's numbering."""
    singular_value: float
    losses: tuple[float, ...] | None = None
    """In the order of `study.disturbances`."""
    holds_bottom_purity: bool = False


OPTIMUM = {
    "reflux": 2.7864,
    "boilup": 2.5107,
    "D": 0.2473,
    "S1": 0.2437,
    "S2": 0.2530,
    "B": 0.2560,
    "liquid_split": 0.3013,
    "vapour_split": 0.3233,
}
"""Table 1. Flows are for each unit of feed."""

SETS = {
    "c1": PublishedSet((19, 36, 51, 63), 113.53, holds_bottom_purity=True),
    "c2": PublishedSet((18, 36, 55, 61), 1.5265, (0.0039, 0.120, 0.0332, 0.0012, 0.0003)),
    "c3": PublishedSet((6, 29, 45, 61), 1.200, (0.0039, 0.262, 0.105, 0.0104, 0.0210)),
}


def readings(stages: tuple[int, ...]) -> dict[str, list[int]]:
    """Our stage numbers under each reading of Strandberg and Skogestad's."""
    moved = [s + 8 if 41 <= s <= 56 else s - 16 if 57 <= s <= 64 else s for s in stages]
    return {"straight": list(stages), "4-7-5": moved}
