"""Finds wiring mistakes, by undoing each likely one in the data and filtering them again.

A mistake is named only if the model then follows the temperatures clearly better. On a correctly
wired column every such change makes the fit worse, however poor the rig file is.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from kaibel.calibration.run_arrays import (
    boiling_for_s,
    coldest_boiling_c,
    column_of,
    temperatures_c,
)
from kaibel.calibration.tracking import cold_prior, misfits, track
from kaibel.estimator.offline.recorded_runs import RecordedData
from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig

Kind = Literal["exchanged", "reads_low", "reads_high", "reversed", "never_moves", "stays_energised"]

_MAX_ROUNDS, _SUSPECTS, _LEAST_STEPS = 4, 4, 10
_FUNNEL_RATIO, _PAIR_RATIO, _OTHERS_RATIO = 0.85, 0.6, 0.98
"""The share of the misfit that may remain: of all of it, of the pair's own, and of all again."""
_WORSE_SHARE, _WORSE_PAIR_SHARE = 0.03, 0.25
"""A trial is given up once it has fitted worse than the data as recorded: by this share of all the
misfit, and by this share of the pair's own. A pair may read alike for hours, and only then differ.
"""
_COLD_C, _WARMED_K, _SLOW_S = 40.0, 20.0, 25.0
_FAR_OFF_K, _WARM_AFTER_S = 2.0, 240.0
_MESSAGES: dict[Kind, str] = {
    "exchanged": "{0} and {1} seem to be exchanged. Check their wires and their channels.",
    "reads_low": "{0} reads far too low. It may be out of its well.",
    "reads_high": "{0} reads far too high. Check its type, its wires and its stage.",
    "reversed": "The {0} funnel seems to work backwards, or else it stays energised.",
    "never_moves": "The {0} funnel does not seem to move at all.",
    "stays_energised": "The {0} funnel seems to stay energised.",
}


class Mistake(NamedTuple):
    kind: Kind
    tags: tuple[str, ...]

    def __str__(self) -> str:
        return _MESSAGES[self.kind].format(*self.tags)

    def undone(self, run: RecordedData) -> RecordedData:
        """The run with what the column really did, in place of what was recorded."""
        first, last = (column_of(run, self.tags[n]) for n in (0, -1))
        true = {
            "exchanged": [last, first],
            "reversed": [1 - first],
            "never_moves": [0 * first],
            "stays_energised": [0 * first + 1],
        }.get(self.kind, [np.nan * first])
        changed = dict(zip(self.tags, true, strict=True))
        return RecordedData(run.times, {**run.columns, **changed}, run.samples)


def wiring_mistakes(
    rig: Rig,
    runs: Sequence[RecordedData],
    executor: Executor | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Mistake]:
    found = list(dict.fromkeys(filter(None, (_first_to_warm(rig, run) for run in runs))))
    found += _cold_sensors(rig, undone(runs, found))
    for _ in range(_MAX_ROUNDS):
        by_run = _residuals_k(rig, runs, [()] * len(runs), found)
        residuals = np.vstack(by_run)
        if len(residuals) < _LEAST_STEPS:
            return found
        own = misfits(residuals).sum(axis=0)
        tried = [*_funnel_mistakes(rig, runs, found), *_suspected_pairs(rig, residuals)]
        sums = [misfits(part).sum(axis=1).cumsum() for part in by_run]
        slacks = [_slack(rig, mistake, own) for mistake in tried]
        limits = [[(part + slack).tolist() for part in sums] for slack in slacks]
        test, trials = partial(_residuals_k, rig, runs), [[*found, one] for one in tried]
        results = executor.map(test, limits, trials) if executor else map(test, limits, trials)
        better = {}
        for done, (mistake, result) in enumerate(zip(tried, results, strict=True), 1):
            if _explains(rig, mistake, own, left := misfits(np.vstack(result)).sum(axis=0)):
                better[mistake] = float(left.sum())
            progress(done / len(tried))
        if not better:
            return found + list(_far_off(rig, residuals))
        found.append(min(better, key=better.__getitem__))
    return found


def undone(runs: Sequence[RecordedData], mistakes: Sequence[Mistake]) -> list[RecordedData]:
    for mistake in mistakes:
        runs = [mistake.undone(run) for run in runs]
    return list(runs)


def _slack(rig: Rig, mistake: Mistake, by_sensor: Array) -> float:
    is_own = np.isin(list(rig.temperature_stages), mistake.tags)
    return float(max(_WORSE_SHARE * by_sensor.sum(), _WORSE_PAIR_SHARE * by_sensor[is_own].sum()))


