"""Plans on a rig with a lab's own devices, and on one that lacks a usual instrument."""

import pytest

from kaibel.experiments import results_table
from kaibel.experiments.plans.parser import PlanError
from kaibel.experiments.reports.report import report_of
from tests.own_devices import own_rig, rig_without

WAIT = '{ do = "wait", duration = "90 s" }'


def test_own_outputs_loops_and_computed_tags_serve_in_steps_and_results(make_lab):
    lab = make_lab(rig=own_rig())
    steps = [
        '{ do = "set", values = { XV-502 = true, TC-302 = "14 °F", FV-301 = "80 %" } }',
        '{ do = "mode", mode = "manual" }',
        '{ do = "wait_until", tag = "FY-401", above = "0.3 kg/h", timeout = "5 min" }',
        '{ do = "step_test", output = "EH-201", size = "0.1 kW", duration = "1 min" }',
        f'{{ do = "repeat", grid = {{ EH-201_setpoint = ["158 °F"] }}, steps = [{WAIT}] }}',
    ]
    lab.queue(", ".join(steps))
    assert lab.finish().status == "finished", lab.info().reason
    assert lab.bench.snapshot.loops["EH-201"].mode == "auto"
    record = lab.archive.record(1)
    row = results_table(record).iloc[0]
    assert row[["set_EH-201_setpoint", "XV-502", "TC-302", "FV-301"]].tolist() == [70, 1, -10, 80]
    assert row["FY-401"] == pytest.approx(6, rel=0.1)
    page = report_of(record).html()
    assert "FY-401, g" in page
    assert "TI-201 after EH-201 +100" in page


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ('do = "set", values = { XV-502 = 0.5 }', "must be 0 or 1, not 0.5"),
        ('do = "ramp", values = { XV-502 = 1 }, duration = "1 h"', "cannot be ramped"),
        ('do = "set", values = { TC-302 = -40 }', "TC-302 must be from -10"),
        ('do = "set", values = { feed = true }', "valid number"),
    ],
)
def test_a_value_that_an_own_output_cannot_take_is_refused(make_lab, step, cause):
    with pytest.raises(PlanError, match=cause):
        make_lab(rig=own_rig()).queue(f"{{ {step} }}")


def test_a_shutdown_leaves_own_loops_closed_until_the_end_and_then_all_safe(make_lab):
    lab = make_lab(rig=(rig := own_rig()))
    lab.queue('{ do = "shut_down" }', '{ do = "set", values = { FV-301 = 0 } }')
    lab.run(100)
    assert lab.bench.snapshot.loops["EH-201"].mode == "auto"
    assert "clean-up starts nothing" in lab.finish().reason
    assert lab.bench.simulated.truth().outputs == rig.safe_outputs


def test_a_rig_with_no_level_gauge_and_no_bottoms_pump_starts_up_without_running_low(make_lab):
    lab, levels = make_lab(rig=rig_without("level", "bottoms"), cold=True), []
    lab.queue('{ do = "start_up", until = "loops_closed", feed_factor = 2 }')
    while not lab.info().has_ended and len(levels) < 150:
        lab.run(60)
        levels.append(lab.bench.simulated.truth().level_percent)
    assert lab.info().status == "finished", lab.info().doing
    assert min(levels) > 25
    assert results_table(lab.archive.record(1))["balance_error"].isna().all()
