import numpy as np
import pytest

from benchmarks.estimator_runs import record
from benchmarks.plants import fitted_vle_plant
from kaibel.estimator.estimate import STARTING, Estimate, NoEstimate
from kaibel.estimator.estimator import Estimator
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.integrator import Integrator
from kaibel.plant.rig import load_rig, override_rig
from kaibel.plant.steady import steady_state
from kaibel.supervisor.commands import SetMode, SetOutput
from kaibel.testing import Bench
from tests.estimator.replay import follow, purities, worst_rms

SETTLED = slice(180, None)


@pytest.fixture(scope="module")
def results(simple, recording):
    return follow(Estimator(simple), recording)


def test_allowing_for_the_fuller_physics_costs_little_on_a_simple_column(rig, recording):
    found = follow(Estimator(rig), recording)
    errors = (purities(found) - recording.purities)[SETTLED]
    assert worst_rms(errors) < 0.005
    assert (np.mean(np.abs(errors) < 1.96 * purities(found, "_sd")[SETTLED], axis=0) > 0.9).all()


def test_purities_are_within_0_005_and_the_intervals_hold(results, recording):
    errors = (purities(results) - recording.purities)[SETTLED]
    sd = purities(results, "_sd")[SETTLED]
    assert worst_rms(errors) < 0.005
    assert np.mean(np.abs(errors) < 1.96 * sd) > 0.9
    assert sd.max() < 0.008
    assert not any(result.doubt or result.drifts_k for result in results)


def test_it_finds_the_feed_and_the_sensor_biases(results, recording):
    values = results[-1].values
    step = values["feed_methanol"] - results[290].values["feed_methanol"]
    assert step == pytest.approx(-0.04, abs=0.008)
    assert values["feed_methanol"] == pytest.approx(0.21, abs=2 * values["feed_methanol_sd"])
    assert values["feed_1_butanol"] == pytest.approx(0.29, abs=2 * values["feed_1_butanol_sd"])
    assert values["feed_1_butanol_sd"] < 0.015
    true = np.array(list(recording.bias_k.values()))
    found = np.array([values[f"{tag}_bias"] for tag in recording.bias_k])
    assert np.std(found - true) < 0.7 * np.std(true)


def test_its_state_and_conditions_predict_the_column(rig, results, recording):
    estimate, model = results[-25], ColumnModel(rig)
    assert model.fractions(estimate.state) == pytest.approx(estimate.fractions)
    residuals = model.right_side(estimate.state, estimate.conditions)[model.differential :]
    assert np.abs(residuals).max() < 1e-8
    state, integrator = estimate.state, Integrator(model)
    for row in recording.rows[-25:-1]:
        moves = {tag: row[tag] / recording.rows[-26][tag] for tag in rig.funnel_tags}
        funnels = {tag: estimate.conditions[tag] * move for tag, move in moves.items()}
        state = integrator.step(state, estimate.conditions.changed(funnels), 5.0)
    assert list(model.purities(state).values()) == pytest.approx(recording.purities[-1], abs=0.005)


@pytest.mark.parametrize(
    ("rig_name", "outputs"),
    [("reference", {}), ("reference", {"side1": 0.1, "distillate": 0.075}), ("alkanes", {})],
)
def test_it_starts_on_a_column_far_from_the_operating_point(simple, rig_name, outputs):
    rig = simple if rig_name == "reference" else load_rig(rig_name)
    steady, estimator = steady_state(rig, outputs), Estimator(rig)
    for time_s in range(0, 600, 20):
        estimate = estimator.add(
            time_s, steady.outputs | steady.temperature | {"pressure": 101.325}
        )
    for product, purity in steady.purity.items():
        assert estimate.values[f"purity_{product}"] == pytest.approx(purity, abs=0.002)


