from concurrent.futures import Executor

import numpy as np
import pytest

from kaibel.control.purity.closed_loop import NoSolutionError
from kaibel.control.purity.planner import Planner
from kaibel.plant.rig import override_rig
from kaibel.supervisor.commands import SetMode, SetOutput, SetSetpoint, Stop
from kaibel.supervisor.commands.purity_control import SetPurityControl
from kaibel.supervisor.settings import Settings
from kaibel.testing import Bench

MOVED = [
    "heater",
    "liquid_split_setpoint",
    "distillate_setpoint",
    "side1_setpoint",
    "side2_setpoint",
]
EASY = {"D": 0.97, "S1": 0.93, "S2": 0.93, "B": 0.97}


def started(rig, mode="on", **aim):
    bench = Bench(rig)
    bench.run(120)
    assert bench.do(SetPurityControl(mode, **aim)).accepted
    return bench


def moved(bench):
    return np.array([bench.snapshot.tags[tag].value for tag in MOVED])


def alarms(bench):
    return {alarm.name: alarm.message for alarm in bench.snapshot.alarms}


def test_advising_moves_nothing(rig):
    bench = started(rig, "advise", limits=EASY)
    before = moved(bench)
    bench.run(130)
    advice = bench.snapshot.purity.advice
    assert (moved(bench) == before).all()
    assert advice.optimum["heater"] < 2.7
    assert all(advice.aimed[name] > limit for name, limit in EASY.items())


def test_each_move_is_audited_once_and_spread_over_its_period(rig):
    bench = started(rig, limits=EASY)
    heat = []
    for _ in range(180):
        bench.run(1)
        heat.append(bench.snapshot.tags["heater"].value)
    moves = [event for event in bench.events if event.kind == "move"]
    assert [(event.actor, set(event.new)) for event in moves] == [
        ("purity control", set(MOVED))
    ] * 3
    assert heat[-1] == moves[-1].new["heater"] < moves[0].old["heater"]
    assert np.abs(np.diff(heat)).max() <= 0.0046


def test_for_most_feed_it_raises_the_feed_and_goes_to_the_heater_limit(rig):
    bench = started(rig, objective="most_feed", heater_limit_kw=2.8)
    bench.draw_samples()
    bench.run(900)
    optimum = bench.snapshot.purity.advice.optimum
    assert optimum["heater"] == pytest.approx(2.8, abs=1e-3)
    assert bench.snapshot.tags["heater"].value == pytest.approx(2.8, abs=0.03)
    assert bench.snapshot.tags["feed"].value > 0.78


def test_it_aims_closer_to_the_limits_once_it_has_samples(rig):
    bench = started(rig, "advise")
    bench.run(130)
    unsure = bench.snapshot.purity.advice.aimed
    bench.draw_samples()
    bench.run(130)
    sure = bench.snapshot.purity.advice.aimed
    assert all(sure[name] < unsure[name] - 0.001 for name in rig.products)


def test_limits_out_of_reach_are_reported_and_relaxed_in_the_stated_order(rig):
    ordered = override_rig(rig, {"purity_control.give_way": ["S1"]})
    bench = started(ordered, limits={"S1": 0.96, "S2": 0.95})
    bench.run(400)
    assert bench.snapshot.purity.advice.unmet == ["S1"]
    assert "relaxed: S1 to 0.9" in alarms(bench)["system.purity_limits"]
    assert "below 0.96" in alarms(bench)["off_spec.S1"]


def test_on_poor_packing_no_product_is_given_up_and_the_alarm_says_what_would_help(rig):
    poor = override_rig(rig, {f"column.sections.{n}.efficiency": 0.78 for n in range(7)})
    bench = Bench(rig, plant=poor)
    bench.run(1800)
    plain = bench.simulated.truth().purity
    bench.draw_samples()
    bench.do(SetPurityControl("on"))
    bench.run(3600)
    assert all(x > min(plain.values()) - 0.005 for x in bench.simulated.truth().purity.values())
    assert {"S1", "S2"} <= set(bench.snapshot.purity.advice.unmet)
    assert "too few stages" in alarms(bench)["system.purity_limits"]


