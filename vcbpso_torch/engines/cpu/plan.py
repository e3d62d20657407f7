"""A state as the kernels see it: one block of addresses and sizes.

Numba takes long to compile functions of many arrays, and long to call them. A plan is one pointer, whose fields read as
attributes. Arrays are flat pointers with no bounds, and those read in lanes are padded.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Plan = Any  # in annotations, a value of PlanType
Pointer = Any
BITS = types.CPointer(types.uint8)
FLOATS = types.CPointer(types.float32)
DOUBLES = types.CPointer(types.float64)
WORDS = types.CPointer(types.uint32)
LONGS = types.CPointer(types.int64)
I64 = ir.IntType(64)

_FIELDS = {
    **dict.fromkeys(("position", "personal_bits", "best_bits", "copy", "second_copy"), BITS),
    **dict.fromkeys(("settings", "velocity", "inertia", "rule", "cells"), FLOATS),
    **dict.fromkeys(("personal_score", "personal_violation", "best_score", "best_violation"), DOUBLES),
    **dict.fromkeys(("curve", "values", "violations", "scales", "outcomes"), DOUBLES),
    **dict.fromkeys(("keys", "neighbours", "octaves"), WORDS),
    **dict.fromkeys(("first_best_round", "converged_since"), LONGS),
    "history": types.CPointer(types.uint16),
    **dict.fromkeys(("configs", "runs", "particles", "n_bits", "team_size", "teams", "n_neighbours"), types.int64),
    **dict.fromkeys(("curve_rounds", "history_rounds", "inertia_start", "n_copies", "sign", "transfer"), types.int64),
    **dict.fromkeys(("scan_stride", "min_ones", "max_ones", "constraints", "row_length"), types.int64),
    # Addresses whose type the kernel knows, and those of kernels that are compiled only if they are needed
    **dict.fromkeys(("rows", "capacities", "scratch", "scratch_size", "advance", "kick", "limit_ones"), types.int64),
    **dict.fromkeys(("round", "todo", "thread_number", "thread_count"), types.int64),
}
PLACES = {name: place for place, name in enumerate(_FIELDS)}


class PlanMemory:
    """The Python side. It keeps alive whatever it points to."""

    def __init__(self) -> None:
        self.fields = np.zeros(len(_FIELDS), dtype=np.int64)
        self.address: int = self.fields.ctypes.data
        self.kept: dict[str, Any] = {}

    def set(self, **fields: Any) -> None:
        """Integers, or contiguous arrays and tensors."""
        for name, value in fields.items():
            if not isinstance(value, int):
                self.kept[name] = value
                value = value.ctypes.data if isinstance(value, np.ndarray) else value.data_ptr()
            self.fields[PLACES[name]] = value


class PlanType(types.Type):
    def __init__(self) -> None:
        super().__init__("Plan")


@register_model(PlanType)
class _PlanModel(models.PrimitiveModel):
    def __init__(self, manager: Any, plan: PlanType) -> None:
        super().__init__(manager, plan, I64.as_pointer())


@infer_getattr
class _PlanAttributes(AttributeTemplate):
    key = PlanType

    def generic_resolve(self, plan: PlanType, name: str) -> Any:
        return _FIELDS.get(name)


@lower_getattr_generic(PlanType)
def _read_field(context: Any, builder: Any, kind: Any, plan: Any, name: str) -> Any:
    value = builder.load(builder.gep(plan, [I64(PLACES[name])]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it is not read again after each store
    return value if _FIELDS[name] == types.int64 else builder.inttoptr(value, context.get_value_type(_FIELDS[name]))


def _conversion(kind: Any) -> Any:
    def typed(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(kind))

        return kind(types.int64), emit

    return intrinsic(typed)


def pointer_to(dtype: str) -> Any:
    """A function of compiled code, from an address to a pointer."""
    return _conversion(types.CPointer(getattr(types, dtype)))


plan_at = _conversion(PlanType())
bits_at = _conversion(BITS)
floats_at = _conversion(FLOATS)
words_at = _conversion(WORDS)
longs_at = _conversion(LONGS)


@intrinsic
def call(typing: Any, address: Any, *arguments: Any) -> Any:
    """Call another kernel, which takes and returns int64, by its address. It is then compiled once for all callers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, packed_numbers = values
        numbers = [builder.extract_value(packed_numbers, place) for place in range(len(arguments))]
        kernel = builder.inttoptr(target, ir.FunctionType(I64, [I64] * len(numbers)).as_pointer())
        return builder.call(kernel, numbers)

    packed = types.StarArgTuple.from_types([types.int64] * len(arguments))
    return types.int64(types.int64, packed), emit
