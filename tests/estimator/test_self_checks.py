import numpy as np
import pytest

from kaibel.estimator.estimate import STARTING, NoEstimate
from kaibel.estimator.estimator import MISFIT, Estimator
from kaibel.estimator.kalman.filter import Filter
from kaibel.estimator.soft_sensor.regression import FALLBACK
from kaibel.plant.rig import override_rig
from kaibel.plant.tags import tags_of
from kaibel.supervisor.commands import SetMode, SetOutput
from kaibel.testing import Bench
from tests.estimator.replay import purities


def test_a_slowly_drifting_sensor_is_named_and_does_no_harm(column, steady):
    run = column()
    for time_s in range(900, 4500, 30):
        estimate = run.until(time_s, T45=steady.temperature["T45"] + (time_s - 900) / 3000)
    assert estimate.drifts_k == {"T45": pytest.approx(1.2, abs=0.2)}
    assert purities([estimate])[0] == pytest.approx(list(steady.purity.values()), abs=0.001)


def test_a_sensor_that_jumps_raises_its_alarm(rig):
    bench = Bench(rig)
    bench.run(300)
    bench.simulated.inject("offset", "T36", size=-2.0)
    bench.run(210)
    raised = {alarm.name: alarm.message for alarm in bench.snapshot.alarms if alarm.active}
    assert raised["sensor_drift.T36"] == "T36 has drifted: it reads low"
    assert bench.snapshot.tags["T36_bias"].good_value == pytest.approx(-2.0, abs=0.4)


def test_three_lost_neighbours_make_the_estimate_uncertain_until_one_is_back(column):
    run, lost = column(), dict.fromkeys(("T42", "T45", "T47"), float("nan"))
    run.until(60)
    assert not run.until(300, **lost).doubt
    assert run.until(420, **lost).doubt == "the neighbours T42, T45, T47 are all lost"
    assert not run.until(450, T42=float("nan"), T47=float("nan")).doubt


def test_a_spike_is_passed_over(rig, steady):
    def after(spike_k):
        estimator, row = Estimator(rig), steady.outputs | steady.temperature | {"pressure": 101.325}
        for time_s in range(0, 130, 5):
            estimate = estimator.add(time_s, row | {"T61": row["T61"] + spike_k * (time_s == 100)})
        return estimate

    spiked, quiet = after(-8.0), after(0.0)
    assert spiked.values["T61_bias"] == pytest.approx(quiet.values["T61_bias"], abs=0.01)
    assert purities([spiked])[0] == pytest.approx(purities([quiet])[0], abs=1e-4)


def test_it_says_when_it_does_not_fit_and_recovers_by_itself(column, steady):
    run = column()
    assert not run.until(120).doubt
    # Two terminal blocks are plugged in the wrong way round.
    tags = list(steady.temperature)[8:20]
    swapped = dict(zip(tags, (steady.temperature[tag] for tag in reversed(tags)), strict=True))
    assert run.until(420, **swapped).doubt in (MISFIT, FALLBACK)
    estimate = run.until(2100)
    assert (estimate.doubt, estimate.drifts_k) == ("", {})
    assert purities([estimate])[0] == pytest.approx(list(steady.purity.values()), abs=0.003)


def test_the_soft_sensor_stands_in_marked_while_the_filter_fails(rig, column, steady, monkeypatch):
    def fail(*_arguments):
        raise np.linalg.LinAlgError("not positive definite")

    run = column()
    run.until(30)
    with monkeypatch.context() as broken:
        broken.setattr(Filter, "correct", fail)
        estimate = run.until(90, T29=float("nan"))
        assert estimate.doubt == FALLBACK
        assert estimate.values.keys() == {
            n for n, t in tags_of(rig).items() if t.role == "estimate"
        }
        errors = purities([estimate])[0] - list(steady.purity.values())
        assert (np.abs(errors) < 2 * purities([estimate], "_sd")[0]).all()
        assert np.abs(errors).max() < 0.015
        assert np.isfinite(estimate.state).all()
        total_reflux = dict.fromkeys(steady.temperature, 65.0)
        assert run.until(120, **total_reflux) == NoEstimate("the filter failed on these data")
    assert run.until(240).doubt == STARTING  # the temperatures have only just jumped back
    assert run.until(360).doubt == ""


def test_a_start_in_mid_start_up_never_shows_a_wrong_value_as_good(rig):
    unchecked = override_rig(rig, {"safety.waived.inventory_check": "It is topped up by hand."})
    bench = Bench(unchecked, cold=True, estimate=False)
    bench.do(SetOutput("heater", 2.7))
    bench.do(SetOutput("liquid_split", 0.31))
    bench.run(1200)
    bench.simulated.inject("overfill", duration_s=60)
    bench.do(SetOutput("feed", 0.75))
    bench.do(SetOutput("distillate", 0.15))
    bench.run(400)
    estimator, doubts = Estimator(rig), set()
    for time_s in range(0, 4200, 5):
        if time_s == 200:
            for loop in bench.snapshot.loops:
                bench.do(SetMode(loop, "auto"))
        tags = bench.snapshot.tags.items()
        estimate = estimator.add(time_s, {t: r.value for t, r in tags if r.good_value is not None})
        doubts.add(estimate.doubt)
        errors = np.abs(purities([estimate]) - list(bench.simulated.truth().purity.values()))
        assert estimate.doubt or (errors < 3 * purities([estimate], "_sd")).all()
        bench.run(5)
    assert STARTING in doubts
    assert not estimate.doubt
