"""Hours of healthy operation, in which every trip and every urgent alarm is false."""

from typing import NamedTuple

from benchmarks.safety.operation import URGENT, Operation, quieten


class Shift(NamedTuple):
    plant_seed: int
    hours: float
    start_ups: int
    moves: int
    proof_tests: int
    false_trips: list[str]
    urgent_alarms: list[str]
    suspect_sensors: list[str]
    """Those of medium priority; the rest are among the urgent alarms."""
    stops: list[str]
    """Start-ups that gave up."""


def run_shift(plant_seed: int, hours: float) -> Shift:
    """Half begin cold, and one in fifty runs with the estimator and purity control."""
    quieten()
    cold = plant_seed % 4 < 2
    operation = Operation(plant_seed, 0, cold=cold, estimate=plant_seed % 100 < 2)
    while operation.now_s < hours * 3600 and operation.is_running:
        operation.scan()
    events = operation.bench.events
    raised = [event for event in events if event.kind == "alarm" and event.action == "raised"]
    return Shift(
        plant_seed,
        operation.now_s / 3600,
        operation.start_ups,
        len(operation.moves),
        sum(event.action == "proof_test" for event in events),
        operation.trips,
        [f"{e.time:%H:%M} {e.message}" for e in raised if e.new in URGENT],
        [
            f"{e.time:%H:%M} {e.message}"
            for e in raised
            if e.new not in URGENT and e.target.startswith("sensor_suspect")
        ],
        [move for _, move in operation.moves if move.startswith("stopped")],
    )
