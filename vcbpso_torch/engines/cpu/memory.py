"""Loading and storing lanes through pointers. A load may read up to a whole vector past the end of an array."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..._support.compiling import inline
from .lanes import I32, MASK, WIDTH, WORDS, LanesType, any_of, call_llvm, lane_indices, spread, type_suffix
from .plan import Pointer

NARROW = 4  # lanes of float64
ROW, WIDE = 64, 128  # lanes of bytes
_RANGES_ON_VECTORS = binding.llvm_version_info >= (17,)


def _vector_at(context: Any, builder: Any, lanes: LanesType, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), context.get_value_type(lanes).as_pointer())


def _loader(width: int) -> Any:
    def typed(typing: Any, pointer: Any, offset: Any) -> Any:
        lanes = LanesType(pointer.dtype, width)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_vector_at(context, builder, lanes, *values), align=1)

        return lanes(pointer, types.intp), emit

    return intrinsic(typed)


load, load_narrow, load_row, load_wide = map(_loader, (WIDTH, NARROW, ROW, WIDE))


@intrinsic
def load_bits(typing: Any, pointer: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_vector_at(context, builder, LanesType(types.uint8), *values), align=1)
        if _RANGES_ON_VECTORS:
            loaded.set_metadata("range", builder.module.add_metadata([loaded.type.element(end) for end in (0, 2)]))
        return builder.icmp_unsigned("!=", loaded, ir.Constant(loaded.type, None))

    return MASK(pointer, types.intp), emit


@intrinsic
def first_lanes(typing: Any, count: Any) -> Any:
    """A mask of the lanes below `count`, which is under 2^31."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.icmp_signed(
            "<", lane_indices(range(WIDTH)), spread(context, builder, values[0], types.intp, WORDS)
        )

    return MASK(types.intp), emit


@intrinsic
def store(typing: Any, pointer: Any, offset: Any, count: Any, lanes: Any) -> Any:
    """Write the first `count` lanes, or all."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = _vector_at(context, builder, LanesType(pointer.dtype, lanes.width), *values[:2])
        vector = context.get_value_type(LanesType(pointer.dtype, lanes.width))
        data = builder.zext(values[3], vector) if lanes.dtype == types.boolean else values[3]
        with builder.if_else(builder.icmp_signed(">=", values[2], values[2].type(lanes.width)), True) as (
            plain,
            masked,
        ):
            with plain:
                builder.store(data, target, align=1)
            with masked:
                if lanes.width == WIDTH:
                    limit = spread(context, builder, values[2], types.intp, WORDS)
                    mask = builder.icmp_signed("<", lane_indices(range(WIDTH)), limit)
                    call_llvm(
                        builder, f"masked.store.{type_suffix(vector)}.p0", ir.VoidType(), data, target, I32(1), mask
                    )
        return context.get_dummy_value()

    fits = lanes.dtype == pointer.dtype or (lanes.dtype, pointer.dtype) == (types.boolean, types.uint8)
    return (types.none(pointer, types.intp, types.intp, lanes), emit) if fits else None


@intrinsic
def gather(typing: Any, pointer: Any, places: Any) -> Any:
    """The elements at 16 places below 2^31."""
    lanes = LanesType(pointer.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, pointers = context.get_value_type(lanes), builder.gep(values[0], [I32(0)])
        # llvmlite cannot make an address from a vector of indices, but it can print one.
        pointers.indices, pointers.type = [values[1]], ir.VectorType(values[0].type, WIDTH)
        every = ir.Constant(ir.VectorType(ir.IntType(1), WIDTH), [1] * WIDTH)
        name = f"masked.gather.{type_suffix(vector)}.v{WIDTH}p0"
        return call_llvm(builder, name, vector, pointers, I32(1), every, ir.Constant(vector, None))

    return lanes(pointer, places), emit


@intrinsic
def gather_cells(typing: Any, pointer: Any, places: Any) -> Any:
    """The four columns of the rows of four float32 at 16 places. Loading whole rows is quicker than four gathers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = builder.bitcast(values[0], ir.VectorType(ir.FloatType(), 4).as_pointer())
        slot = cgutils.alloca_once_value(builder, values[1])
        indices = builder.bitcast(slot, I32.as_pointer())
        parts = []
        for lane in range(WIDTH):  # through memory, since taking a lane out of a register is slower
            index = builder.load_atomic(builder.gep(indices, [I32(lane)]), "monotonic", 4)
            parts.append(builder.load(builder.gep(rows, [builder.zext(index, ir.IntType(64))]), align=4))
        while len(parts) > 2:
            joined = lane_indices(range(2 * parts[0].type.count))
            parts = [builder.shuffle_vector(*pair, joined) for pair in zip(parts[::2], parts[1::2], strict=True)]
        columns = [builder.shuffle_vector(*parts, lane_indices(range(column, 4 * WIDTH, 4))) for column in range(4)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(LanesType(types.float32), 4)(pointer, places), emit


@intrinsic
def copy_bits(typing: Any, target: Any, target_start: Any, source: Any, source_start: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cgutils.raw_memcpy(
            builder, builder.gep(values[0], [values[1]]), builder.gep(values[2], [values[3]]), values[4], 1
        )
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp, types.intp), emit


@inline
def same_bits(left: Pointer, left_start: int, right: Pointer, right_start: int, count: int) -> bool:
    for done in range(0, count, WIDTH):
        if any_of(
            (load_bits(left, left_start + done) ^ load_bits(right, right_start + done)) & first_lanes(count - done)
        ):
            return False
    return True