def _explains(rig: Rig, mistake: Mistake, before: Array, after: Array) -> bool:
    """`before` and `after` are each sensor's misfit."""
    if mistake.kind != "exchanged":
        return bool(after.sum() < _FUNNEL_RATIO * before.sum())
    pair = [list(rig.temperature_stages).index(tag) for tag in mistake.tags]
    is_better = after[pair].sum() < _PAIR_RATIO * before[pair].sum()
    return bool(is_better and after.sum() < _OTHERS_RATIO * before.sum())


def _residuals_k(
    rig: Rig,
    runs: Sequence[RecordedData],
    limits: Sequence[Sequence[float]],
    mistakes: Sequence[Mistake],
) -> list[Array]:
    runs = undone(runs, mistakes)
    with threadpool_limits(1):
        prior = cold_prior(rig, runs)
        return [track(rig, prior, run, own) for run, own in zip(runs, limits, strict=True)]


def _first_to_warm(rig: Rig, run: RecordedData) -> Mistake | None:
    """Before anything boils, only the reboiler warms. A run may trip too soon for any other test.

    Vapour warms a sensor in the packing too, but within seconds.
    """
    stages, celsius = rig.temperature_stages, temperatures_c(rig, run)
    own = [n for n, stage in enumerate(stages.values()) if stage == rig.column.reboiler_stage]
    rises_k = np.nan_to_num(celsius - celsius[0])
    warm = np.flatnonzero(rises_k.max(axis=1) > _WARMED_K)
    if len(own) != 1 or not len(warm) or not (celsius[0] < _COLD_C).sum() > len(stages) / 2:
        return None
    warming = np.flatnonzero(rises_k[warm[0]] > _WARMED_K / 5).tolist()
    began = int(np.argmax(rises_k[:, warming[0]] > _WARMED_K / 5))
    is_slow = (run.times[warm[0]] - run.times[began]).total_seconds() >= _SLOW_S
    if len(warming) > 1 or warming == own or not is_slow or np.isnan(celsius[warm[0], own[0]]):
        return None
    return Mistake("exchanged", tuple(list(stages)[n] for n in sorted(warming + own)))


def _cold_sensors(rig: Rig, runs: Sequence[RecordedData]) -> Iterator[Mistake]:
    boiling = [boiling_for_s(rig, run) > _WARM_AFTER_S for run in runs]
    for tag in rig.temperature_stages:
        celsius = np.hstack([column_of(run, tag)[r] for run, r in zip(runs, boiling, strict=True)])
        if (celsius < coldest_boiling_c(rig)).sum() > len(celsius) / 10:
            yield Mistake("reads_low", (tag,))


def _funnel_mistakes(
    rig: Rig, runs: Sequence[RecordedData], found: Sequence[Mistake]
) -> Iterator[Mistake]:
    for tag in rig.funnel_tags:
        if all(tag not in mistake.tags for mistake in found):
            yield Mistake("reversed", (tag,))
            if any((column_of(run, tag) > 0).any() for run in runs):
                yield Mistake("never_moves", (tag,))
                yield Mistake("stays_energised", (tag,))


def _suspected_pairs(rig: Rig, residuals_k: Array) -> Iterator[Mistake]:
    """The pairs among the worst sensors, and those whose residuals mirror each other most."""
    tags, known = list(rig.temperature_stages), np.nan_to_num(residuals_k)
    worst = np.argsort(-misfits(residuals_k).sum(axis=0))[:_SUSPECTS]
    signed = np.sign(known) * np.sqrt(misfits(known))
    mirrored = np.argsort(np.triu(signed.T @ signed, 1), axis=None)[:_SUSPECTS]
    pairs = {*combinations(sorted(worst.tolist()), 2)}
    pairs |= {divmod(place, len(tags)) for place in mirrored.tolist()}
    for first, second in sorted(pairs):
        if first != second:
            yield Mistake("exchanged", (tags[first], tags[second]))


def _far_off(rig: Rig, residuals_k: Array) -> Iterator[Mistake]:
    """Sensors that stand out alone. If most are far off, the rig file is wrong instead."""
    medians_k = np.nanmedian(np.vstack([residuals_k, np.zeros(residuals_k.shape[1])]), axis=0)
    if np.median(np.abs(medians_k)) < _FAR_OFF_K / 4:
        for tag, median_k in zip(rig.temperature_stages, medians_k.tolist(), strict=True):
            if abs(median_k) > _FAR_OFF_K:
                yield Mistake("reads_low" if median_k < 0 else "reads_high", (tag,))
