"""Runs a plan offline over seeds and parameter values."""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from itertools import islice, product
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd

from kaibel.experiments.plans.parser import Plan
from kaibel.experiments.records.record import Record
from kaibel.experiments.records.rows import true_tag
from kaibel.experiments.reports.balances import elapsed_s, energy_of
from kaibel.experiments.results.table import results_table
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig, load_rig, override_rig
from kaibel.plant.tags import purity_tag
from kaibel.testing.mismatch import other_plant
from kaibel.testing.offline import load_plan, run_offline

MAX_RUNS = 10_000
_RESULTS = "results"

Values = Mapping[str, Sequence[Any]]
"""The values to vary, by dotted path in the rig file."""


class _Case(NamedTuple):
    plan: Plan
    rig: Rig
    plant: Rig
    seed: int
    mismatch: bool
    directory: Path | None
    by_case: bool


def sweep(
    plan: str | Path,
    *,
    rig: Rig | None = None,
    seeds: Iterable[int] = (0,),
    vary_plant: Values | None = None,
    vary_rig: Values | None = None,
    mismatch: bool = False,
    directory: str | Path | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
    by_case: bool = False,
) -> pd.DataFrame:
    """A row for each seed at each combination of values. A run that fails is a row like any other.

    The supervisor is told of `vary_rig`, but not of `vary_plant`, nor of the random differences
    that `mismatch` draws from each seed. Records are kept only in a `directory`.

    With `by_case`, each run gives its rows of `kaibel.experiments.results_table` instead.
    """
    rig, vary_plant, vary_rig = rig or load_rig(), vary_plant or {}, vary_rig or {}
    if both := vary_plant.keys() & vary_rig.keys():
        raise InputError(f"{min(both)} is varied for both the plant and the rig; choose one")
    varied, seeds = {**vary_rig, **vary_plant}, list(islice(seeds, MAX_RUNS + 1))
    if not 0 < len(seeds) * prod(map(len, varied.values())) <= MAX_RUNS:
        raise InputError(f"a sweep has from 1 to {MAX_RUNS} runs")
    checked, kept = load_plan(plan, rig), None if directory is None else Path(directory).resolve()
    rows, cases = [], []
    for values in product(*varied.values()):
        point = dict(zip(varied, values, strict=True))
        told = override_rig(rig, {path: point[path] for path in vary_rig})
        plant = override_rig(rig, point)
        for seed in seeds:
            rows.append({"seed": seed, **point})
            cases.append(_Case(checked, told, plant, seed, mismatch, kept, by_case))

    with ExitStack() as stack:
        executor = executor or stack.enter_context(local_processes())
        futures = {executor.submit(_run, case): row for case, row in zip(cases, rows, strict=True)}
        for future in futures:
            stack.callback(future.cancel)
        for done, future in enumerate(as_completed(futures), 1):
            error = future.exception()
            futures[future] |= (
                {"status": "error", "reason": str(error)} if error else future.result()
            )
            if progress:
                progress(done, len(futures))
    return _with_cases(rows) if by_case else pd.DataFrame(rows)


def _with_cases(rows: list[dict[str, Any]]) -> pd.DataFrame:
    cases, units = [], dict[str, str]()
    for row in rows:
        results = row.pop(_RESULTS, None)
        units |= {} if results is None else results.attrs["units"]
        cases += [row | case for case in ([{}] if results is None else results.to_dict("records"))]
    table = pd.DataFrame(cases)
    table.attrs["units"] = units
    return table


def local_processes(workers: int | None = None) -> Executor:
    """A pool of spawned processes, as on Windows: a fork would copy other threads' locks."""
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    """A Dask scheduler's workers. Each needs the same release of kaibel."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('Dask is not installed; install kaibel with its "dask" extra') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error})") from None
    with client:
        yield client.get_executor(pure=False)


def _run(case: _Case) -> dict[str, Any]:
    plant = other_plant(case.plant, case.seed) if case.mismatch else case.plant
    with TemporaryDirectory(prefix="kaibel-sweep-") as scratch:
        keeps = case.directory is not None
        record = run_offline(
            case.plan,
            case.directory or scratch,
            rig=case.rig,
            plant=plant,
            seed=case.seed,
            report=keeps,
        )
        summary = _summary(record)
        if case.by_case:
            summary = {name: summary[name] for name in ("status", "reason", "trips")}
            summary[_RESULTS] = results_table(record).drop(columns="run")
        return summary | ({"record": str(record.directory)} if keeps else {})


def _summary(record: Record) -> dict[str, Any]:
    data, products = record.data, record.rig.products
    energy = energy_of(data)
    return {
        "status": record.info.status,
        "reason": record.info.reason,
        "trips": sum(event.kind == "trip" for event in record.events),
        "minutes": round(elapsed_s(data).iloc[-1] / 60, 1),
        "heat_kwh": round(energy.kwh, 3),
        "feed_mol": round(energy.feed_mol, 2),
        **{t: data[t].iloc[-1] for t in (*map(true_tag, products), *map(purity_tag, products))},
    }
