"""What version 1 of a search's checkpoint kept of a function. It serves only to recognise those files."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Number
from sys import implementation
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import torch

from ..bytecode import closure_of
from ..checks import dense_array

_HELPER_DEPTH = 2  # how far to follow the functions that a function calls in its own module


class _Held(NamedTuple):
    """Something that a function reads from outside."""

    name: str
    value: Any


def function_identity(function: Any) -> dict[str, Any]:
    return {"code": _fingerprint(function), "numbers": _outside_numbers(function)}


def problem_identity(functions: Sequence[Any], args: Sequence[Any]) -> dict[str, Any]:
    data = [value for value in args if hasattr(value, "shape") or isinstance(value, int | float | str)]
    numbers = {name: text for function in functions for name, text in _outside_numbers(function).items()}
    return {"code": _code_digest(*map(_fingerprint, functions), *data), "numbers": numbers}


def digest(*parts: Any) -> str:
    """A short hash of arrays, tensors and text."""
    total = hashlib.sha256()
    for part in parts:
        total.update(_as_bytes(part))
    return total.hexdigest()[:16]


def _code_digest(*parts: Any) -> list[str]:
    """With the name of this Python, since the same source has other bytecode in another."""
    return [str(implementation.cache_tag), digest(*parts)]


def _fingerprint(function: Any) -> list[str]:
    return _code_digest(*_contents(function, _HELPER_DEPTH))


def _outside_numbers(function: Any) -> dict[str, str]:
    return {name: f"{value!r:.60}" for name, value in _held_by(function) if isinstance(value, Number)}


def _as_bytes(part: Any) -> bytes:
    if isinstance(part, torch.Tensor):
        part = dense_array(part)
    if not isinstance(part, np.ndarray):
        return repr(part).encode()
    if part.dtype.kind == "O":  # its bytes are addresses
        return repr(part.tolist()).encode()
    return part.tobytes()


def _unwrapped(function: Any) -> Any:
    """The plain function inside a partial or a Numba function."""
    if isinstance(function, partial):
        function = function.func
    return getattr(function, "py_func", function)


def _held_by(function: Any) -> Iterator[_Held]:
    """A partial's arguments, and the function's closure, defaults and globals."""
    if isinstance(function, partial):
        for place, argument in enumerate(function.args):
            yield _Held(f"argument {place}", argument)
        for name, argument in function.keywords.items():
            yield _Held(name, argument)
    plain = _unwrapped(function)
    code = getattr(plain, "__code__", None)
    if code is None:
        return
    for name, value in closure_of(plain).items():
        yield _Held(name, value)
    defaults = plain.__defaults__ or ()
    names_with_defaults = code.co_varnames[code.co_argcount - len(defaults) :]
    yield from map(_Held, names_with_defaults, defaults)
    for name in code.co_names:
        yield _Held(name, plain.__globals__.get(name))


def _contents(function: Any, depth: int) -> Iterator[Any]:
    plain = _unwrapped(function)
    if hasattr(plain, "__code__"):
        yield from _instructions(plain.__code__)
    else:
        yield type(plain).__name__
    own_module = getattr(plain, "__module__", "")
    for _, value in _held_by(function):
        if isinstance(value, np.ndarray | torch.Tensor):
            yield value
        elif depth > 0 and hasattr(value, "__code__") and getattr(value, "__module__", None) == own_module:
            yield from _contents(value, depth - 1)


def _instructions(code: CodeType) -> Iterator[Any]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
        elif isinstance(constant, frozenset):  # its order differs from process to process
            yield sorted(map(repr, constant))
        else:
            yield constant
