"""The words with which a figure names a tag or a column of results."""

import re
import textwrap
from collections.abc import Sequence

from kaibel.plant.units.conversion import quantity_name

_PURITY = re.compile(r"(purity|true_purity|gc)_(.+?)(?:_mass)?(?<!_sd)(?<!_std)")
_SOURCES = {"purity": "estimated", "true_purity": "true", "gc": "by GC"}
_WORDS = {
    "heater": "heater power",
    "feed": "feed rate",
    "bottoms": "bottoms flow",
    "boilup": "boil-up",
    "feed_q": "liquid fraction of the feed",
    "heat_loss_kw": "heat loss",
    "heat_per_feed": "heat per unit of feed",
}


def words_for(name: str) -> str:
    """A lab's own tag, such as TI-101, stays as it is."""
    name = name.removeprefix("set_")
    if purity := _PURITY.fullmatch(name):
        return f"{purity[2]}, {_SOURCES[purity[1]]}"
    name = name.removesuffix("_mass") if name.startswith("feed_") else name
    return _WORDS.get(name) or re.sub(r"^flow_", "flow of ", name).replace("_", " ")


def axis_label(names: Sequence[str], unit: str) -> str:
    """An axis with several lines says what they have in common, and its legend names each."""
    are_purities = all(_PURITY.fullmatch(name) for name in names)
    if len(names) > 1:
        words = "purity" if are_purities else quantity_name(unit) or ""
    else:
        words = "purity of " * are_purities + words_for(names[0])
    if re.match(r"[a-z]+\b", words):  # but not pH
        words = words[0].upper() + words[1:]
    unit = "" if unit == "bool" else unit
    return plain(f"{words} ({unit})" if words and unit else words or unit)


def wrapped(label: str, width: int = 22) -> str:
    """The default width fits beside one panel. A tag is not broken at its hyphens."""
    return textwrap.fill(label, width, break_on_hyphens=False)


def plain(text: str) -> str:
    """Matplotlib reads mathematics between dollar signs."""
    return text.replace("$", r"\$")
