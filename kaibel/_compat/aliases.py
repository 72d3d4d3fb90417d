"""Adds the old names of the table to a module, its classes and its functions."""

import functools
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import PathFinder
from types import ModuleType
from typing import Any

from kaibel._compat import moved_names

MODULES = {f"kaibel.{old}": f"kaibel.{new}" for old, new in moved_names.MODULES.items()}
_MACHINERY = ("importlib", "_frozen_importlib", "kaibel._compat")


def warn(old: str, new: str) -> None:
    """Attributed to the line that used the old name, however deep the import system is."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_MACHINERY):
        frame = frame.f_back
    warnings.warn_explicit(
        f"{old} is deprecated; use {new}",
        DeprecationWarning,
        frame.f_code.co_filename,
        frame.f_lineno,
        frame.f_globals.get("__name__", "<string>"),
        frame.f_globals.setdefault("__warningregistry__", {}),
    )


def add_aliases(module: ModuleType) -> None:
    for path, old, new in _MEMBERS.get(module.__name__, ()):
        setattr(getattr(module, path[0]), old, _Member(path[0], old, new))
    for path, old, new in _ARGUMENTS.get(module.__name__, ()):
        owner = functools.reduce(getattr, path[:-1], module)
        setattr(owner, path[-1], _with_keyword(getattr(owner, path[-1]), old, new))
    names = _renamed_in(module)
    if names or hasattr(module, "__path__"):
        vars(module)["__getattr__"] = _ModuleAttributes(module, names)


class _ModuleAttributes:
    """A module's `__getattr__`. It is only asked for what the module does not have."""

    def __init__(self, module: ModuleType, renamed: dict[str, tuple[str, str]]) -> None:
        self._module, self._renamed = module, renamed
        self._own_getattr = vars(module).get("__getattr__")
        self._successor = MODULES.get(module.__name__)
        """For a package that took over a module's name: where that module went."""

    def __call__(self, name: str) -> Any:
        old = f"{self._module.__name__}.{name}"
        if name == "__all__" and (self._renamed or self._successor):
            return self._star_names()
        if name in self._renamed:
            home, new = self._renamed[name]
            warn(old, f"{home}.{new}")
            return getattr(import_module(home), new)
        if old in MODULES:
            return import_module(old)
        if self._successor and not name.startswith("__") and not self._is_submodule(old):
            successor = import_module(self._successor)
            if name in vars(successor):
                warn(old, f"{self._successor}.{name}")
                return getattr(successor, name)
        if self._own_getattr:
            return self._own_getattr(name)
        raise AttributeError(f"module {self._module.__name__!r} has no attribute {name!r}")

    def _is_submodule(self, name: str) -> bool:
        return PathFinder.find_spec(name, self._module.__path__) is not None

    def _star_names(self) -> list[str]:
        source = import_module(self._successor) if self._successor else self._module
        return [name for name in (*vars(source), *self._renamed) if not name.startswith("_")]


class _Member:
    """A method or an attribute under its old name."""

    def __init__(self, owner: str, old: str, new: str) -> None:
        self._new, self._names = new, (f"{owner}.{old}", f"{owner}.{new}")

    def __get__(self, instance: object, owner: type) -> Any:
        warn(*self._names)
        return getattr(owner if instance is None else instance, self._new)

    def __set__(self, instance: object, value: object) -> None:
        warn(*self._names)
        setattr(instance, self._new, value)


def _with_keyword(function: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        if old in keywords and new not in keywords:
            warn(f"the argument {old} of {function.__qualname__}", new)
            keywords[new] = keywords.pop(old)
        return function(*args, **keywords)

    return call


def _renamed_in(module: ModuleType) -> dict[str, tuple[str, str]]:
    """The old names that it defined, or imported, with the module and name of each successor."""
    found, present = {}, vars(module)
    for old_home, old, home, new in _names():
        defined = module.__name__ in (old_home, MODULES.get(old_home))
        if defined or (new in present and present[new] is _loaded(home).get(new)):
            found[old] = (home, new)
    return found


def _loaded(module: str) -> dict[str, Any]:
    return vars(sys.modules[module]) if module in sys.modules else {}


@functools.cache
def _names() -> list[list[str]]:
    return [
        [*f"kaibel.{old}".rsplit(".", 1), *f"kaibel.{new}".rsplit(".", 1)]
        for old, new in moved_names.NAMES.items()
    ]


def _by_module(table: dict[str, str]) -> dict[str, list[tuple[list[str], str, str]]]:
    """For each module: the path to a class or function in it, an old name, and the new one."""
    found: dict[str, list[tuple[list[str], str, str]]] = {}
    for key, new in table.items():
        module, _, rest = key.partition(":")
        *path, old = rest.split(".")
        found.setdefault(f"kaibel.{module}", []).append((path, old, new))
    return found


_MEMBERS, _ARGUMENTS = _by_module(moved_names.MEMBERS), _by_module(moved_names.ARGUMENTS)
