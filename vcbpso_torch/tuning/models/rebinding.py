"""Functions on a copied model that would still run the original, since `deepcopy` does not copy functions."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, MethodType
from typing import Any

from torch import Tensor, nn

_MOST_WRAPPERS = 8  # it also ends the walk through a function that refers to itself


def rebind_functions(model: nn.Module, copies: Mapping[int, Any]) -> None:
    """`copies` is the memo with which `deepcopy` made the model. What was compiled for the original runs eagerly."""
    for module in model.modules():
        for name, value in vars(module).items():
            if isinstance(value, FunctionType | MethodType | partial):
                vars(module)[name] = _rebound(value, copies, _MOST_WRAPPERS)


def _rebound(value: Any, copies: Mapping[int, Any], depth: int) -> Any:
    """The value itself, unless it leads to a part of the original."""
    if isinstance(value, nn.Module | Tensor):
        return copies.get(id(value), value)
    if depth == 0:
        return value

    def follow(part: Any) -> Any:
        return _rebound(part, copies, depth - 1)

    if isinstance(value, MethodType):
        function = value.__func__ if _is_of_its_class(value) else follow(value.__func__)
        owner = follow(value.__self__)
        return value if function is value.__func__ and owner is value.__self__ else MethodType(function, owner)
    if isinstance(value, partial):
        function = follow(value.func)
        args = [follow(argument) for argument in value.args]
        is_unchanged = function is value.func and _are_same(list(value.args), args)
        return value if is_unchanged else partial(function, *args, **value.keywords)
    if not isinstance(value, FunctionType):
        return value
    uncompiled = getattr(value, "_torchdynamo_orig_callable", None)
    if uncompiled is not None:
        new = follow(uncompiled)
        return value if new is uncompiled else new
    return _rebound_function(value, copies, depth)


def _rebound_function(function: FunctionType, copies: Mapping[int, Any], depth: int) -> FunctionType:
    cells = list(function.__closure__ or ())
    new_cells = [_rebound_cell(cell, copies, depth - 1) for cell in cells]
    defaults = list(function.__defaults__ or ())
    new_defaults = [_rebound(default, copies, depth - 1) for default in defaults]
    new_globals = _rebound_globals(function, copies, depth - 1)
    if _are_same(cells + defaults, new_cells + new_defaults) and not new_globals:
        return function

    namespace = function.__globals__ | new_globals if new_globals else function.__globals__
    rebound = FunctionType(function.__code__, namespace, function.__name__, tuple(new_defaults), tuple(new_cells))
    rebound.__kwdefaults__ = function.__kwdefaults__
    vars(rebound).update({name: _rebound(part, copies, depth - 1) for name, part in vars(function).items()})
    return rebound


def _rebound_globals(function: FunctionType, copies: Mapping[int, Any], depth: int) -> dict[str, Any]:
    """Those of the function's global names that must mean something else in the copy."""
    changed = {}
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if not isinstance(value, nn.Module | MethodType):
            continue
        new = _rebound(value, copies, depth)
        if new is not value:
            changed[name] = new
    return changed


def _rebound_cell(cell: CellType, copies: Mapping[int, Any], depth: int) -> CellType:
    with suppress(ValueError):  # it is empty
        new = _rebound(cell.cell_contents, copies, depth)
        if new is not cell.cell_contents:
            return CellType(new)
    return cell


def _is_of_its_class(method: MethodType) -> bool:
    return getattr(type(method.__self__), getattr(method, "__name__", ""), None) is method.__func__


def _are_same(first: list[Any], second: list[Any]) -> bool:
    return all(one is other for one, other in zip(first, second, strict=True))
