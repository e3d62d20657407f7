"""Loading and storing lanes. Arrays are addressed as flat and C-contiguous, without bounds checks."""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..._support.compiling import inline
from .lanes import I32, WIDTH, WORDS, LanesType, any_of, call_llvm, lane_indices, spread, type_suffix

_RANGES_ON_VECTORS = binding.llvm_version_info >= (17,)


class _Access:
    """The instructions that address the first `count` of 16 elements from a flat offset."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: Any) -> None:
        data = context.make_array(kind)(context, builder, array)
        self.vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
        self.pointer = builder.bitcast(builder.gep(data.data, [offset]), self.vector.as_pointer())
        self.is_full = builder.icmp_signed(">=", count, count.type(WIDTH))
        self.in_array = builder.icmp_signed("<=", builder.add(offset, offset.type(WIDTH)), data.nitems)
        self.mask = builder.icmp_signed(
            "<", lane_indices(range(WIDTH)), spread(context, builder, count, types.intp, WORDS)
        )
        self.zeros = ir.Constant(self.vector, None)
        self.suffix = f"{type_suffix(self.vector)}.p0"


@intrinsic
def load(typing: Any, array: Any, offset: Any, count: Any) -> Any:
    """Up to 16 elements; lanes from `count` on are zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at = _Access(context, builder, array, *values)
        slot = cgutils.alloca_once(builder, at.vector)
        with builder.if_else(at.is_full, likely=True) as (full, partial):
            with full:
                whole = builder.load(at.pointer, align=1)
                if array.dtype == types.boolean and _RANGES_ON_VECTORS:
                    whole.set_metadata("range", builder.module.add_metadata([at.vector.element(end) for end in (0, 2)]))
                builder.store(whole, slot)
            # Few processors have a masked load of bytes, so read past `count` wherever the array goes on.
            with partial, builder.if_else(at.in_array, likely=True) as (plain, masked):
                with plain:
                    builder.store(builder.select(at.mask, builder.load(at.pointer, align=1), at.zeros), slot)
                with masked:
                    arguments = at.pointer, I32(1), at.mask, at.zeros
                    builder.store(call_llvm(builder, f"masked.load.{at.suffix}", at.vector, *arguments), slot)
        loaded = builder.load(slot)
        return builder.icmp_unsigned("!=", loaded, at.zeros) if array.dtype == types.boolean else loaded

    return LanesType(array.dtype)(array, types.intp, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, offset: Any, count: Any, lanes: Any) -> Any:
    """Write the first `count` lanes, 16 at most."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at = _Access(context, builder, array, *values[:3])
        data = builder.zext(values[3], at.vector) if array.dtype == types.boolean else values[3]
        with builder.if_else(at.is_full, likely=True) as (plain, masked):
            with plain:
                builder.store(data, at.pointer, align=1)
            with masked:
                call_llvm(builder, f"masked.store.{at.suffix}", ir.VoidType(), data, at.pointer, I32(1), at.mask)
        return context.get_dummy_value()

    return (types.none(array, types.intp, types.intp, lanes), emit) if lanes == LanesType(array.dtype) else None


@intrinsic
def copy_bits(typing: Any, target: Any, target_start: Any, source: Any, source_start: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        to = builder.gep(context.make_array(target)(context, builder, values[0]).data, [values[1]])
        origin = builder.gep(context.make_array(source)(context, builder, values[2]).data, [values[3]])
        cgutils.raw_memcpy(builder, to, origin, values[4], 1)
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp, types.intp), emit


@inline
def same_bits(left: np.ndarray, left_start: int, right: np.ndarray, right_start: int, count: int) -> bool:
    for done in range(0, count, WIDTH):
        if any_of(load(left, left_start + done, count - done) ^ load(right, right_start + done, count - done)):
            return False
    return True
