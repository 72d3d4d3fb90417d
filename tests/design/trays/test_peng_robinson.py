import numpy as np
import pytest
from chemicals import CAS_from_any, Tb

from kaibel.design.trays import hexane_case
from kaibel.design.trays.flash import Flash
from kaibel.plant.errors import InputError
from kaibel.plant.rig.schema.process import Mixture
from kaibel.plant.thermodynamics.peng_robinson import PengRobinson
from kaibel.plant.thermodynamics.vle import BubblePoint

NAMES = hexane_case.hexane_process().components


def test_each_component_of_the_hexane_process_boils_where_it_is_measured_to():
    measured = [Tb(CAS_from_any(name)) for name in NAMES]
    assert PengRobinson(NAMES, 101.325).boiling_points_k(101.325) == pytest.approx(
        measured, abs=1.5
    )


@pytest.mark.parametrize("kpa", [5, 101.325, 500])
def test_the_stage_models_equation_agrees_with_thermos(kpa):
    mixture = Mixture(components=NAMES, vle="peng_robinson", heat_of_vaporisation_kj_mol=30)
    liquids = np.random.default_rng(1).dirichlet(np.full(len(NAMES), 0.3), size=5)
    _, ratios = BubblePoint(mixture, kpa)(liquids, kpa)
    flash = Flash(NAMES, kpa)
    for x, y in zip(liquids, liquids * ratios, strict=True):
        assert flash.vapour_over(x) == pytest.approx(y, rel=2e-3)
        assert flash.liquid_under(flash.vapour_over(x)) == pytest.approx(x, abs=1e-8)


def test_a_nearly_pure_liquid_boils_with_its_measured_latent_heat():
    flash = Flash(["pentane", "hexane", "heptane"], 101.325)
    assert flash.latent_heat_kj_mol(np.array([0, 1 - 1e-9, 1e-9])) == pytest.approx(28.85, rel=0.02)


def test_an_unknown_name_and_a_high_pressure_are_refused():
    with pytest.raises(InputError, match="not a known compound"):
        PengRobinson(["hexxane"], 101.325)
    with pytest.raises(InputError, match="up to 500 kPa"):
        PengRobinson(["hexane"], 2000)
