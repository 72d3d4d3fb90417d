import numpy as np
import pytest

from kaibel.plant.rig import RigError, override_rig
from kaibel.plant.tags import tags_of
from kaibel.plant.units.display import display_units
from kaibel.plant.units.mass_fractions import MassFractions

DISPLAY = {
    "temperature": "°F",
    "pressure": "mbar",
    "power": "W",
    "flow": "L/h",
    "fraction": "%",
    "composition": "wt%",
    "tags": {"bottoms": "g/min", "T29": "K"},
}


def test_without_a_choice_every_tag_is_shown_as_it_is_stored(rig):
    shown = display_units(rig)
    assert {name: (tag.unit, (1, 0)) for name, tag in tags_of(rig).items()} == shown


def test_each_tag_is_shown_in_the_unit_chosen_for_it_or_its_kind(rig):
    shown = display_units(override_rig(rig, {"display": DISPLAY}))
    expected = {
        "T02": (33.8, "°F"),
        "T02_bias": (1.8, "°F"),
        "T29": (274.15, "K"),
        "distillate_setpoint": (274.15, "K"),
        "side1_setpoint": (33.8, "°F"),
        "pressure": (10, "mbar"),
        "heater": (1000, "W"),
        "feed": (pytest.approx(2.5 / 0.628, rel=1e-3), "L/h"),
        "bottoms": (pytest.approx(74.12, rel=1e-4), "g/min"),
        "side1": (100, "%"),
        "level": (1, "%"),
        "purity_D": (100, "mol%"),
        "purity_D_mass_sd": (100, "wt%"),
    }
    assert {tag: (shown[tag].convert(1.0), shown[tag].unit) for tag in expected} == expected


@pytest.mark.parametrize(
    ("display", "place", "cause"),
    [
        ({"power": "L/h"}, "display.power", "a power is needed"),
        ({"composition": "%"}, "display.composition", "wt%"),
        ({"tags": {"heatr": "W"}}, "display.tags.heatr", "did you mean `heater`"),
        ({"tags": {"purity_D": "wt%"}}, "display.tags.purity_D", "whole composition"),
    ],
)
def test_a_unit_that_does_not_suit_is_named_with_its_place(rig, display, place, cause):
    with pytest.raises(RigError) as caught:
        override_rig(rig, {"display": display})
    assert cause in dict(caught.value.problems)[place]


def test_a_purity_by_mass_depends_on_the_impurity(rig):
    rig = override_rig(rig, {"display.composition": "g/g"})
    estimates = {name: 0.01 if name.endswith("_sd") else 0.25 for name in tags_of(rig)}

    def by_mass(side_product):
        products = np.eye(4)
        products[1] = side_product
        return MassFractions(rig)(products, estimates)

    light, heavy = by_mass([0.06, 0.94, 0, 0]), by_mass([0, 0.94, 0.06, 0])
    assert set(light) == {name for name in tags_of(rig) if "_mass" in name}
    assert light["purity_S1_mass"] == pytest.approx(0.9575, abs=1e-4)
    assert heavy["purity_S1_mass"] == pytest.approx(0.9231, abs=1e-4)
    assert light["feed_methanol_mass"] == pytest.approx(32.042 / 212.33, rel=1e-4)
    step = by_mass([0.0599, 0.9401, 0, 0])["purity_S1_mass"] - light["purity_S1_mass"]
    assert light["purity_S1_mass_sd"] == pytest.approx(100 * step, rel=1e-3)
    assert light["purity_D_mass"] == pytest.approx(1)
