"""Earlier homes of modules, which users' pickles name. Importing one gives the module from where it is now."""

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
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == _PACKAGE and rest in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"{_PACKAGE}.{_MOVED[module.__name__.partition('.')[2]]}")


sys.meta_path.append(_Finder())
