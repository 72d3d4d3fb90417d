"""Checks that span the rig file's tables.

Each check's parameters name the tables that it needs. It runs whenever those are valid, so one
mistake does not hide the others.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from kaibel.plant.rig.schema.base import Problem
from kaibel.plant.rig.schema.chromatograph import chromatograph_problems
from kaibel.plant.rig.schema.estimator import analyser_problems
from kaibel.plant.rig.schema.io_map import io_problems
from kaibel.plant.rig.schema.purity_control import purity_problems
from kaibel.plant.rig.validation import auxiliaries, operation, process

T = TypeVar("T")

_CHECKS: list[Callable[..., Iterator[Problem]]] = [
    process.component_problems,
    process.vle_problems,
    process.feed_problems,
    process.physics_problems,
    process.product_problems,
    process.routing_problems,
    process.actuator_problems,
    process.sensor_problems,
    operation.tag_problems,
    operation.control_problems,
    operation.interlock_problems,
    operation.alarm_problems,
    operation.absent_problems,
    operation.safety_problems,
    operation.server_problems,
    auxiliaries.output_problems,
    auxiliaries.computed_problems,
    auxiliaries.simulated_problems,
    analyser_problems,
    chromatograph_problems,
    purity_problems,
    io_problems,
]


def cross_check(tables: Mapping[str, Any]) -> list[Problem]:
    return [problem for check in _CHECKS for problem in with_tables(check, tables)]


def with_tables(function: Callable[..., Iterator[T]], tables: Mapping[str, Any]) -> Iterator[T]:
    """What `function` yields for the tables that it names, or nothing if one is missing."""
    needed = inspect.signature(function).parameters
    if needed.keys() <= tables.keys():
        yield from function(*(tables[name] for name in needed))
