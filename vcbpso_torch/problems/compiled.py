"""Functions that the user compiled with Numba. They take NumPy arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torch import Tensor

from .._support.sharing import sharing_of


def is_compiled(function: Any) -> bool:
    return type(function).__name__ == "CPUDispatcher" and function.targetoptions.get("nopython", False)


def compiled_arguments(role: str, function: Any, arguments: tuple, dimensions: int) -> tuple:
    """The further arguments with tensors as NumPy arrays, once the function has compiled for them and the bits."""
    import numba

    arguments = tuple(value.detach().cpu().numpy() if isinstance(value, Tensor) else value for value in arguments)
    shape = "[n_bits]" if dimensions == 1 else "[N, n_bits] (for one candidate, pass batched=False)"
    bits = f"a NumPy bool {shape}"
    try:
        kinds = (numba.types.Array(numba.boolean, dimensions, "C"), *map(numba.typeof, arguments))
        known = function.overloads.get(kinds)
        signature = known.signature if known else numba.typeof(function).get_call_type(function.typingctx, kinds, {})
        if signature is None:
            raise TypeError(f"its signatures are {function.signatures}")
    except (numba.NumbaError, TypeError, ValueError) as error:
        raise TypeError(
            f"Numba cannot compile the {role} {function.__name__!r} for {bits} and {len(arguments)} args: {error}"
        ) from error
    is_number = isinstance(signature.return_type, numba.types.Integer | numba.types.Float | numba.types.Boolean)
    if role != "repair" and dimensions == 1 and not is_number:
        raise TypeError(f"the {role} {function.__name__!r} must return a real number, not {signature.return_type}")
    return arguments


@contextmanager
def usable_arguments(role: str, function: Any, arguments: tuple, dimensions: int) -> Iterator[tuple]:
    """Those of `compiled_arguments`, which no other thread writes to during the block."""
    arguments = compiled_arguments(role, function, arguments, dimensions)
    with sharing_of([function], arguments, dimensions, threads=1).turn():
        yield arguments
