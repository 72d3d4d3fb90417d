"""Figures 4 and 5 of Strandberg and Skogestad, from Table 1, with pulsing funnels and noise."""

import numpy as np
import pytest

from kaibel.plant.rig import override_rig
from kaibel.supervisor.commands import SetMode, SetOutput, SetSetpoint
from kaibel.testing import Bench

LOOPS = ("liquid_split", "distillate", "side1", "side2")


def more_feed(bench):
    assert bench.do(SetOutput("feed", 1.1)).accepted


def less_methanol(bench):
    bench.simulated.upset(feed_composition=[0.20, 0.25, 0.25, 0.30])


def means(bench, seconds):
    """The loops' temperatures and the true purities."""
    rows = []
    for _ in range(seconds // 3):
        bench.run(3)
        purities = bench.simulated.truth().purity.values()
        rows.append([*(bench.snapshot.loops[name].measurement for name in LOOPS), *purities])
    return np.split(np.mean(rows, axis=0), 2)


def at_table_1(rig, loop_set, mode):
    """Setpoints are what the biased sensors read there, as an operator would take them."""
    changes = {"control.operating_point": {}, "control.active_set": loop_set}
    bench = Bench(override_rig(rig, changes), estimate=False, seed=1)
    bias_k = bench.simulated.truth().sensor_bias_k
    for name in LOOPS:
        loop = bench.snapshot.loops[name]
        bench.do(SetSetpoint(name, loop.setpoint + bias_k[loop.sensor]))
        bench.do(SetMode(name, mode))
    bench.run(300)
    return bench


def after(bench, disturb):
    """How far temperatures and purities end from where they began."""
    before = means(bench, 300)
    disturb(bench)
    bench.run(5400)
    assert bench.snapshot.plant_state == "producing"
    return np.abs(np.subtract(means(bench, 600), before))


@pytest.mark.parametrize("disturb", [more_feed, less_methanol])
def test_c3_brings_temperatures_and_purities_back(rig, disturb):
    offset_k, purity_change = after(at_table_1(rig, "c3", "auto"), disturb)
    assert offset_k.max() < 0.2
    assert purity_change.max() < 0.01


def test_c2_brings_the_temperatures_back_after_more_feed(rig):
    offset_k, _ = after(at_table_1(rig, "c2", "auto"), more_feed)
    assert offset_k.max() < 0.2


def test_c2_cannot_quite_bring_t55_back_after_less_methanol_and_says_so(rig):
    """With T61 held, side1 has almost no effect on T55: see docs/explanation/control.md."""
    bench = at_table_1(rig, "c2", "auto")
    offset_k, _ = after(bench, less_methanol)
    assert offset_k.mean() < 0.2
    assert np.delete(offset_k, LOOPS.index("side1")).max() < 0.2
    assert offset_k[LOOPS.index("side1")] == pytest.approx(0.2, abs=0.03)
    assert bench.snapshot.tags["side1"].value < 0.01
    assert "loop_deviation.side1" in [alarm.name for alarm in bench.snapshot.alarms]


def test_in_manual_less_methanol_spoils_the_products(rig):
    bench = at_table_1(rig, "c3", "manual")
    less_methanol(bench)
    bench.run(5400)
    purity = bench.simulated.truth().purity
    assert max(purity["D"], purity["S1"], purity["S2"]) < 0.85
