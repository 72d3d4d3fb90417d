"""What would help when the purity limits are out of reach."""

from collections.abc import Mapping
from typing import NamedTuple

from kaibel.plant.rig.schema.instruments import FEED, HEATER

_MAX_SHARE_LEFT = 0.8
"""A change is worth naming if it leaves at most this share of the total shortfall."""


class Remedy(NamedTuple):
    """A change that is beyond purity control's own authority."""

    tag: str
    """`feed`, `heater` or a vapour split."""
    value: float
    purities: dict[str, float]
    """At the optimum with that change."""
    meets_limits: bool


def helps(
    before: Mapping[str, float], after: Mapping[str, float], limits: Mapping[str, float]
) -> bool:
    def shortfall(purities: Mapping[str, float]) -> float:
        return sum(max(limit - purities[name], 0.0) for name, limit in limits.items())

    return shortfall(after) < _MAX_SHARE_LEFT * shortfall(before)


def what_would_help(remedies: list[Remedy]) -> str:
    """One or two sentences for the operator."""
    sentences = []
    for meets, effect in ((True, "would meet them"), (False, "would come nearer")):
        if changes := [_change(one) for one in remedies if one.meets_limits is meets]:
            text = f"{' or '.join(changes)} {effect}."
            sentences.append(text[0].upper() + text[1:])
    return " ".join(sentences) or (
        "Less feed, more heat or another vapour split would help little: the column has too few "
        "stages for these limits."
    )


def _change(remedy: Remedy) -> str:
    if remedy.tag == FEED:
        return f"less feed ({remedy.value:.2f} mol/min)"
    if remedy.tag == HEATER:
        return f"more heat ({remedy.value:.1f} kW)"
    return f"another vapour split ({remedy.tag} at {remedy.value:.2f})"
