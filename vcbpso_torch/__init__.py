"""Velocity-corrected binary particle swarm optimisation, batched on PyTorch."""

import importlib as _importlib
import typing as _typing

from ._support import moved as _moved  # noqa: F401
from ._version import __version__
from .analysis.results import Results
from .analysis.study import Study, load
from .core.algorithm import Algorithm
from .core.config import Config, grid
from .core.solution import Solution
from .core.transfer import Transfer, correct, probability
from .core.update_rules.rule import Rule
from .engines.distances import jump_distances
from .problems.feature_selection import FeatureSelection
from .problems.knapsack import Knapsack
from .problems.problem import Problem
from .readers.datasets import read_dataset
from .readers.knapsacks import read_knapsacks
from .selection.result import SelectionResult
from .selection.run import select_features
from .solving.exact import solve_exact
from .solving.optimize import maximize, minimize
from .swarm import Swarm
from .sweeps.presets import preset
from .sweeps.racing import Race, race
from .sweeps.run import sweep
from .sweeps.studies import study

# These are imported on first use. They are not in __all__, so that `import *` does not import them.
_LAZY_MODULES = ("algorithms", "plots", "rules", "tuning")

__all__ = [
    "Algorithm",
    "Config",
    "FeatureSelection",
    "Knapsack",
    "Problem",
    "Race",
    "Results",
    "Rule",
    "SelectionResult",
    "Solution",
    "Study",
    "Swarm",
    "Transfer",
    "__version__",
    "correct",
    "grid",
    "jump_distances",
    "load",
    "maximize",
    "minimize",
    "preset",
    "probability",
    "race",
    "read_dataset",
    "read_knapsacks",
    "select_features",
    "solve_exact",
    "study",
    "sweep",
]


if _typing.TYPE_CHECKING:
    from . import algorithms as algorithms
    from . import plots as plots
    from . import rules as rules
    from . import tuning as tuning
else:  # a type checker that saw __getattr__ would accept any misspelled name

    def __getattr__(name: str) -> object:
        if name not in _LAZY_MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _importlib.import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY_MODULES})
