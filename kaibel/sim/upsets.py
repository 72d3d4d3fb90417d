"""Changes to what the supervisor neither sets nor is told about."""

import math
from collections.abc import Mapping, Sequence

from kaibel.plant.conditions import Conditions, heat_loss_shares
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.instruments import HEATER, PRESSURE

Upset = float | Sequence[float]
FEED_COMPOSITION = "feed_composition"
_FEED_Q = "feed_q"
_HEAT_LOSS = "heat_loss_kw"


def upset_ranges(rig: Rig) -> dict[str, tuple[float, float]]:
    """Each quantity that can be upset, with its least and greatest value."""
    pressure = rig.column.pressure_kpa
    return {
        FEED_COMPOSITION: (0.0, 1.0),
        _FEED_Q: (0.0, 1.0),
        PRESSURE: (0.7 * pressure, 1.3 * pressure),
        _HEAT_LOSS: (0.0, rig.actuators[HEATER].max),
        **dict.fromkeys(rig.column.vapour_splits, (0.0, 1.0)),
    }


def present_values(rig: Rig, conditions: Conditions) -> dict[str, Upset]:
    return {
        FEED_COMPOSITION: conditions["feed.composition"].tolist(),
        _FEED_Q: conditions.scalar("feed.q"),
        _HEAT_LOSS: float(conditions["stage.heat_loss_kw"].sum()),
        **{name: conditions.scalar(name) for name in (PRESSURE, *rig.column.vapour_splits)},
    }


def with_upsets(rig: Rig, conditions: Conditions, upsets: Mapping[str, Upset]) -> Conditions:
    ranges, changed = upset_ranges(rig), conditions.changed({})
    for name, upset in upsets.items():
        if name not in ranges:
            raise InputError(f"{name!r} cannot be upset; choose from {', '.join(ranges)}")
        values = [upset] if isinstance(upset, int | float) else list(upset)
        count = len(rig.mixture.components) if name == FEED_COMPOSITION else 1
        low, high = ranges[name]
        if len(values) != count or not all(low <= value <= high for value in values):
            raise InputError(f"{name} takes {count} value(s) from {low:g} to {high:g}, not {upset}")
        if name == FEED_COMPOSITION:
            if not math.isclose(sum(values), 1, abs_tol=1e-3):
                raise InputError(f"{name} sums to {sum(values):g}, not 1")
            changed["feed.composition"] = [value / sum(values) for value in values]
        elif name == _HEAT_LOSS:
            changed["stage.heat_loss_kw"] = values[0] * heat_loss_shares(rig)
        else:
            changed["feed.q" if name == _FEED_Q else name] = values[0]
    return changed
