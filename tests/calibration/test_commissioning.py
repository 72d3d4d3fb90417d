"""On a column with poor packing, a reboiler three times too large, heat loss and cold reflux."""

import numpy as np
import pytest

from benchmarks.commissioning_runs import commissioned, plant_of
from kaibel.calibration.commissioning import WiringError, commission
from kaibel.calibration.fit import fit_column
from kaibel.calibration.loop_tuning import loop_changes, operating_point_changes
from kaibel.calibration.run_arrays import rows_of
from kaibel.calibration.wiring import Mistake, _slack, undone, wiring_mistakes
from kaibel.cli.common.recorded_runs import read_records
from kaibel.estimator.offline.recorded_runs import RecordedData
from kaibel.estimator.parameters import Parameters
from kaibel.plant.errors import InputError
from kaibel.plant.rig import override_rig
from kaibel.plant.steady import operating_point
from kaibel.testing import Bench

SEED = 0


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return commissioned(SEED, tmp_path_factory.mktemp("commissioning"))


@pytest.fixture(scope="module")
def run(rig, record):
    return read_records([record.directory], rig, [])[0]


@pytest.fixture(scope="module")
def morning(record, run):
    """The run up to the end of its open-loop tests."""
    end = max(step.end for step in record.steps if step.phase == "Funnels in open loop")
    return rows_of(run, slice(np.searchsorted(run.times, end)))


@pytest.fixture(scope="module")
def fitted(rig, run):
    return fit_column(rig, [run])


@pytest.fixture(scope="module")
def tuned(rig, fitted):
    moved = override_rig(fitted.rig, operating_point_changes(rig, fitted.rig))
    return override_rig(moved, loop_changes(moved))


def test_the_plan_finishes_within_ten_hours(record):
    assert record.info.status == "finished"
    assert (record.info.ended - record.info.started).total_seconds() < 10 * 3600


def test_the_intervals_hold_the_true_column(fitted):
    true = {parameter.name: parameter.stated for parameter in Parameters(plant_of(SEED).rig).all}
    kinds = ("efficiency.", "holdup.", "heat_loss", "pressure_drop", "split.")
    found = [p for p in fitted.fit.parameters if p.name.startswith(kinds)]
    assert np.mean([abs(p.value - true[p.name]) < p.half_width for p in found]) > 0.85
    assert all(p.determined != "no" for p in found if p.name.startswith("efficiency."))
    assert fitted.rig.column.reboiler.holdup_mol == pytest.approx(true["holdup.reboiler"], rel=0.2)


def test_the_fitted_file_serves_the_loops_and_the_estimator(tuned):
    bench = Bench(tuned, plant=plant_of(SEED).rig)
    bench.run(3600)
    predicted = operating_point(tuned).purity
    for name, true in bench.simulated.truth().purity.items():
        assert bench.snapshot.tags[f"purity_{name}"].good_value == pytest.approx(true, abs=0.003)
        assert predicted[name] == pytest.approx(true, abs=0.01)
    assert not bench.snapshot.estimate.estimate.mismatch


def test_packing_that_has_fouled_since_the_calibration_is_reported(tuned):
    fouled = {
        f"column.sections.{index}.efficiency": 0.8 * section.efficiency
        for index, section in enumerate(tuned.column.sections)
    }
    bench = Bench(tuned, plant=override_rig(tuned, fouled))
    bench.run(3600)
    assert any("Calibrate again" in alarm.message for alarm in bench.snapshot.alarms)


def test_a_correctly_wired_column_is_not_accused(rig, morning):
    assert wiring_mistakes(rig, [morning]) == []


def test_exchanged_neighbours_are_named_on_one_line_and_nothing_is_fitted(rig, morning):
    exchanged = undone([morning], [Mistake("exchanged", ("T53", "T55"))])
    with pytest.raises(WiringError, match=r"\n  T53 and T55 seem to be exchanged.*\nPut the"):
        commission(rig, exchanged, "rig.toml")


def test_the_reboilers_sensor_is_named_even_if_the_run_trips_before_it_boils(rig, tmp_path):
    record = commissioned(5, tmp_path, "exchanged:T34,T65")
    named = wiring_mistakes(rig, read_records([record.directory], rig, []))
    assert named == [Mistake("exchanged", ("T34", "T65"))]


def test_a_pair_with_most_of_the_misfit_is_tried_for_longer_than_any_other(rig):
    by_sensor = np.where(np.isin(list(rig.temperature_stages), ["T36", "T45"]), 7500.0, 800.0)
    pair, other = (Mistake("exchanged", ("T36", "T45")), Mistake("exchanged", ("T02", "T06")))
    assert _slack(rig, pair, by_sensor) > 3 * _slack(rig, other, by_sensor)


def test_a_sensor_out_of_its_well_is_named(rig, morning):
    columns = {**morning.columns, "T45": 20 + (morning.columns["T45"] - 20) / 2}
    named = wiring_mistakes(rig, [RecordedData(morning.times, columns)])
    assert named == [Mistake("reads_low", ("T45",))]


def test_a_funnel_that_works_backwards_is_named_from_the_minutes_before_the_trip(rig, tmp_path):
    record = commissioned(1, tmp_path, "output_reversed:side1")
    named = wiring_mistakes(rig, read_records([record.directory], rig, []))
    assert named == [Mistake("reversed", ("side1",))]


def test_what_is_no_run_of_this_rig_is_refused(rig, record):
    with pytest.raises(InputError, match=r"name one of the runs in it, such as .*0001"):
        read_records([record.directory.parent], rig, [])
    with pytest.raises(InputError, match="overlaps"):
        read_records([record.directory] * 2, rig, [])
