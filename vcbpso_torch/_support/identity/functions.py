"""What functions, their wrappers and modules hold."""

import functools
import sys
import weakref
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..bytecode import closure_of, imported_modules, nested_code, outside_variables
from .contents import digest, order_key
from .members import Child, Opened, Unreadable, Use, attribute, is_special
from .origins import Origins


def open_function(function: FunctionType, origins: Origins) -> Opened:
    code = function.__code__
    if not origins.is_own_function(function):
        # What a decorator holds beside the function is its own machinery.
        held = {"function": function.__wrapped__} if hasattr(function, "__wrapped__") else closure_of(function)
        return Opened(code.co_qualname, [attribute(name, value, Use.VARIABLE) for name, value in held.items()])
    variables = dict(_own_imports(function, origins)) | outside_variables(function)
    members = [attribute(name, value, Use.VARIABLE) for name, value in variables.items()]
    members += [attribute(name, value, Use.IF_MENTIONED) for name, value in vars(function).items()]
    return Opened(code_digest(code), members, is_code=True, followed_code=code)


def _own_imports(function: FunctionType, origins: Origins) -> Iterator[tuple[str, Any]]:
    """The user's modules that it imports as it runs. Importing one early could do harm."""
    package = function.__globals__.get("__package__")
    for name in imported_modules(function.__code__):
        module = sys.modules.get(name) or sys.modules.get(f"{package}.{name}".rstrip("."))
        if module is not None:
            yield name, module
        elif origins.is_own_module(name):
            yield name, Unreadable("it is not imported yet")


def code_digest(code: CodeType) -> str:
    """Its lines, its file and the names of its local variables make no difference."""
    pieces: list[Any] = []
    for inner in nested_code(code):
        constants = [order_key(constant) for constant in inner.co_consts if not isinstance(constant, CodeType)]
        pieces += [inner.co_code, inner.co_exceptiontable, repr((inner.co_names, inner.co_freevars, constants))]
    return digest(pieces)


def open_module(module: ModuleType, origins: Origins) -> Opened:
    if not origins.is_own_module(module.__name__):
        return Opened(module.__name__)
    variables = {name: value for name, value in vars(module).items() if not is_special(name)}
    return Opened("module", [attribute(name, value, Use.IF_MENTIONED) for name, value in variables.items()])


def open_wrapper(value: Any) -> Opened | None:
    """Something that stands for a function or another object."""
    if isinstance(value, MethodType):
        return Opened("method", [Child(".function", value.__func__), Child(".self", value.__self__)])
    if isinstance(value, functools.partial | functools.partialmethod):
        arguments = [Child(f".args[{place}]", given, Use.VARIABLE) for place, given in enumerate(value.args)]
        keywords = [attribute(name, given, Use.VARIABLE) for name, given in value.keywords.items()]
        label = f"partial {len(arguments)} {sorted(value.keywords)}"
        return Opened(label, [Child(".function", value.func), *arguments, *keywords])
    if isinstance(value, property):
        inner = value.fget
    elif isinstance(value, functools.cached_property):
        inner = value.func
    elif isinstance(value, weakref.ref):
        inner = value()
    elif isinstance(value, np.vectorize):
        inner = value.pyfunc
    elif _wraps(value):
        inner = value.__wrapped__
    else:
        return None
    return Opened("wrapper", [Child(".function", inner)])


def is_method(value: Any) -> bool:
    """Of what a class holds."""
    kinds = FunctionType | property | functools.cached_property | functools.partialmethod
    return isinstance(value, kinds) or _wraps(value)


def _wraps(value: Any) -> bool:
    """As `functools.wraps` marks it. Asking the value itself could run a proxy's code."""
    return isinstance(value, staticmethod | classmethod) or "__wrapped__" in getattr(value, "__dict__", ())
