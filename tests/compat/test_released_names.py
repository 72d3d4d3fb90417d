"""Every released name still works, with the same arguments."""

import ast
import functools
import inspect
import re
import warnings
from importlib import import_module
from pathlib import Path

import pytest

from kaibel._compat import moved_names
from tests.compat.listing import instance_attributes, parameters

pytestmark = pytest.mark.filterwarnings("ignore:.* is deprecated; use :DeprecationWarning")


def listed(commit):
    listing = Path(__file__).with_name(f"names_{commit}.txt").read_text(encoding="utf-8")
    modules = re.findall(r"^(\S+)((?:\n .*)*)", listing, re.MULTILINE)
    return {module: names.split("\n ")[1:] for module, names in modules}


RELEASED = listed("6e29887")
ADDED = listed("b778df0")
"""Only the entries that are new or changed."""


def incompatibility(old, function):
    """Why a call that fitted the old parameters may not fit this function; None if all do."""
    module = getattr(function, "__module__", "").removeprefix("kaibel.")
    key = f"{module}:{function.__qualname__}" + (".__init__" if inspect.isclass(function) else "")
    old = [
        re.sub(r"^\w+", lambda m: moved_names.ARGUMENTS.get(f"{key}.{m[0]}", m[0]), parameter)
        for parameter in old
    ]
    new = parameters(function)

    def positional(listed):
        end = next((i for i, p in enumerate(listed) if p.startswith("*")), len(listed))
        return [p.rstrip("=") for p in listed[:end]]

    in_order = positional(new)[: len(positional(old))] == positional(old)
    kept = all(p in new or f"{p}=" in new or p == "*" for p in old)
    none_needed = all(p in old or p.endswith("=") or p.startswith("*") for p in new)
    return None if in_order and kept and none_needed else f"took {old}, and now takes {new}"


@functools.cache
def classes_in(module):
    tree = ast.parse(inspect.getsource(import_module(module)))
    return {node.name: node for node in tree.body if isinstance(node, ast.ClassDef)}


@functools.cache
def attributes_of(cls):
    found = set(dir(cls))
    for base in cls.__mro__:
        if base.__module__.startswith("kaibel."):
            found |= set(inspect.get_annotations(base))
            found |= instance_attributes(classes_in(base.__module__)[base.__name__])
    return found


def problems_of(owner, entry):
    entry, _, members = entry.partition(" | ")
    name, is_callable, old = entry.removesuffix(")").partition("(")
    if not hasattr(owner, name.lstrip(".")):
        if not (inspect.isclass(owner) and name.lstrip(".") in attributes_of(owner)):
            yield f"{name} is gone"
        return
    value = getattr(owner, name.lstrip("."))
    if is_callable and (problem := incompatibility(old.split(",") if old else [], value)):
        yield f"{name} {problem}"
    for member in members.split():
        yield from (f"{name}: {problem}" for problem in problems_of(value, member))


def test_every_released_name_exists_and_takes_the_same_arguments():
    assert len(RELEASED) > 250
    problems = [
        f"{module}: {problem}"
        for module, entries in (*RELEASED.items(), *ADDED.items())
        for entry in entries
        for problem in problems_of(import_module(module), entry)
    ]
    assert not problems, "\n".join(problems)


def test_a_star_import_gives_every_released_name():
    for module, entries in RELEASED.items():
        names = {}
        exec(f"from {module} import *", names)
        if "__all__" not in vars(import_module(module)):
            assert {re.match(r"\w+", entry)[0] for entry in entries} <= set(names), module


def test_old_and_new_names_are_the_same_objects():
    for old, new in moved_names.MODULES.items():
        before, after = import_module(f"kaibel.{old}"), import_module(f"kaibel.{new}")
        if hasattr(before, "__path__"):
            for entry in RELEASED[f"kaibel.{old}"]:
                name = re.match(r"\w+", entry)[0]
                assert getattr(before, name) is getattr(after, name)
        else:
            assert before is after
    for old, new in moved_names.NAMES.items():
        (old_module, old_name), (module, name) = old.rsplit(".", 1), new.rsplit(".", 1)
        before, after = import_module(f"kaibel.{old_module}"), import_module(f"kaibel.{module}")
        with pytest.warns(DeprecationWarning, match=f"use kaibel.{new}$"):
            assert getattr(before, old_name) is vars(after)[name]


def test_the_commands_and_actors_give_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for module in (
            "kaibel.supervisor.commands",
            "kaibel.supervisor.actors",
            "kaibel.plant.rig",
        ):
            for entry in RELEASED[module]:
                assert list(problems_of(import_module(module), entry)) == []


@pytest.mark.parametrize(
    ("old", "fits"),
    [
        ("a,b", True),
        ("a,b,*,c=", True),
        ("b,a", False),
        ("b", False),
        ("a=,b=", False),
        ("a,b,c=", False),
        ("a,b,*,d=", False),
    ],
)
def test_the_comparison_notices_a_changed_signature(old, fits):
    def function(a, b=1, *, c=2): ...

    assert (incompatibility(old.split(","), function) is None) == fits
