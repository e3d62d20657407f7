"""Comparing products that overflow 64 bits."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload


def exceeds(a: int, b: int, c: int, d: int) -> bool:
    """Whether a × b > c × d, exactly."""
    return int(a) * int(b) > int(c) * int(d)


@intrinsic
def _exceeds(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = (builder.sext(value, ir.IntType(128)) for value in values)
        return builder.icmp_signed(">", builder.mul(a, b), builder.mul(c, d))

    return types.boolean(*[types.int64] * 4), emit


@overload(exceeds, jit_options={"forceinline": True})
def _compiled(a, b, c, d):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 - Numba wants the lambda's signature
    return lambda a, b, c, d: _exceeds(a, b, c, d)
