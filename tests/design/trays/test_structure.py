import numpy as np
import pytest

from kaibel.design.trays import hexane_case
from kaibel.design.trays.rating import CoupledColumn, DirectSequence, key_purity
from kaibel.design.trays.separation import make_separation
from kaibel.design.trays.structure import Trays, design_structure
from kaibel.plant.errors import InputError


def alkanes(recovery=0.99, flow=100):
    return make_separation(
        ["heptane", "pentane", "hexane"], [0.3, 0.3, 0.4], flow, None, [recovery]
    )


def test_kims_table_3_follows_from_its_volatilities():
    flows = hexane_case.simplified_hexane_process().minimum_flows([8.46, 2.80, 1])
    assert flows.beta == pytest.approx(0.2413, abs=5e-5)
    assert flows[3:] == pytest.approx((57.7, 13.2), abs=0.05)


def test_peng_robinson_comes_near_table_3_and_the_stepped_trays_of_table_4():
    design = design_structure(hexane_case.simplified_hexane_process())
    assert design.minimum == pytest.approx(hexane_case.MINIMUM_FLOWS, rel=0.1)
    assert design.trays == pytest.approx(hexane_case.STEPPED_TRAYS, abs=4)


def test_the_top_trays_obey_the_balance_with_the_top_product():
    separation = alkanes(0.999)
    design = design_structure(separation)
    vapour, top = design.flows.boilup, separation.products[0]
    rising = vapour * separation.flash.vapour_over(design.main[1])
    assert rising == pytest.approx((vapour - top.sum()) * design.main[0] + top)
    assert design.main[design.trays.side - 1] == pytest.approx(
        separation.products[1] / separation.products[1].sum()
    )


def test_trays_follow_purity_and_reflux_but_not_the_feed_flow():
    usual = design_structure(alkanes()).trays
    assert design_structure(alkanes(0.999)).trays.main > usual.main
    assert design_structure(alkanes(), reflux_factor=3).trays.main < usual.main
    assert design_structure(alkanes(flow=0.1)).trays == usual


def test_the_stage_model_bears_out_a_design_with_twice_the_trays():
    separation = alkanes()
    design = design_structure(separation)
    rated = CoupledColumn(separation, design.trays.times(2)).rate(design.flows)
    wanted, got = separation.purities(separation.products), separation.purities(rated.products)
    assert all(got[name] >= wanted[name] for name in wanted)


def test_the_19_component_process_at_table_4s_flows_gives_table_1s_products():
    process = hexane_case.hexane_process()
    ratings = (
        CoupledColumn(process, hexane_case.TRAYS).rate(hexane_case.FLOWS),
        DirectSequence(process, hexane_case.SEQUENCE_TRAYS).rate(hexane_case.SEQUENCE_BOILUPS),
    )
    for ours, printed in zip(ratings, hexane_case.RATINGS, strict=True):
        assert ours.products.sum(axis=0) == pytest.approx(process.feed)
        assert np.abs(ours.products - printed.products).max() < 0.01 * process.feed.sum()
        assert ours.duty == pytest.approx(printed.duty, rel=0.03)


def test_the_least_duty_just_meets_the_purity_and_other_splits_miss_it():
    separation = alkanes(0.95)
    design = design_structure(separation)
    column, wanted = (
        CoupledColumn(separation, design.trays),
        key_purity(separation, separation.products),
    )
    best = column.least_duty(design.flows)
    assert key_purity(separation, best.products) == pytest.approx(wanted, abs=1e-5)
    for name in ("prefractionator_vapour", "prefractionator_reflux"):
        for factor in (0.97, 1.03):
            flows = design.flows._replace(**best.flows | {name: factor * best.flows[name]})
            assert key_purity(separation, column.rate(flows).products) < wanted


def test_too_few_trays_and_trays_out_of_order_are_refused():
    separation = alkanes()
    with pytest.raises(InputError, match="add trays"):
        CoupledColumn(separation, Trays(2, 2, 4, 1, 2, 4)).least_duty(
            design_structure(separation).flows
        )
    with pytest.raises(InputError, match="in order"):
        CoupledColumn(separation, Trays(8, 4, 20, 12, 10, 15))
