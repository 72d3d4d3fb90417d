import math
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.plant.tags import tags_of
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import (
    AddNote,
    SelectLoopSet,
    SetMode,
    SetOutput,
    SetSetpoint,
    SetTuning,
    Stop,
)
from kaibel.supervisor.commands.dispatcher import MAX_WAITING
from kaibel.testing import Bench

OPERATOR, VIEWER = Actor("night_shift", "operator"), Actor("wall_screen", "viewer")


@pytest.fixture
def bench(rig):
    return Bench(rig, estimate=False)


@pytest.fixture(scope="module")
def shared_bench(rig):
    return Bench(rig, estimate=False)


def test_every_scan_publishes_every_tag(rig):
    assert Bench(rig).snapshot.tags.keys() == tags_of(rig).keys()


def test_a_command_reaches_the_rig_and_the_audit_trail(bench):
    outcome = bench.do(SetOutput("heater", 2.0), OPERATOR)
    assert outcome.accepted
    assert outcome.recorded.result()
    assert bench.simulated.outputs()["heater"] == 2.0
    event = bench.events[-1]
    assert (event.actor, event.target, event.old, event.new) == ("night_shift", "heater", 2.7, 2.0)
    assert event.time == bench.snapshot.time


@pytest.mark.parametrize(
    ("command", "actor", "refusal", "reason"),
    [
        (SetOutput("heater", 1.0), VIEWER, "forbidden", "operator"),
        (SetTuning("side1", 0.01, 100), OPERATOR, "forbidden", "engineer"),
        (SelectLoopSet("c2"), OPERATOR, "forbidden", "engineer"),
        (SetOutput("heater", 3.1), OPERATOR, "invalid", "from 0 to 3 kW"),
        (SetOutput("heater", math.nan), OPERATOR, "invalid", "from 0 to 3 kW"),
        (SetOutput("T02", 1.0), OPERATOR, "unknown", "no such output"),
        (SetOutput("side1", 0.1), OPERATOR, "conflict", "switch that to manual"),
        (SetSetpoint("side1", 361.0), OPERATOR, "invalid", "from 64.5 to 117.7 °C"),
        (SetSetpoint("bottoms", 10.0), OPERATOR, "invalid", "from 20 to 90 %"),
        (SetMode("heater", "auto"), OPERATOR, "unknown", "no such loop"),
        (SetTuning("side1", -0.01, 100), Actor("e", "engineer"), "invalid", "the gain"),
        (AddNote(" "), OPERATOR, "invalid", "empty"),
    ],
)
def test_a_refusal_says_why_and_is_audited(shared_bench, command, actor, refusal, reason):
    outcome = shared_bench.do(command, actor)
    assert outcome.refusal == refusal
    assert reason in outcome.message
    event = shared_bench.events[-1]
    assert (event.actor, event.accepted, event.message) == (actor.name, False, outcome.message)
    assert shared_bench.snapshot.tags["heater"].value == 2.7


def test_no_value_takes_an_output_out_of_its_range(bench):
    @given(
        st.sampled_from([SetOutput, SetSetpoint]), st.sampled_from(["feed", "side1"]), st.floats()
    )
    def check(command, tag, value):
        bench.do(command(tag, value))
        assert 0 <= bench.snapshot.tags[tag].value <= bench.rig.actuators[tag].max
        assert bench.snapshot.plant_state == "producing"

    check()


def test_stop_gets_through_a_flood_of_commands(bench):
    flood = [bench.supervisor.submit(AddNote("x"), OPERATOR) for _ in range(MAX_WAITING + 1)]
    assert flood[-1].result(0).refusal == "busy"
    assert bench.do(Stop(), OPERATOR).accepted
    assert set(bench.simulated.outputs().values()) == {0}
    assert bench.snapshot.plant_state == "stopping"


def test_a_command_that_its_sender_gave_up_on_is_never_carried_out(bench):
    bench.supervisor.submit(SetOutput("heater", 3.0), OPERATOR).cancel()
    bench.run(1)
    assert bench.snapshot.tags["heater"].value == 2.7
    assert not bench.events[-1].accepted


def test_shutting_down_reads_the_outputs_back_and_refuses_what_still_waits(bench):
    waiting = bench.supervisor.submit(SetOutput("heater", 3.0), OPERATOR)
    assert bench.supervisor.shut_down() == []
    assert set(bench.simulated.outputs().values()) == {0}
    assert waiting.result(0).refusal == "busy"


def test_shutting_down_on_a_lost_link_does_not_claim_that_the_outputs_are_off(bench):
    bench.simulated.inject("link_down")
    assert "heater" in bench.supervisor.shut_down()


@pytest.mark.parametrize("hours", [1, -1])
def test_a_step_of_the_wall_clock_changes_no_output(rig, hours):
    def outputs(step):
        bench = Bench(rig, estimate=False)
        bench.do(SetSetpoint("side1", 89.0))
        bench.clock.start += timedelta(hours=step)
        bench.run(60)
        assert bench.snapshot.alarms == ()
        return bench.simulated.outputs()

    assert outputs(hours) == outputs(0)
