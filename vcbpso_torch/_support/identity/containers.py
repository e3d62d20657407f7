"""What containers and data frames hold."""

import sys
from collections import OrderedDict, UserDict, UserList, deque
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from .contents import is_lone, order_key, plain_digest
from .members import Child, Opened, Use

# Past these sizes, the members of a container are not told apart.
_MOST_PLACES = 16
_MOST_KEYS = 100


def open_container(value: Any) -> Opened | None:
    is_typed = is_typed_container(type(value))
    if isinstance(value, dict | UserDict | MappingProxyType) or (is_typed and isinstance(value, Mapping)):
        return _mapping(value)
    if isinstance(value, set | frozenset):
        return _sequence("set", sorted(value, key=order_key))
    if isinstance(value, list) and len(value) == 1 and is_lone(value[0]):  # as closures keep a switch or a counter
        return Opened("cell", [Child("[0]", value[0], Use.VARIABLE)])
    if isinstance(value, list | tuple | deque | UserList) or is_typed:
        return _sequence("sequence", list(value))._replace(is_value=isinstance(value, tuple))
    if isinstance(value, np.ndarray):  # of objects
        return _sequence(f"array {value.shape}", value.ravel().tolist())
    return None


def is_typed_container(kind: type) -> bool:
    return kind.__module__.startswith("numba.typed")


def _sequence(label: str, values: list[Any]) -> Opened:
    plain = plain_digest(values)
    if plain is not None:
        return Opened(f"{label} {plain}")
    members = [Child(f"[{place}]", value) for place, value in enumerate(values)]
    return Opened(f"{label} of {len(values)}", members, is_folded=len(values) > _MOST_PLACES)


def _mapping(mapping: Mapping[Any, Any]) -> Opened:
    """As for `==`, the order of the keys counts only in an OrderedDict; or else if the code asks for `values`."""
    keys = list(mapping)
    in_order = Child(".keys()", keys, Use.ALWAYS if isinstance(mapping, OrderedDict) else Use.IF_MENTIONED, "values")
    keys = sorted(keys, key=order_key)
    if len(keys) > _MOST_KEYS or not all(isinstance(key, str) for key in keys):
        values = [mapping[key] for key in keys]
        return Opened("mapping", [Child(".keys", keys), Child(".values", values), in_order], is_folded=True)
    siblings = frozenset(keys)
    entries = [
        Child(f"[{key!r:.60}]", mapping[key], Use.ENTRY if is_lone(mapping[key]) else Use.ALWAYS, key, siblings)
        for key in keys
    ]
    return Opened(f"mapping {keys}", [*entries, in_order])


def open_frame(value: Any) -> Opened | None:
    """A DataFrame, or one of the things that it is made of."""
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return None
    if isinstance(value, pandas.DataFrame):
        columns = [Child(f"[{header!r:.60}]", column.array) for header, column in value.items()]
        members = [Child(".columns", value.columns), Child(".index", value.index), *columns]
        return Opened("frame", members, is_folded=len(columns) > _MOST_KEYS, is_value=True)
    if isinstance(value, pandas.Series):
        held = [value.index, value.array]
    elif isinstance(value, pandas.MultiIndex):
        held = [value.get_level_values(level) for level in range(value.nlevels)]
    elif isinstance(value, pandas.Index):
        held = [value.array]
    elif isinstance(value, pandas.Categorical):
        held = [value.categories, value.codes, value.ordered]
    elif isinstance(value, pandas.arrays.SparseArray):
        held = [len(value), value.fill_value, value.sp_index.to_int_index().indices, value.sp_values]
    elif isinstance(value, pandas.api.extensions.ExtensionArray):
        held = [_column_values(value)]
    else:
        return None
    return Opened("column", [Child("", inner) for inner in held], is_folded=True, is_value=True)


def _column_values(column: Any) -> np.ndarray:
    if column.dtype.kind == "M":  # with a time zone, it would come as objects
        return column.to_numpy("datetime64[ns]")
    values = np.asarray(column)
    return np.where(column.isna(), None, values) if values.dtype.hasobject else values  # type: ignore[call-overload]
