"""What a checkpoint knows a function by, without calling it."""

import contextlib
import hashlib
from collections.abc import Iterator
from functools import partial
from numbers import Number
from sys import implementation
from types import CodeType
from typing import Any

import numpy as np
import torch

from ..problems.problem import Problem


def problem_identity(problem: Problem) -> dict[str, Any]:
    roles = {"objective": problem.objective, "violation": problem.violation, "repair": problem.repair}
    functions = {role: each for role, each in roles.items() if each is not None}
    identity = {"name": problem.name, "functions": list(functions), "code": None}
    if problem.name != getattr(problem.objective, "__name__", type(problem.objective).__name__):
        return identity
    data = (each for each in problem.args if hasattr(each, "shape") or isinstance(each, int | float | str))
    code = [str(implementation.cache_tag), digest(*map(_fingerprint, functions.values()), *data)]
    numbers = {name: value for each in functions.values() for name, value in _numbers(each).items()}
    return identity | {"code": code, "numbers": numbers}


def function_identity(function: Any) -> dict[str, Any]:
    return {"code": _fingerprint(function), "numbers": _numbers(function)}


def digest(*parts: Any) -> str:
    """Of arrays, tensors and text."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, torch.Tensor):
            dense = part.detach().to_dense().cpu()
            part = (dense.double() if dense.is_floating_point() else dense).numpy()
        is_numbers = isinstance(part, np.ndarray) and part.dtype.kind != "O"
        total.update(
            part.tobytes() if is_numbers else repr(part.tolist() if isinstance(part, np.ndarray) else part).encode()
        )
    return total.hexdigest()[:16]


def _fingerprint(function: Any) -> list[str]:
    """A function's code and the arrays that it holds, for it may be too costly to try. Code differs between Pythons."""
    return [str(implementation.cache_tag), digest(*_contents(function, 2))]


def _numbers(function: Any) -> dict[str, str]:
    """The numbers that it reads from outside. They may change its values, or only what it prints."""
    return {name: f"{each!r:.60}" for name, each in _opened(function)[1] if isinstance(each, Number)}


def _opened(function: Any) -> tuple[Any, list[tuple[str, Any]]]:
    """The plain function, and what it holds by name."""
    held: list[tuple[str, Any]] = []
    if isinstance(function, partial):
        held += [*((f"argument {place}", each) for place, each in enumerate(function.args)), *function.keywords.items()]
        function = function.func
    function = getattr(function, "py_func", function)
    if code := getattr(function, "__code__", None):
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):
                held.append((name, cell.cell_contents))
        defaults = function.__defaults__ or ()
        held += zip(code.co_varnames[code.co_argcount - len(defaults) :], defaults, strict=False)
        held += [(name, function.__globals__.get(name)) for name in code.co_names]
    return function, held


def _contents(function: Any, depth: int) -> Iterator[Any]:
    function, held = _opened(function)
    if hasattr(function, "__code__"):
        yield from _instructions(function.__code__)
    else:
        yield type(function).__name__
    for _, each in held:
        if isinstance(each, np.ndarray | torch.Tensor):
            yield each
        elif (
            depth
            and hasattr(each, "__code__")
            and getattr(each, "__module__", None) == getattr(function, "__module__", "")
        ):
            yield from _contents(each, depth - 1)


def _instructions(code: CodeType) -> Iterator[Any]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