def test_a_start_on_a_column_that_is_still_settling_teaches_it_nothing_wrong(rig, simple):
    """The model is exact and no sensor is off, so any error that lasts comes from the start."""
    exact = {"simulator.seed": 5, "simulator.bias_k": 0, "simulator.pulsing": False}
    lossy = override_rig(simple, exact | {"column.heat_loss_kw": 0.15})
    run = record(rig, lossy, 1200, {})
    assert np.ptp(run.purities[:, -1]) > 0.02
    found = follow(Estimator(lossy), run)[900:]
    errors = purities(found) - run.purities[900:]
    assert worst_rms(errors) < 0.003
    assert (np.abs(errors) < purities(found, "_sd")).all()


def test_it_does_without_the_optional_tags_and_four_sensors(rig, recording):
    absent = {"level", "bottoms", "pressure", "T06", "T29", "T45", "T61"}
    results = follow(
        Estimator(rig),
        recording,
        slice(400),
        change=lambda _, row: {tag: value for tag, value in row.items() if tag not in absent},
    )
    assert worst_rms((purities(results) - recording.purities[:400])[SETTLED]) < 0.006


def test_a_front_that_no_sensor_sees_starts_near_the_operating_point(rig):
    run = record(rig, fitted_vle_plant(rig, 9), 900, {}, scan_s=5)
    absent = {"T39", "T42", "T45", "T47"}
    results = follow(
        Estimator(rig), run, change=lambda _, row: {tag: row[tag] for tag in row.keys() - absent}
    )
    errors = np.abs(purities(results) - run.purities)[-1]
    assert errors.max() < 0.025
    assert (errors < 3 * purities(results, "_sd")[-1]).all()
    assert "are all lost" in results[-1].doubt


def test_a_row_a_minute_is_enough(rig, recording):
    rows = slice(None, None, 12)
    errors = purities(follow(Estimator(rig), recording, rows)) - recording.purities[rows]
    assert worst_rms(errors[15:]) < 0.005


def test_impossible_readings_are_left_out(rig, recording):
    def broken(time_s, row):
        return row | {"T18": 850.0, "T50": 0.0, "T34": float("nan")}

    results = follow(Estimator(rig), recording, slice(40), broken)
    assert np.abs(purities(results)[-1] - recording.purities[39]).max() < 0.01


def test_it_says_why_there_is_no_estimate(rig, recording):
    row = recording.rows[0]
    outputs = {tag: row[tag] for tag in rig.actuators}
    cases = {
        "side1 is not known": {tag: value for tag, value in row.items() if tag != "side1"},
        "the column is not boiling": row | dict.fromkeys(rig.temperature_stages, 20.0),
        "too few temperatures": outputs | {"T02": row["T02"]},
    }
    for reason, values in cases.items():
        assert Estimator(rig).add(0.0, values) == NoEstimate(reason)


def test_it_comes_up_by_itself_from_cold_through_total_reflux_into_production(rig):
    unchecked = override_rig(rig, {"safety.waived.inventory_check": "It is topped up by hand."})
    bench = Bench(unchecked, cold=True)
    bench.do(SetOutput("heater", 2.7))
    bench.do(SetOutput("liquid_split", 0.31))
    bench.run(100)
    assert bench.snapshot.estimate.reason == "the column is not boiling"

    def errors():
        estimate = bench.snapshot.estimate.estimate
        assert isinstance(estimate, Estimate), bench.snapshot.estimate.reason
        truth = bench.simulated.truth().purity
        return [abs(estimate.values[f"purity_{name}"] - truth[name]) for name in truth]

    bench.run(700)
    assert max(errors()[:-1]) < 0.05
    assert errors()[-1] < 2 * bench.snapshot.tags["purity_B_sd"].value
    assert bench.snapshot.estimate.reason == STARTING
    assert not [alarm.name for alarm in bench.snapshot.alarms if "estimat" in alarm.name]
    bench.simulated.inject("overfill", duration_s=60)  # tops up what the packing has taken
    bench.do(SetOutput("feed", 0.75))
    for loop in bench.snapshot.loops:
        bench.do(SetMode(loop, "auto"))
    bench.run(1500)
    tags = bench.snapshot.tags
    for name, error in zip(rig.products, errors(), strict=True):
        assert error < min(2 * tags[f"purity_{name}_sd"].value, 0.015)
