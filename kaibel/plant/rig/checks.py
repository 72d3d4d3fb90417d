"""Checks that span the rig file's tables.

Each check's parameters name the tables that it needs. It runs whenever those are valid, so one
mistake does not hide the others.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from kaibel.plant.rig import operation_checks, process_checks
from kaibel.plant.rig.base import Problem
from kaibel.plant.rig.estimation import analyser_problems
from kaibel.plant.rig.io_map import io_problems
from kaibel.plant.rig.purity import purity_problems

_CHECKS: list[Callable[..., Iterator[Problem]]] = [
    process_checks.component_problems,
    process_checks.vle_problems,
    process_checks.feed_problems,
    process_checks.product_problems,
    process_checks.routing_problems,
    process_checks.actuator_problems,
    process_checks.sensor_problems,
    operation_checks.tag_problems,
    operation_checks.control_problems,
    operation_checks.interlock_problems,
    operation_checks.alarm_problems,
    operation_checks.safety_problems,
    operation_checks.server_problems,
    analyser_problems,
    purity_problems,
    io_problems,
]


def cross_check(tables: Mapping[str, Any]) -> list[Problem]:
    problems: list[Problem] = []
    for check in _CHECKS:
        needed = inspect.signature(check).parameters
        if needed.keys() <= tables.keys():
            problems += check(*(tables[name] for name in needed))
    return problems
