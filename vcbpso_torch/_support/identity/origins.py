"""Telling the user's own code, which is read, from a library's, which is known by its name."""

import sys
import sysconfig
from collections.abc import Iterable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

from torch import nn

PACKAGE = __name__.partition(".")[0]
_NEVER_OWN = {PACKAGE, "torch", "numpy", "scipy", "pandas", "sklearn", "numba"}
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


class Origins:
    """An installed package is a library, unless one of the `functions` that the user gave comes from it."""

    def __init__(self, functions: Iterable[Any]) -> None:
        homes = {_package_of(_module_of(function)) for function in functions}
        self._is_own = dict.fromkeys(homes - set(sys.stdlib_module_names) | {"__main__"}, True)
        self._is_own |= dict.fromkeys(_NEVER_OWN, False)

    def is_own_module(self, name: str) -> bool:
        package = _package_of(name)
        if package not in self._is_own:
            self._is_own[package] = not _is_installed(package)
        return self._is_own[package]

    def is_own_function(self, function: FunctionType) -> bool:
        return self.is_own_module(function.__globals__.get("__name__", ""))  # a decorator may have copied `__module__`

    def is_own_class(self, kind: type) -> bool:
        if kind.__module__ == "builtins":  # as a class says that `exec` made
            return any(isinstance(member, FunctionType) for member in vars(kind).values())
        return self.is_own_module(kind.__module__)


def _package_of(module: str) -> str:
    return module.partition(".")[0]


def _module_of(function: Any) -> str:
    """Blank for what is no function. A model counts as data, since its class is seldom of the user's package."""
    while isinstance(function, partial | MethodType):
        function = function.func if isinstance(function, partial) else function.__func__
    if not callable(function) or isinstance(function, nn.Module):
        return ""
    return getattr(function, "__module__", None) or ""


def _is_installed(package: str) -> bool:
    try:
        spec = find_spec(package)
    except (ImportError, ValueError):  # it was made at run time
        return False
    if spec is None:
        return False
    if spec.origin in ("built-in", "frozen"):
        return True
    location = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
    is_standard = package in sys.stdlib_module_names and location.is_relative_to(sysconfig.get_path("stdlib"))
    return is_standard or not _INSTALL_FOLDERS.isdisjoint(location.parts)
