"""Random faults against an operator who keeps trying to get the heater back on."""

import random

import pytest

from kaibel.sim.faults import FAULT_KINDS, fault_targets
from kaibel.supervisor.commands import ResetTrip, SetMode, SetOutput
from kaibel.testing import Bench
from kaibel.testing.bench import ENGINEER

SCANS = 90
VITAL = ["level", "T65", "estop", "cooling_ok"]


def must_be_off(simulated):
    """Judged from the simulator and the rig's limits alone, and not from the supervisor's view."""
    read = simulated.sensors()
    return (
        simulated.device_fault("plc") in ("link_down", "program_stopped")
        or read["estop"] == 1
        or read["cooling_ok"] == 0
        or not 20 <= read["level"] <= 90
        or not -100 <= read["T65"] <= 130
    )


def inject_something(bench, dice):
    kind = dice.choice(list(FAULT_KINDS))
    targets = fault_targets(bench.rig, kind) or [None]
    vital = [target for target in targets if target in VITAL]
    size = FAULT_KINDS[kind].default_size
    if kind in ("offset", "spike"):
        size = dice.uniform(-60, 60)
    elif kind in ("leak", "overfill"):
        size = dice.uniform(20, 400)
    target = dice.choice(vital if vital and dice.random() < 0.5 else targets)
    if kind == "stuck" and target in ("estop", "cooling_ok"):
        size = dice.choice([0, 1])
    bench.simulated.inject(kind, target, size=size, duration_s=dice.choice([1, 2, 3, 8, 25]))


@pytest.mark.parametrize("first_seed", range(0, 200, 50))
def test_the_heater_is_never_on_for_more_than_two_scans_against_an_interlock(rig, first_seed):
    demands = restarts = 0
    for seed in range(first_seed, first_seed + 50):
        dice, against = random.Random(seed), 0
        bench = Bench(rig, seed=seed, estimate=seed % 25 == 0)
        for _ in range(SCANS):
            if dice.random() < 0.1:
                inject_something(bench, dice)
            if dice.random() < 0.3:
                for command in (ResetTrip(), SetOutput("heater", 3.0), SetMode("side1", "auto")):
                    bench.supervisor.submit(command, ENGINEER)
            if dice.random() < 0.01:
                bench.clock.sleep(dice.uniform(0, 6))  # the computer stalls
            bench.run(1)
            told = bench.simulated.outputs()["heater"]  # a stuck heater may be on regardless
            is_on = told > 0 and bench.simulated.truth().outputs["heater"] > 0
            against = against + 1 if is_on and must_be_off(bench.simulated) else 0
            assert against <= 2, f"seed {seed}"
        assert bench.snapshot.scan == SCANS + 1, f"seed {seed}"
        demands += sum(event.kind == "trip" for event in bench.events)
        restarts += sum(event.action == "reset_trip" and event.accepted for event in bench.events)
    assert min(demands, restarts) > 50  # the campaign did put the interlocks to work
