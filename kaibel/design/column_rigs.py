"""Ordinary, Petlyuk, Kaibel and postfractionator columns as rigs for the one stage model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kaibel.design.shortcut.feed import Feed
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import steady_flows
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER
from kaibel.plant.rig.schema.process import CONDENSER, REBOILER, Mixture, Product

_HOLDUP_MOL = 0.5
_SPARE_HEAT = 20.0
"""The heater's limit is this many times its nominal power, so it never constrains a design."""


class Topology(NamedTuple):
    """Each section's liquid and vapour outlets, written `to` or `to split split_to`.

    The first two sections lie above and below the feed. Reflux enters `top`, boil-up `bottom`.
    """

    outlets: dict[str, tuple[str, str]]
    products: tuple[str, ...]


_AROUND_THE_WALL = {
    "pre_top": ("pre_bottom", "top"),
    "pre_bottom": ("bottom", "pre_top"),
    "top": ("upper liquid_split pre_top", CONDENSER),
}
_BOTTOM = {"bottom": (REBOILER, "lower vapour_split pre_bottom")}

ORDINARY = Topology({"top": ("bottom", CONDENSER), "bottom": (REBOILER, "top")}, ("D", "B"))
PETLYUK = Topology(
    _AROUND_THE_WALL | {"upper": ("lower side S", "top"), "lower": ("bottom", "upper")} | _BOTTOM,
    ("D", "S", "B"),
)
KAIBEL = Topology(
    _AROUND_THE_WALL
    | {
        "upper": ("middle side1 S1", "top"),
        "middle": ("lower side2 S2", "upper"),
        "lower": ("bottom", "middle"),
    }
    | _BOTTOM,
    ("D", "S1", "S2", "B"),
)
POSTFRACTIONATOR = Topology(
    _AROUND_THE_WALL
    | {
        "upper": ("middle post_liquid_split post_top", "top"),
        "middle": ("lower", "upper"),
        "post_top": ("post_bottom side S", "upper"),
        "post_bottom": ("lower", "post_top"),
        "lower": ("bottom", "middle post_vapour_split post_bottom"),
    }
    | _BOTTOM,
    ("D", "S", "B"),
)


class Draw(NamedTuple):
    """A product, with its flow for each unit of feed."""

    component: str
    flow: float
    min_purity: float = 0.0


def constant_alpha_mixture(feed: Feed) -> Mixture:
    """A mixture with constant volatilities. As a label, the nth component boils at n × 10 °C."""
    return Mixture(
        components=feed.names,
        vle="constant_alpha",
        heat_of_vaporisation_kj_mol=30.0,
        relative_volatility=feed.alpha.tolist(),
        boiling_point_c=[10.0 * n for n in range(len(feed.names))],
    )


def column_rig(
    plumbing: Topology,
    stages: Sequence[int],
    mixture: Mixture,
    z: Sequence[float],
    q: float,
    draws: Sequence[Draw],
    boilup: float,
    splits: Mapping[str, float],
    pressure_kpa: float = 101.325,
) -> Rig:
    """A rig that is fed 1 mol/min, and whose nominal outputs give these flows.

    `stages` and `draws` follow the topology's order; `splits` has those that draw no product.
    """
    sections = [
        {"name": name, "stages": count, "holdup_mol": _HOLDUP_MOL}
        | {"liquid": _outlet(liquid), "vapour": _outlet(vapour)}
        for (name, (liquid, vapour)), count in zip(plumbing.outlets.items(), stages, strict=True)
    ]
    funnels, vapour_splits = (
        [text.split()[1] for text in phase if " " in text]
        for phase in zip(*plumbing.outlets.values(), strict=True)
    )
    above, below, *_ = plumbing.outlets
    heater = boilup * mixture.heat_of_vaporisation_kj_mol / 60
    products = dict(zip(plumbing.products, draws, strict=True))
    rig = Rig.model_validate(
        {
            "format": 1,
            "name": "designed column",
            "mixture": mixture,
            "feed": {"composition": list(z), "q": q, "vapour_to": above, "liquid_to": below},
            "products": {
                name: Product(component=draw.component, min_purity=draw.min_purity)
                for name, draw in products.items()
            },
            "column": {
                "pressure_kpa": pressure_kpa,
                "vapour_splits": {name: splits[name] for name in vapour_splits},
                "condenser": {"holdup_mol": _HOLDUP_MOL, "liquid": _outlet("top distillate D")},
                "sections": sections,
                "reboiler": {"holdup_mol": _HOLDUP_MOL, "product": "B", "vapour": {"to": "bottom"}},
            },
            "actuators": {
                HEATER: {"max": _SPARE_HEAT * heater, "nominal": heater},
                FEED: {"max": 1.0, "nominal": 1.0},
                BOTTOMS: {"max": 1.0, "nominal": products["B"].flow},
            }
            | {
                tag: {"max": 1.0, "nominal": splits.get(tag, 0.0)}
                for tag in ["distillate", *funnels]
            },
        }
    )
    drawing = drawing_flows(rig, Conditions(rig), {name: d.flow for name, d in products.items()})
    funnels_set = {
        tag: rig.actuators[tag].model_copy(update={"nominal": drawing.scalar(tag)})
        for tag in rig.funnel_tags
    }
    return rig.model_copy(update={"actuators": rig.actuators | funnels_set})


def drawing_flows(rig: Rig, conditions: Conditions, flows: Mapping[str, float]) -> Conditions:
    """A copy of the conditions whose funnels draw these product flows, if the liquid suffices."""
    layout, changed = Layout(rig), conditions.changed({})
    # From the top down, since each draw leaves less liquid for the next.
    for stage, streams in layout.liquid.items():
        for target, split, _is_rest in streams:
            if isinstance(target, str) and split is not None:
                liquid, _ = steady_flows(rig, layout, changed)
                changed[split] = flows[target] / max(liquid[stage], flows[target], 1e-12)
    return changed


def _outlet(text: str) -> dict[str, str]:
    return dict(zip(("to", "split", "split_to"), text.split(), strict=False))
