"""A user's own column model in the simulator's place."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from examples.energy_balance_column import EnergyBalanceColumn
from kaibel.experiments.plans.parser import PlanError
from kaibel.plant.clock import VirtualClock
from kaibel.plant.errors import InputError
from kaibel.plant.rig import override_rig
from kaibel.sim.rig import SimulatedRig
from kaibel.testing import Bench, PhysicsError, run_offline, virtual_column

HOT = np.linspace(65, 117, 66).tolist()


class Still:
    """The four methods and no more, in plain lists. It notes what it is given."""

    def __init__(self, celsius=HOT):
        self.celsius, self.level, self.calls = list(celsius), 50, []
        self.x = [[0.7, 0.15, 0.1, 0.05] for _ in celsius]

    def advance(self, seconds, outputs, conditions):
        self.calls.append((seconds, outputs, conditions))

    def temperatures_c(self):
        return self.celsius

    def fractions(self):
        return self.x

    def level_percent(self):
        return self.level


def simulate(rig, physics):
    return SimulatedRig(rig, VirtualClock(), physics=physics)


def outputs_after(simulated, physics, seconds):
    simulated.clock.sleep(seconds)
    simulated.truth()
    return physics.calls[-1][1]


def plan(directory, *steps):
    path = directory / "plan.toml"
    path.write_text('format = 1\nname = "Test"\n' + "".join(f"[[steps]]\n{s}\n" for s in steps))
    return path


WAIT = 'do = "wait"\nduration = "10 s"'


def test_the_example_in_the_docs_runs():
    page = (Path(__file__).parents[3] / "docs" / "explanation" / "simulator.md").read_text(
        encoding="utf-8"
    )
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(example, names := {})
    assert names["bench"].clock.monotonic() == 180


def test_the_object_gets_applied_outputs_and_the_documented_conditions(rig):
    simulated = simulate(rig, physics := Still())
    simulated.set_outputs({"heater": 1.0, "side1": 0.3})
    simulated.upset(pressure=99)
    simulated.clock.sleep(0.4)
    simulated.sensors()
    assert physics.calls == []
    outputs_after(simulated, physics, 4.6)
    seconds, outputs, conditions = zip(*physics.calls, strict=True)
    assert seconds == 5 * (1.0,)
    assert outputs[0].keys() == rig.actuators.keys()
    assert [each["heater"] for each in outputs] == 5 * [1.0]
    assert [each["side1"] for each in outputs] == pytest.approx([1, 0.5, 0, 0, 0])
    assert conditions[0] == {
        "feed_composition": 4 * [0.25],
        "feed_q": 0.477,
        "pressure": 99,
        "vapour_split": 0.3233,
    }


def test_the_truth_the_sensors_the_samples_and_the_analyser_come_from_the_object(rig):
    changes = {
        "sensors.nir": {"kind": "other"},
        "estimator.analyser": {"sensor": "nir", "product": "S1"},
        "devices": None,
    }
    rig, physics = override_rig(rig, changes), Still()
    physics.level = 61
    simulated = simulate(rig, physics)
    truth, read = simulated.truth(), simulated.sensors()
    assert truth.purity == {"D": 0.7, "S1": 0.15, "S2": 0.1, "B": 0.05}
    assert (truth.temperatures_c.tolist(), truth.level_percent) == (HOT, 61)
    assert (read["T45"], read["level"]) == pytest.approx((HOT[45], 61), abs=0.4)
    assert read["nir"] / rig.estimator.analyser.full_scale == pytest.approx(0.15, abs=0.03)
    assert simulated.draw_samples(["D"])[0].fractions["methanol"] == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize(
    ("celsius", "cold", "is_taken_over"),
    [
        (HOT, False, True),
        (HOT, True, False),
        (66 * [20], False, False),
        (66 * [20], True, False),
        (40 * [20] + HOT[40:], False, False),
    ],
)
def test_only_a_hot_object_is_taken_over(rig, celsius, cold, is_taken_over):
    bench = Bench(rig, physics=(physics := Still(celsius)), cold=cold, estimate=False)
    bench.run(2)
    modes = {loop.mode for loop in bench.snapshot.loops.values()}
    heat_kw = {outputs["heater"] for _, outputs, _ in physics.calls}
    assert (modes, heat_kw) == (({"auto"}, {2.7}) if is_taken_over else ({"manual"}, {0}))


def test_faults_of_the_process_reach_an_object_through_its_outputs(rig):
    simulated = simulate(rig, physics := Still())
    usual = rig.operating_outputs
    simulated.inject("leak", size=6)
    simulated.inject("overfill", size=2)
    simulated.inject("condenser_failed")
    outputs = outputs_after(simulated, physics, 30)
    assert outputs["bottoms"] == pytest.approx(usual["bottoms"] + 6)
    assert outputs["feed"] == pytest.approx(usual["feed"] + 2)
    assert outputs["distillate"] == pytest.approx(0)
    assert simulated.hazards() == ()
    assert outputs_after(simulated, physics, 30)["distillate"] == 1
    truth = simulated.truth()
    assert (truth.hazards, truth.outputs) == (("vapour_release",), usual)
    assert truth.spilled_mol == pytest.approx(6)
    assert truth.vapour_released_mol == pytest.approx(20 * 2.7 / 43, abs=0.07)  # one step


def test_a_leak_uses_add_to_reboiler_if_there_is_one(rig):
    physics, added = Still(), []
    physics.add_to_reboiler = added.append
    simulated = simulate(rig, physics)
    simulated.inject("leak", size=6)
    assert outputs_after(simulated, physics, 2)["bottoms"] == rig.operating_outputs["bottoms"]
    assert added == pytest.approx([-0.1, -0.1])


@pytest.mark.parametrize(
    ("level", "reboiler_c", "hazards"),
    [(10, 137, ()), (9, 139, ("dry_heating", "overheating")), (101, 117, ("flooding",))],
)
def test_hazards_are_judged_from_the_object(rig, level, reboiler_c, hazards):
    simulated = simulate(rig, physics := Still())
    physics.level, physics.celsius[-1] = level, reboiler_c
    assert simulated.hazards() == hazards


def test_an_upset_of_the_heat_loss_is_refused_before_a_plan_moves_anything(rig, tmp_path):
    with pytest.raises(InputError, match="heat_loss_kw cannot be upset"):
        simulate(rig, Still()).upset(heat_loss_kw=0.1)
    path = plan(tmp_path, WAIT, 'do = "upset"\nvalues = { heat_loss_kw = 0.1 }')
    with pytest.raises(PlanError, match=r"step 2.*heat_loss_kw cannot be upset"):
        run_offline(path, tmp_path / "runs", physics=(physics := Still()))
    assert physics.calls == []


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("fractions", None, "Still lacks fractions"),
        ("celsius", HOT[1:], r"temperatures_c\(\) must return the shape \(66,\).*\(65,\)"),
        ("celsius", [*HOT[:-1], math.nan], r"temperatures_c\(\) returned nan for stage 65"),
        ("x", np.ones((4, 66)), r"fractions\(\) must return the shape \(66, 4\)"),
        ("level", None, r"level_percent\(\) must return .*, not None"),
        ("level", "half", r"level_percent\(\) must return numbers"),
    ],
)
@pytest.mark.parametrize("cold", [False, True])
def test_an_unusable_object_is_refused_by_the_name_of_its_method(rig, name, value, cause, cold):
    setattr(physics := Still(), name, value)
    with pytest.raises(PhysicsError, match=cause):
        Bench(rig, physics=physics, cold=cold)


class Diverging(Still):
    def advance(self, seconds, outputs, conditions):
        super().advance(seconds, outputs, conditions)
        if len(self.calls) == 3:
            self.x[3][0] = math.inf


class Raising(Still):
    def advance(self, seconds, outputs, conditions):
        raise ZeroDivisionError("no vapour")


def test_an_error_during_a_run_is_raised_and_not_left_as_a_trip(rig, tmp_path):
    raised = r"Raising.advance\(\) raised ZeroDivisionError\('no vapour'\)"
    with pytest.raises(PhysicsError, match=raised) as caught:
        Bench(rig, physics=Raising(), estimate=False).run(5)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(PhysicsError, match=raised), virtual_column(physics=Raising()) as column:
        column.sleep(5)
    with pytest.raises(PhysicsError, match=r"fractions\(\) returned inf for stage 3"):
        run_offline(plan(tmp_path, WAIT), tmp_path / "runs", physics=Diverging(), report=False)


@pytest.mark.parametrize(("cold", "heater_kw"), [(False, 2.7), (True, 0)])
def test_a_rehearsal_starts_as_the_object_is_and_records_its_purities(
    rig, tmp_path, cold, heater_kw
):
    physics = EnergyBalanceColumn(rig, cold=cold)
    first = physics.fractions()[0, 0]
    record = run_offline(plan(tmp_path, WAIT), tmp_path / "runs", physics=physics, report=False)
    assert record.info.status == "finished"
    assert record.data["heater"].iloc[0] == heater_kw
    assert record.data["true_purity_D"].iloc[0] == pytest.approx(first, abs=1e-3)


def test_a_hot_object_is_taken_over_although_the_plan_has_a_start_up(tmp_path):
    path = plan(tmp_path, WAIT, 'do = "fault"\nkind = "estop"', 'do = "start_up"')
    record = run_offline(path, tmp_path / "runs", physics=Still(), report=False)
    assert record.data["heater"].iloc[0] == 2.7


@pytest.mark.kaibel(physics=Still())
def test_the_marker_takes_an_object(kaibel_column):
    kaibel_column.sleep(3)
    assert kaibel_column.value("T45") == pytest.approx(HOT[45], abs=0.3)
    assert kaibel_column.value("heater") == 2.7
