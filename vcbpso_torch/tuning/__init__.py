"""Model tuning: search spaces, pruning masks, choices of modules, and adapters for Optuna and scikit-learn."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from .._support.checks import require
from .hyperparameters import TuneResult, tune
from .modules.result import ModuleResult
from .modules.search import search_modules
from .pruning.masks import search_masks
from .pruning.result import MaskResult
from .space import Float, Integer, Space

if TYPE_CHECKING:
    from .optuna_sampler.sampler import BPSOSampler as BPSOSampler
    from .sklearn_selector.selector import FeatureSelector as FeatureSelector

# The adapters are left out, so that `import *` needs no extra.
__all__ = [
    "Float",
    "Integer",
    "MaskResult",
    "ModuleResult",
    "Space",
    "TuneResult",
    "search_masks",
    "search_modules",
    "tune",
]


class _Adapter(NamedTuple):
    module: str
    library: str  # and the extra that installs it


ADAPTERS = {
    "BPSOSampler": _Adapter("optuna_sampler.sampler", "optuna"),
    "FeatureSelector": _Adapter("sklearn_selector.selector", "sklearn"),
}


def __getattr__(name: str) -> Any:
    if name not in ADAPTERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    adapter = ADAPTERS[name]
    require(adapter.library, extra=adapter.library, feature=name)
    return getattr(import_module(f".{adapter.module}", __name__), name)
