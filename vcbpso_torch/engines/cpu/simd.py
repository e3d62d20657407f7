"""A Numba type of 16 numbers side by side, so that code which reads as scalar compiles to vector instructions.

A plain number beside lanes takes their type, so nothing widens to 64 bits. LLVM splits the lanes to suit the
processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
Lanes = Any  # in annotations, a value of LanesType
I32 = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(f"Lanes({dtype}, {width})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.width))


MASK = LanesType(types.boolean)
FLOATS = LanesType(types.float32)
WORDS = LanesType(types.uint32)


def _first_lanes(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, LanesType)), None)


def lane_indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(I32, len(values)), list(values))


def spread(context: Any, builder: Any, value: Any, kind: Any, lanes: LanesType) -> Any:
    if isinstance(kind, LanesType):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, lanes.dtype), I32(0))
    return builder.shuffle_vector(first, empty, lane_indices([0] * lanes.width))


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    lanes = _first_lanes(*kinds)
    return [spread(context, builder, value, kind, lanes) for value, kind in zip(values, kinds, strict=True)]


def type_suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}"), arguments)


def _compare(builder: Any, symbol: str, dtype: Any, left: Any, right: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(symbol, left, right)
    if getattr(dtype, "signed", False):
        return builder.icmp_signed(symbol, left, right)
    return builder.icmp_unsigned(symbol, left, right)


def _binary(function: Callable, emit: Callable, gives_mask: bool = False) -> None:
    """Teach Numba a function of two lanes, or of lanes and a number."""

    def infer(left: Any, right: Any) -> Any:
        lanes = _first_lanes(left, right)
        if lanes and all(kind == lanes or isinstance(kind, types.Number | types.Boolean) for kind in (left, right)):
            return LanesType(types.boolean, lanes.width) if gives_mask else lanes
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = _first_lanes(*signature.args).dtype
        return emit(builder, dtype, *_operands(context, builder, signature.args, values))

    type_callable(function)(lambda context: infer)
    for kinds in [
        (LanesType, LanesType),
        (LanesType, types.Number),
        (types.Number, LanesType),
        (LanesType, types.Boolean),
    ]:
        lower_builtin(function, *kinds)(lower)


def _arithmetic(name: str, on_integers: str, on_floats: str = "") -> None:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        return getattr(builder, on_floats if isinstance(dtype, types.Float) else on_integers)(left, right)

    _binary(getattr(operator, f"__{name}__"), emit)
    _binary(getattr(operator, f"__i{name}__"), emit)


def _comparison(function: Callable, symbol: str) -> None:
    _binary(function, lambda builder, *operands: _compare(builder, symbol, *operands), gives_mask=True)


def _extreme(function: Callable, symbol: str) -> None:
    _binary(function, lambda builder, dtype, a, b: builder.select(_compare(builder, symbol, dtype, a, b), a, b))


_arithmetic("add", "add", "fadd")
_arithmetic("sub", "sub", "fsub")
_arithmetic("mul", "mul", "fmul")
_arithmetic("truediv", "", "fdiv")
_arithmetic("and", "and_")
_arithmetic("or", "or_")
_arithmetic("xor", "xor")
_arithmetic("lshift", "shl")
_arithmetic("rshift", "lshr")
_comparison(operator.lt, "<")
_comparison(operator.le, "<=")
_comparison(operator.gt, ">")
_comparison(operator.ge, ">=")
_comparison(operator.eq, "==")


def minimum(left: Any, right: Any) -> Any:
    """The smaller in each lane; for compiled code only."""


def maximum(left: Any, right: Any) -> Any:
    """The larger in each lane; for compiled code only."""


_extreme(minimum, "<")
_extreme(maximum, ">")


def _unary(result: Callable[[Any], Any], emit: Callable[[Any, Any], Any]) -> Any:
    """An intrinsic of one argument, from its result type and its instructions."""

    def typed(typing: Any, lanes: Any) -> Any:
        return result(lanes)(lanes), lambda context, builder, signature, values: emit(builder, values[0])

    return intrinsic(typed)


def _reduction(name: str) -> Any:
    return _unary(
        lambda lanes: lanes.dtype,
        lambda builder, x: call_llvm(builder, f"vector.reduce.{name}.{type_suffix(x.type)}", x.type.element, x),
    )


def _running_sums(builder: Any, x: Any) -> Any:
    zeros = ir.Constant(x.type, None)
    for step in (1, 2, 4, 8):
        x = builder.add(x, builder.shuffle_vector(zeros, x, lane_indices(range(WIDTH - step, 2 * WIDTH - step))))
    return x


_FLOAT_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_WORD_VECTOR = ir.VectorType(I32, WIDTH)
to_float = _unary(lambda _: FLOATS, lambda builder, x: builder.sitofp(x, _FLOAT_VECTOR))
bits_as_float = _unary(lambda _: FLOATS, lambda builder, x: builder.bitcast(x, _FLOAT_VECTOR))
float_as_bits = _unary(lambda _: WORDS, lambda builder, x: builder.bitcast(x, _WORD_VECTOR))
invert = _unary(lambda _: MASK, lambda builder, x: builder.xor(x, ir.Constant(x.type, [1] * WIDTH)))
mask_bits = _unary(
    lambda _: types.uint16,
    lambda builder, x: builder.zext(builder.bitcast(x, ir.IntType(x.type.count)), ir.IntType(WIDTH)),
)
any_of = _unary(
    lambda _: types.boolean, lambda builder, x: call_llvm(builder, f"vector.reduce.or.v{WIDTH}i1", ir.IntType(1), x)
)
count_ones = _unary(lambda kind: kind, lambda builder, x: builder.ctpop(x))
to_double = _unary(
    lambda _: LanesType(types.float64), lambda builder, x: builder.sitofp(x, ir.VectorType(ir.DoubleType(), WIDTH))
)
trailing_zeros = _unary(lambda word: word, lambda builder, x: builder.cttz(x, cgutils.false_bit))
running_sums = _unary(lambda lanes: lanes, _running_sums)
total = _reduction("add")


@intrinsic
def count_from(typing: Any, start: Any) -> Any:
    """start, start + 1, ... as unsigned 32-bit words."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.add(spread(context, builder, values[0], start, WORDS), lane_indices(range(WIDTH)))

    return WORDS(start), emit


