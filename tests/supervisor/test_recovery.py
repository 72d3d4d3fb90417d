"""Whatever has happened, a person who repairs the faults can get the column running again."""

import copy
from functools import cache

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from examples.energy_balance_column import EnergyBalanceColumn
from kaibel.plant.rig import load_rig
from kaibel.supervisor.commands import ResetTrip, SetMode, SetOutput, Stop
from kaibel.testing import Bench
from kaibel.testing.bench import ENGINEER

FAULTS = [
    ("leak", None, 120),
    ("overfill", None, 150),
    ("estop", None, None),
    ("cooling_lost", None, None),
    ("overheat", None, None),
    ("link_down", None, None),
    ("open_wire", "level", None),
    ("offset", "level", -35),
    ("offset", "level", 25),
    ("frozen", "level", None),
    ("stuck", "T65", 25),
    ("stuck", "T45", 25),
    ("output_stuck", "distillate", 1.0),
]
COMMANDS = [
    ResetTrip(),
    SetOutput("heater", 3.0),
    SetOutput("feed", 2.0),
    SetOutput("bottoms", 2.0),
    SetMode("side1", "auto"),
]


@cache
def hot_column():
    """A small reboiler, so that it is soon refilled."""
    return EnergyBalanceColumn(load_rig(), reboiler_scale=0.4)


def recover(bench):
    """As docs/explanation/safety.md says: repair, bring the level back, reset. No restart."""
    bench.simulated.clear()
    for _ in range(150):
        bench.run(8)
        level = bench.snapshot.tags["level"].good_value
        if level is not None:
            bench.supervisor.submit(SetOutput("feed", 2.0 * (level < 30)), ENGINEER)
            bench.supervisor.submit(SetOutput("bottoms", 2.0 * (level > 75)), ENGINEER)
            bench.do(ResetTrip())
            if 30 <= level <= 75 and bench.snapshot.plant_state != "tripped":
                return
    raise AssertionError([state for state in bench.snapshot.interlocks if state.trip])


class Column(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.bench = Bench(physics=copy.deepcopy(hot_column()), estimate=False)

    @rule(fault=st.sampled_from(FAULTS), seconds=st.sampled_from([3, 10, 70]), ends=st.booleans())
    def fail(self, fault, seconds, ends):
        kind, target, size = fault
        lasts_s = min(seconds, 10) if ends or kind in ("leak", "overfill") else None
        self.bench.simulated.inject(kind, target, size=size, duration_s=lasts_s)
        self.bench.run(seconds)

    @rule(command=st.sampled_from(COMMANDS))
    def command(self, command):
        self.bench.do(command)

    @rule(commands=st.permutations([Stop(), *COMMANDS]))
    def stop_among_other_commands(self, commands):
        for command in commands:
            self.bench.supervisor.submit(command, ENGINEER)
        self.bench.run(2)
        assert not any(self.bench.snapshot.tags[tag].value for tag in self.bench.rig.actuators)

    @rule()
    def stall(self):
        self.bench.clock.sleep(4)
        self.bench.run(1)

    @invariant()
    def a_trip_means_no_heat(self):
        snapshot = self.bench.snapshot
        assert snapshot.plant_state != "tripped" or snapshot.tags["heater"].value == 0

    def teardown(self):
        recover(self.bench)
        assert self.bench.do(SetOutput("heater", 2.7)).accepted
        self.bench.run(20)
        assert self.bench.simulated.truth().outputs["heater"] == 2.7


TestRecovery = Column.TestCase
TestRecovery.settings = settings(max_examples=25, stateful_step_count=8)


def test_a_released_emergency_stop_does_not_forbid_refilling_after_a_leak(rig):
    bench = Bench(rig, estimate=False)
    bench.simulated.inject("leak", duration_s=65)
    bench.run(70)
    assert bench.do(SetOutput("feed", 2.0)).accepted
    for _ in range(2):  # the second press finds its trip latched already
        bench.simulated.inject("estop", duration_s=3)
        bench.run(6)
        assert bench.simulated.truth().outputs["feed"] == 0
        assert not bench.do(ResetTrip()).accepted
        assert bench.do(SetOutput("feed", 2.0)).accepted
    bench.run(240)
    assert bench.do(ResetTrip()).accepted
