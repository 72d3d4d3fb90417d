"""Lets a package export names without importing their modules until they are used."""

import functools
import sys
from collections.abc import Callable
from importlib import import_module


def lazy_exports(package: str) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """The package's `__getattr__` and `__dir__`.

    The package imports its exports under `if TYPE_CHECKING`, where type checkers and editors see
    them. Those same statements are read here, so that there is no second list to keep in step.
    """
    module = sys.modules[package]

    def getattr_(name: str) -> object:
        if name not in module.__all__:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(_origins(package)[name]), name)
        setattr(module, name, value)
        return value

    return getattr_, lambda: sorted({*vars(module), *module.__all__})


@functools.cache
def _origins(package: str) -> dict[str, str]:
    import ast
    from importlib.resources import files

    tree = ast.parse((files(package) / "__init__.py").read_bytes())
    return {
        alias.name: node.module
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module
        for alias in node.names
    }