def test_with_too_little_heat_the_advice_is_more_heat_or_less_feed(rig):
    bench = started(rig, "advise", heater_limit_kw=1.5)
    bench.draw_samples()
    bench.run(1300)
    remedies = {remedy.tag: remedy.value for remedy in bench.snapshot.purity.advice.remedies}
    assert remedies["heater"] > 1.5
    assert remedies["feed"] < 0.75


@pytest.mark.parametrize(
    "command", [SetOutput("heater", 2.5), SetSetpoint("side1", 88), SetMode("side2", "manual")]
)
def test_a_person_who_moves_one_of_its_inputs_overrides_it(rig, command):
    bench = started(rig)
    bench.run(20)
    bench.do(command)
    after = moved(bench)
    bench.run(100)
    assert (moved(bench) == after).all()
    assert bench.snapshot.purity.mode == "advise"
    assert "only advises" in alarms(bench)["system.purity_overruled"]


@pytest.mark.parametrize("cause", ["trip", "stop"])
def test_it_never_restarts_a_stopped_column(rig, cause):
    bench = started(rig)
    bench.run(20)
    bench.simulated.inject("estop") if cause == "trip" else bench.do(Stop())
    bench.run(1)
    for _ in range(70):
        bench.run(1)
        assert bench.simulated.truth().outputs["heater"] == 0
    assert bench.snapshot.purity.mode == "advise"
    assert bench.do(SetPurityControl("on")).refusal == "conflict"


def test_when_the_solver_fails_the_loops_hold_until_it_works_again(rig, monkeypatch):
    def fail(*_):
        raise NoSolutionError("no luck")

    bench = started(rig)
    with monkeypatch.context() as patch:
        patch.setattr(Planner, "advise", fail)
        bench.run(65)
        held = moved(bench)
        bench.run(100)
    assert (moved(bench) == held).all()
    assert "the solver failed (no luck)" in alarms(bench)["system.purity_control"]
    bench.run(60)
    assert (moved(bench) != held).any()


def test_a_late_answer_is_an_alarm_and_is_never_used(rig):
    class Slow(Executor):
        jobs = []

        def submit(self, job, *arguments):
            self.jobs.append((job, arguments))

    bench = Bench(rig, solver=Slow())
    bench.run(120)
    bench.do(SetPurityControl("on"))
    held = moved(bench)
    bench.run(100)
    assert "the solver is late" in alarms(bench)["system.purity_control"]
    ((job, arguments),) = Slow.jobs
    job(*arguments)
    bench.run(20)
    assert (moved(bench) == held).all()


def test_a_poor_estimate_is_not_acted_on(rig):
    bench = started(override_rig(rig, {"purity_control.max_sd": 0.0001}))
    held = moved(bench)
    bench.run(70)
    assert (moved(bench) == held).all()
    assert "too uncertain" in alarms(bench)["system.purity_control"]


@pytest.mark.parametrize(
    "aim", [{"limits": {"S3": 0.9}}, {"limits": {"D": 97.5}}, {"heater_limit_kw": float("nan")}]
)
def test_a_bad_aim_changes_nothing(rig, aim):
    bench = Bench(rig, estimate=False)
    assert bench.do(SetPurityControl("advise", **aim)).refusal == "invalid"
    assert bench.snapshot.purity.mode == "off"


def test_limits_survive_a_restart_unless_the_rig_file_has_new_ones(rig):
    usual = Settings().restored_aim(rig)
    saved = Settings(aim=usual.changed(rig, limits={"S1": 0.93}), file_aim=usual)
    read = Settings.model_validate_json(saved.model_dump_json())
    assert read.restored_aim(rig).limits["S1"] == 0.93
    assert (
        read.restored_aim(override_rig(rig, {"products.S1.min_purity": 0.95})).limits["S1"] == 0.95
    )
