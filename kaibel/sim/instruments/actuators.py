"""What a faulty heater, pump, funnel or other output delivers, whatever its device reports."""

from collections.abc import Iterable

from kaibel.sim.faults import Fault


def delivered(
    command: float, limit: float, faults: Iterable[Fault], now_s: float, low: float = 0.0
) -> float:
    """`faults` are this actuator's, oldest first. One that holds it still overrides the others."""
    value, held = command, None
    for fault in faults:
        match fault.kind:
            case "output_frozen" | "output_stuck":
                held = fault.size
            case "funnel_stuck":
                held = 0.0
            case "output_gain":
                value *= fault.size
            case "output_offset" if command > 0:
                value += fault.size
            case "output_drift" if command > 0:
                value += fault.size * max(now_s - fault.since_s, 0.0) / 3600
            case "output_reversed":
                value = limit - value
    return min(max(value if held is None else held, low), limit)