@intrinsic
def joined(typing: Any, lower: Any, upper: Any, like: Any) -> Any:
    """Two halves as one, widened to the type of `like`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lower_lanes, upper_lanes, like_lanes = values
        both = builder.shuffle_vector(lower_lanes, upper_lanes, lane_indices(range(like.width)))
        return builder.zext(both, like_lanes.type)

    return like(lower, upper, like), emit


@intrinsic
def zeros_for(typing: Any, pointer: Any) -> Any:
    lanes = LanesType(pointer.dtype)
    return lanes(pointer), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


@type_callable(operator.getitem)
def _type_of_a_lane(context: Any) -> Any:
    return lambda lanes, index: lanes.dtype if isinstance(lanes, LanesType) else None


@lower_builtin(operator.getitem, LanesType, types.Integer)
def _read_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        condition, *choices = values
        return builder.select(condition, *_operands(context, builder, [chosen, other], choices))

    return _first_lanes(chosen, other)(mask, chosen, other), emit


@intrinsic
def difference(typing: Any, left: Any, right: Any) -> Any:
    """left - right of two masks, as floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        as_bytes = (builder.zext(mask, ir.VectorType(ir.IntType(8), WIDTH)) for mask in values)
        return builder.sitofp(builder.sub(*as_bytes), _FLOAT_VECTOR)

    return FLOATS(left, right), emit


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, fused where the processor can. Nothing else is ever fused."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature.args, values)
        vector = operands[0].type
        return call_llvm(builder, f"fmuladd.{type_suffix(vector)}", vector, *operands)

    return _first_lanes(left, right, addend)(left, right, addend), emit
