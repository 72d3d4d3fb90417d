import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import AddNote, SetMode, SetOutput, SetSetpoint, Stop
from kaibel.supervisor.commands.dispatcher import MAX_WAITING
from kaibel.supervisor.commands.external_controller import Drive, HandBack, TakeOver
from kaibel.supervisor.commands.purity_control import PurityRampStep, SetPurityControl
from kaibel.testing import Bench

PERSON, PLAN = Actor("night", "operator"), Actor("run 1", "operator", automatic=True)
STARTING = [
    SetOutput("heater", 2.0),
    SetMode("side1", "auto"),
    TakeOver("night", ("heater",), 60),
    Drive("night", ("feed",), (0.9,)),
    SetPurityControl("on"),
    PurityRampStep({"heater": 2.5}),
]
HARMLESS = [SetOutput("heater", 0), SetMode("side1", "manual"), SetSetpoint("side1", 89.0)]


def lending(rig):
    bench = Bench(rig, estimate=False)
    assert bench.do(TakeOver("night", ("feed", "side2"), 60)).accepted
    return bench


def stays_off(bench):
    for _ in range(5):
        bench.scan()
        assert set(bench.simulated.outputs().values()) == {0}
        assert {loop.mode for loop in bench.snapshot.loops.values()} == {"manual"}
        assert bench.snapshot.purity.mode != "on"


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([*STARTING, *HARMLESS, HandBack("night", ("side2",))]),
            st.sampled_from([PERSON, PLAN]),
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([PERSON, PLAN]),
    st.integers(0, 8),
)
def test_a_stop_wins_in_any_order_and_from_anyone(rig, others, stopper, place):
    bench = lending(rig)
    sent = [*others[:place], (Stop(), stopper), *others[place:]]
    futures = [bench.supervisor.submit(*each) for each in sent]
    stays_off(bench)
    for (command, _), future in zip(sent, futures, strict=True):
        outcome = future.result(0)
        if command in STARTING:
            assert outcome.refusal == "conflict"
            assert f"{stopper.name} stopped the column" in outcome.message
        elif not isinstance(command, HandBack):
            assert outcome.accepted


def test_a_stop_wins_over_a_full_queue(rig):
    bench = lending(rig)
    flood = [bench.supervisor.submit(STARTING[0], PERSON) for _ in range(MAX_WAITING)]
    bench.supervisor.submit(Stop(), PLAN)
    stays_off(bench)
    assert {future.result(0).refusal for future in flood} == {"conflict"}


@pytest.mark.parametrize("cause", ["forbidden", "withdrawn"])
def test_a_stop_that_is_not_carried_out_refuses_nothing(rig, cause):
    bench = lending(rig)
    if cause == "forbidden":
        bench.supervisor.submit(Stop(), Actor("screen", "viewer"))
    else:
        bench.supervisor.submit(Stop(), PERSON).cancel()
    assert bench.do(STARTING[0]).accepted


def test_a_person_can_start_again_in_the_next_scan(rig):
    bench = lending(rig)
    note = bench.supervisor.submit(AddNote("foam"), PERSON)
    bench.do(Stop())
    assert note.result(0).accepted
    assert bench.do(STARTING[0]).accepted
    assert bench.simulated.outputs()["heater"] == 2.0
