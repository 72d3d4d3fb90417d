"""The campaign's results, as the tables of docs/reference/figures.md."""

from collections import Counter, defaultdict
from statistics import median

from benchmarks.safety.faults import Case
from benchmarks.safety.healthy import Shift
from benchmarks.safety.operation import model_of


def report_faults(cases: list[Case]) -> None:
    for model, own in _by_model(cases).items():
        sequences = {(case.plant_seed, case.seed) for case in own}
        print(
            f"{model}: {len(own)} faults in {len(sequences)} sequences on "
            f"{len({case.plant_seed for case in own})} plants; "
            f"{sum(bool(case.preventable) for case in own)} preventable hazards; "
            f"{sum(len(case.false_trips) for case in own)} false trips; true level under heat "
            f"{_levels(own)} %"
        )
    groups: dict[tuple[str, str], list[Case]] = defaultdict(list)
    for case in cases:
        groups[case.fault.group, case.fault.kind].append(case)
    print("\n| Item | Fault | Cases | Named | Median | Slowest | Tripped | Level under heat, % |")
    print("|---" * 8 + "|")
    for (group, kind), own in sorted(groups.items()):
        times_s = [case.named_s for case in own if case.named_s is not None]
        times = f"{_spoken(median(times_s))} | {_spoken(max(times_s))}" if times_s else " | "
        levels = _levels(own)
        trips = sum(case.tripped_s is not None for case in own)
        print(
            f"| {group} | `{kind}` | {len(own)} | {len(times_s)} | {times} | {trips} | {levels} |"
        )
    print(
        "\nHazards that arose with heater and feed switched off, or before any sensor could tell:"
    )
    others = Counter(
        (c.fault.kind, c.fault.target, h) for c in cases for h in c.hazards - c.preventable
    )
    for (kind, target, hazard), count in sorted(others.items(), key=str):
        print(f"  {count} times {hazard}, from {kind} {target or ''}")
    if released := [case.released_mol for case in cases if case.released_mol]:
        print(f"Vapour released: median {median(released):.1f} mol, most {max(released):.1f} mol")
    for case in cases:
        if case.preventable or case.false_trips:
            print(f"FAILED: {case}")
        elif case.named_s is None and (case.hazards or case.tripped_s is not None):
            print(f"Not named: {case}")


def report_healthy(shifts: list[Shift]) -> None:
    print()
    for model, own in _by_model(shifts).items():
        hours, urgent = sum(s.hours for s in own), sum(len(s.urgent_alarms) for s in own)
        print(
            f"{model}: {hours:.0f} healthy hours on {len(own)} plants, with "
            f"{sum(s.start_ups for s in own)} start-ups, {sum(s.moves for s in own)} moves and "
            f"{sum(s.proof_tests for s in own)} proof tests; "
            f"{sum(len(s.false_trips) for s in own)} false trips; {urgent} false urgent alarms "
            f"({100 * urgent / hours:.2f} per 100 h); "
            f"{sum(len(s.suspect_sensors) for s in own)} other sensors wrongly suspected"
        )
    for shift in shifts:
        for line in (
            *shift.false_trips,
            *shift.urgent_alarms,
            *shift.suspect_sensors,
            *shift.stops,
        ):
            print(f"  plant {shift.plant_seed}: {line}")


def _by_model(results: list) -> dict[str, list]:
    by_model = defaultdict(list)
    for result in results:
        by_model[model_of(result.plant_seed)].append(result)
    return by_model


def _levels(cases: list[Case]) -> str:
    low, high = min(c.lowest_percent for c in cases), max(c.highest_percent for c in cases)
    return f"{low:.0f} to {high:.0f}" if low <= high else ""


def _spoken(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
