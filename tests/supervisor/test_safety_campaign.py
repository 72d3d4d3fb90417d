"""A short, seeded part of `python -m benchmarks.safety`."""

import pytest

from benchmarks.safety.faults import run_sequence
from benchmarks.safety.healthy import run_shift


@pytest.mark.parametrize(("plant_seed", "seeds"), [(1, range(2, 8)), (2, [1, 5, 9])])
def test_random_faults_lead_to_no_preventable_hazard(plant_seed, seeds):
    cases = [case for seed in seeds for case in run_sequence(plant_seed, seed)]
    assert any(case.named_s for case in cases)
    for case in cases:
        assert (case.preventable, case.false_trips) == (set(), []), case
        assert case.lowest_percent > 10, case
        assert case.highest_percent < 100, case


def test_a_healthy_column_with_upsets_has_no_trip_and_no_urgent_alarm():
    shift = run_shift(3, hours=1.0)
    assert (shift.hours, shift.moves > 0) == (1.0, True)
    assert (shift.false_trips, shift.urgent_alarms, shift.suspect_sensors) == ([], [], [])
