"""The names that modules had in earlier releases, which users' pickles still ask for."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_MOVED = {
    "analysis.feature_plots": "analysis.plotting.feature_plots",
    "analysis.formula_plots": "analysis.plotting.formula_plots",
    "analysis.rank_plots": "analysis.plotting.rank_plots",
    "analysis.sweep_plots": "analysis.plotting.sweep_plots",
    "classifiers.folds": "problems.classifiers.folds",
    "config": "core.config",
    "core.items": "engines.items",
    "core.state": "engines.state",
    "core.tables": "core.transfer_tables",
    "history": "engines.distances",
    "inertia": "core.inertia",
    "items": "engines.items",
    "optimize": "solving.optimize",
    "problems.exact": "solving.exact",
    "problems.readers": "readers.knapsacks",
    "problems.readers.datasets": "readers.datasets",
    "solution": "core.solution",
    "state": "engines.state",
    "stepping.batch": "engines.batch",
    "stepping.history": "engines.distances",
    "sweeps.results": "analysis.study",
    "tensors.state": "engines.state",
    "transfer": "core.transfer",
    "tuning.groups": "tuning.pruning.groups",
    "tuning.masks": "tuning.pruning.masks",
    "tuning.sampler": "tuning.optuna_sampler.sampler",
    "tuning.selector": "tuning.sklearn_selector.selector",
    "tuning.trials": "tuning.hyperparameters",
}
# Python imports a module's package first, so a package that was removed is imported as an empty one.
_REMOVED_PACKAGES = ("classifiers", "stepping", "tensors")


class _Finder(MetaPathFinder, Loader):
    """Importing a module by its old name gives the module that replaced it."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old_name = name.partition(".")
        if package == _PACKAGE and (old_name in _MOVED or old_name in _REMOVED_PACKAGES):
            return ModuleSpec(name, self, is_package=old_name in _REMOVED_PACKAGES)
        return None

    def exec_module(self, module: ModuleType) -> None:
        old_name = module.__name__.removeprefix(f"{_PACKAGE}.")
        if old_name in _MOVED:
            sys.modules[module.__name__] = import_module(f"{_PACKAGE}.{_MOVED[old_name]}")


# It goes first, or Python would import what is left of a removed folder, such as its __pycache__.
sys.meta_path.insert(0, _Finder())
