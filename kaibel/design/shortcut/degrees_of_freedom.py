"""Degrees of freedom of the column with a postfractionator: Ruíz-Marín et al., Tables 1 and 2."""

from collections.abc import Sequence
from typing import Any

from kaibel.design.shortcut.feed import MAX_COMPONENTS, check_range
from kaibel.plant.errors import InputError

_LINKING_STREAMS = 8
_DESIGN = {
    "flows of two products": 2,
    "reflux ratio of the main column": 1,
    "recovery of each product's key": 3,
    "light or heavy key in the side product": 1,
    "light and heavy recovery in the prefractionator": 2,
    "reflux ratio of the prefractionator": 1,
    "flows to the postfractionator": 2,
}
_SIMULATION = {
    "stages of each column": 3,
    "feed stage": 1,
    "link stages and side-draw stage": 5,
    "reflux ratio": 1,
    "linking vapour flows": 2,
    "linking liquid flows": 2,
    "flows of two products": 2,
}


def degrees_of_freedom(stages: Sequence[int], components: int = 3) -> dict[str, Any]:
    """`stages` are those of the prefractionator, the main column and the postfractionator.

    `open` is what each set of specifications leaves unspecified.
    """
    if len(stages) != 3:
        raise InputError("give the stages of prefractionator, main column and postfractionator")
    check_range("each number of stages", stages, 1, 100_000)
    check_range("the number of components", components, 3, MAX_COMPONENTS)
    pre, main, post = stages
    stream = components + 2
    parts = {
        "prefractionator": 2 * pre + 3 * components + 8,
        "main column": 2 * main + 4 * components + 20,
        "postfractionator": 2 * post + 2 * components + 7,
        "linking streams, counted twice": -_LINKING_STREAMS * stream,
    }
    common = {
        "heat to each stage": sum(stages) - 1,
        "pressures": sum(stages) + 1,
        "subcooling": 1,
        "feed": stream,
    }
    total = sum(parts.values())
    sets = {"design": dict(_DESIGN), "simulation": dict(_SIMULATION)}
    left = total - sum(common.values())
    return {
        "total": total,
        "parts": parts,
        "common": common,
        **sets,
        "open": {name: left - sum(given.values()) for name, given in sets.items()},
    }
