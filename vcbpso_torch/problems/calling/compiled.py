"""Functions that the user compiled with Numba. They take NumPy arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from torch import Tensor

from ..._support.jit.sharing import Sharing, sharing_of
from .returns import SEVERAL_OBJECTIVES


def is_compiled(function: Any) -> bool:
    return type(function).__name__ == "CPUDispatcher" and function.targetoptions.get("nopython", False)


class Typed(NamedTuple):
    arguments: tuple  # the further ones, with tensors as NumPy arrays
    gives_one_number: bool


def typed(role: str, function: Any, arguments: tuple, dimensions: int, as_integers: bool = False) -> Typed:
    """Compiles the function for bits in so many dimensions and the further arguments."""
    import numba
    from numba import types

    arguments = tuple(value.detach().cpu().numpy() if isinstance(value, Tensor) else value for value in arguments)
    dtype = types.int64 if as_integers else types.boolean
    shape = "[n_bits]" if dimensions == 1 else "[N, n_bits] (for one candidate, pass batched=False)"
    bits = f"a NumPy {dtype} {shape}"
    try:
        kinds = (types.Array(dtype, dimensions, "C"), *map(numba.typeof, arguments))
        known = function.overloads.get(kinds)
        signature = known.signature if known else numba.typeof(function).get_call_type(function.typingctx, kinds, {})
        if signature is None:
            raise TypeError(f"its signatures are {function.signatures}")
    except (numba.NumbaError, TypeError, ValueError) as error:
        raise TypeError(
            f"Numba cannot compile the {role} {function.__name__!r} for {bits} and {len(arguments)} args: {error}"
        ) from error
    returned = signature.return_type
    is_number = isinstance(returned, types.Integer | types.Float | types.Boolean)
    are_several = isinstance(returned, types.Array | types.BaseTuple | types.List)
    is_allowed = is_number or role == "repair" or (role == "violation" and are_several)
    if dimensions == 1 and not is_allowed:
        advice = f"; {SEVERAL_OBJECTIVES}" if are_several else ""
        raise TypeError(f"the {role} {function.__name__!r} must return a real number, not {returned}{advice}")
    return Typed(arguments, is_number)


@contextmanager
def usable_arguments(role: str, function: Any, arguments: tuple, dimensions: int, as_integers: bool) -> Iterator[tuple]:
    """Those of `typed`, which no other thread writes to during the block."""
    arguments = typed(role, function, arguments, dimensions, as_integers).arguments
    # What a function writes to is only known for bool bits.
    sharing = Sharing(is_serial=True) if as_integers else sharing_of([function], arguments, dimensions, threads=1)
    with sharing.turn():
        yield arguments
