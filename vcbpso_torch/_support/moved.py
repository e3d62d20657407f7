"""Earlier homes of modules, by which users' pickles still ask for them."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_MOVED = {
    "core.state": "tensors.state",
    "history": "stepping.history",
    "inertia": "core.inertia",
    "items": "core.items",
    "optimize": "solving.optimize",
    "problems.exact": "solving.exact",
    "state": "tensors.state",
    "sweeps.results": "analysis.study",
    "tuning.groups": "tuning.pruning.groups",
    "tuning.masks": "tuning.pruning.masks",
}


class _Finder(MetaPathFinder, Loader):
    """Importing a module from its old home gives the one from its new home."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old_home = name.partition(".")
        if package == _PACKAGE and old_home in _MOVED:
            return ModuleSpec(name, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        old_home = module.__name__.removeprefix(f"{_PACKAGE}.")
        sys.modules[module.__name__] = import_module(f"{_PACKAGE}.{_MOVED[old_home]}")


sys.meta_path.append(_Finder())
