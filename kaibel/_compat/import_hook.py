"""Imports a moved module under its old name, and gives each module its old names as it loads."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from kaibel._compat.aliases import MODULES, add_aliases, warn


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("kaibel."):
            return None
        if name in MODULES and not MODULES[name].startswith(f"{name}."):
            loader: Any = _MovedLoader()
            return ModuleSpec(name, loader)
        for finder in sys.meta_path:
            if finder is not self and (spec := finder.find_spec(name, path, target)):
                if spec.loader is not None:
                    loader = _AliasingLoader(spec.loader)
                    spec.loader = loader
                return spec
        return None


class _MovedLoader:
    """Registers the new module itself under the old name, so that both share all state."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        warn(old, MODULES[old])
        sys.modules[old] = import_module(MODULES[old])


class _AliasingLoader:
    """Stands in for a module's own loader until the module has been run."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        add_aliases(module)


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
