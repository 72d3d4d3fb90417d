"""The model's conditions under the names that users give them: outputs and disturbances."""

import math
from collections.abc import Mapping, Sequence

from kaibel.plant.errors import InputError
from kaibel.plant.model.conditions import Conditions, heat_loss_shares
from kaibel.plant.rig import Rig
from kaibel.plant.rig.error_messages import suggestion
from kaibel.plant.rig.schema.instruments import HEATER, PRESSURE
from kaibel.plant.thermodynamics.feed_condition import feed_q

Setting = float | Sequence[float]
Ranges = dict[str, tuple[float, float]]

FEED_COMPOSITION = "feed_composition"
_FEED_Q = "feed_q"
_HEAT_LOSS = "heat_loss_kw"


def upset_ranges(rig: Rig) -> Ranges:
    """Each quantity that can be upset, with its least and greatest value."""
    pressure = rig.column.pressure_kpa
    return {
        FEED_COMPOSITION: (0.0, 1.0),
        _FEED_Q: (0.0, 1.0) if rig.feed.temperature_c is None else (-1.0, 3.0),
        PRESSURE: (round(0.5 * pressure, 1), round(1.5 * pressure, 1)),
        _HEAT_LOSS: (0.0, rig.actuators[HEATER].max),
        **dict.fromkeys(rig.column.vapour_splits, (0.0, 1.0)),
    }


def upset_values(rig: Rig, conditions: Conditions) -> dict[str, Setting]:
    return {
        FEED_COMPOSITION: conditions["feed.composition"].tolist(),
        _FEED_Q: conditions.scalar("feed.q"),
        _HEAT_LOSS: float(conditions["stage.heat_loss_kw"].sum()),
        **{name: conditions.scalar(name) for name in (PRESSURE, *rig.column.vapour_splits)},
    }


def with_settings(
    rig: Rig, conditions: Conditions, settings: Mapping[str, Setting], ranges: Ranges | None = None
) -> Conditions:
    """A checked, changed copy. `ranges` has what may be set: by default, outputs and upsets."""
    if ranges is None:
        ranges = {tag: (0.0, a.max) for tag, a in rig.actuators.items()} | upset_ranges(rig)
    changed = conditions.changed({})
    for name, setting in settings.items():
        if name not in ranges:
            hint = suggestion(name, ranges) or f"; choose from {', '.join(ranges)}"
            raise InputError(f"{name!r} cannot be set{hint}")
        values = [setting] if isinstance(setting, int | float) else list(setting)
        count = len(rig.mixture.components) if name == FEED_COMPOSITION else 1
        low, high = ranges[name]
        if len(values) != count or not all(low <= value <= high for value in values):
            wanted = "one number" if count == 1 else f"{count} numbers"
            given = ", ".join(f"{value:g}" for value in values[: count + 1])
            raise InputError(f"{name} takes {wanted} from {low:g} to {high:g}, not {given}")
        if name == FEED_COMPOSITION:
            if not math.isclose(sum(values), 1, abs_tol=1e-3):
                raise InputError(f"{name} sums to {sum(values):g}, not 1")
            changed["feed.composition"] = [value / sum(values) for value in values]
        elif name == _HEAT_LOSS:
            changed["stage.heat_loss_kw"] = values[0] * heat_loss_shares(rig)
        else:
            changed["feed.q" if name == _FEED_Q else name] = values[0]
    feed = rig.feed
    if feed.temperature_c is not None and FEED_COMPOSITION in settings and _FEED_Q not in settings:
        z, kpa = changed["feed.composition"].tolist(), rig.column.pressure_kpa
        changed["feed.q"] = feed_q(rig.mixture, z, feed.temperature_c, kpa)
    return changed
