"""Finds the reboiler's size, by regressing the level's rate on the flows in and out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaibel.calibration.run_arrays import boiling_for_s, column_of, elapsed_s
from kaibel.estimator.offline.recorded_runs import RecordedData
from kaibel.plant.arrays import Array
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import steady_flows
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER, LEVEL

_WINDOW_S, _WETTED_AFTER_S, _EDGE_S = 120.0, 300.0, 15.0
_LEAST_WINDOWS = 12
_LEAST_NOISE = 1e-3
_CORRELATED = 1.5
"""A factor on the standard errors, since neighbouring windows' residuals are correlated."""
_MAX_RELATIVE_SD = 0.3


class Coefficient(NamedTuple):
    value: float
    sd: float


def reboiler_holdup_mol(rig: Rig, runs: Sequence[RecordedData]) -> Coefficient | None:
    """What the reboiler holds at its working level, from moves of the bottoms pump.

    Only production counts, when the reboiler holds the bottom product.
    """
    windows = _windows(rig, runs)
    if BOTTOMS not in windows or not (windows[BOTTOMS] > 0).any():
        return None
    is_producing = np.logical_or.accumulate(windows[BOTTOMS] > 0) & (windows[FEED] > 0)
    found = _regression({name: values[is_producing] for name, values in windows.items()})
    if not found or not 0 < found[BOTTOMS].sd < -_MAX_RELATIVE_SD * found[BOTTOMS].value:
        return None
    slope, sd = found[BOTTOMS]
    mol = -rig.column.reboiler.level_percent / slope
    return Coefficient(mol, -mol * sd / slope)


def _regression(windows: dict[str, Array]) -> dict[str, Coefficient]:
    """The level's response, in % per mol. A flow that never varied gets a huge deviation."""
    if len(rates := windows.get(LEVEL, np.empty(0))) < _LEAST_WINDOWS:
        return {}
    names = [name for name in windows if name != LEVEL]
    design = np.column_stack([*(windows[name] for name in names), np.ones(len(rates))])
    inverse = np.linalg.inv(design.T @ design + 1e-9 * np.eye(design.shape[1]))
    slopes = inverse @ design.T @ rates
    squares = ((rates - design @ slopes) ** 2).sum() / max(len(rates) - len(slopes), 1)
    sds = _CORRELATED * np.sqrt(max(squares, _LEAST_NOISE**2) * inverse.diagonal())
    return dict(zip(names, map(Coefficient, slopes.tolist(), sds.tolist()), strict=False))


def _windows(rig: Rig, runs: Sequence[RecordedData]) -> dict[str, Array]:
    """By window: the level's and the heater's rates per minute, and the flows in mol/min."""
    layout, stated, rows = Layout(rig), Conditions(rig), []
    pumps = [tag for tag in (FEED, BOTTOMS) if tag in rig.actuators]
    for run in runs:
        times_s, boiling_s = elapsed_s(run), boiling_for_s(rig, run)
        for start_s in np.arange(0, times_s[-1] - _WINDOW_S - _EDGE_S, _WINDOW_S).tolist():
            inside = (times_s >= start_s) & (times_s < start_s + _WINDOW_S)
            edges = [abs(times_s - edge_s) <= _EDGE_S for edge_s in (start_s, start_s + _WINDOW_S)]
            if not all(map(np.any, edges)) or (boiling_s[inside] < _WETTED_AFTER_S).any():
                continue
            outputs = {tag: float(column_of(run, tag)[inside].mean()) for tag in rig.actuators}
            changes = [
                float(np.diff([column_of(run, tag)[edge].mean() for edge in edges])[0])
                for tag in (LEVEL, HEATER)
            ]
            if np.isfinite([*outputs.values(), *changes]).all():
                liquid = steady_flows(rig, layout, stated.changed(outputs))[0]
                draws = [
                    outputs[tag] * float(liquid[layout.product_stages[product]])
                    for tag, product in rig.draw_tags.items()
                ]
                rates = [change * 60 / _WINDOW_S for change in changes]
                rows.append([*rates, *(outputs[tag] for tag in pumps), *draws])
    names = [LEVEL, HEATER, *pumps, *rig.draw_tags]
    return dict(zip(names, np.array(rows).T, strict=True)) if rows else {}
