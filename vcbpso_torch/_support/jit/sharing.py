"""Giving the threads that run a user's compiled functions their arguments: shared if read, copied if written to."""

import os
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

MAX_COPIED_BYTES = 2**30  # for all threads together

_turn = threading.RLock()


def _new_turn() -> None:
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_turn)  # a thread that held it does not come along


class Sharing(NamedTuple):
    written: tuple[int, ...] = ()  # the places of the arguments of which each thread needs its own
    is_serial: bool = False  # only one thread may run the functions

    def turn(self) -> AbstractContextManager:
        """To be held while the functions get the user's own arguments, which other searches may have too."""
        return _turn if self.written or self.is_serial else nullcontext()

    def for_threads(self, arguments: tuple, most: int) -> list[tuple]:
        """The arguments of each thread that may run, starting with the user's own. Call it within `turn`."""
        arrays = [_arrays_in(argument) for argument in arguments]
        if self.is_serial or any(_overlaps_another(arrays, place) for place in self.written):
            return [arguments]
        size = sum(array.nbytes for place in self.written for array in arrays[place])
        others = min(most - 1, MAX_COPIED_BYTES // max(size, 1))
        return [arguments, *(self._with_copies(arguments) for _ in range(others))]

    def _with_copies(self, arguments: tuple) -> tuple:
        return tuple(_copied(value) if place in self.written else value for place, value in enumerate(arguments))


def sharing_of(functions: Sequence[Any], arguments: tuple, dimensions: int, threads: int) -> Sharing:
    """For functions of bits in so many dimensions, to be run on up to so many threads."""
    if threads == 1 and threading.current_thread() is threading.main_thread():
        return Sharing(is_serial=True)  # it costs a compilation to know more
    from numba import typeof

    from .writes import written_arguments

    written = written_arguments(tuple(functions), tuple(map(typeof, arguments)), dimensions, versions_of(functions))
    return Sharing(is_serial=True) if written is None else Sharing(written)


def versions_of(functions: Sequence[Any]) -> tuple:
    """It differs after `recompile()`, and so belongs in the key of whatever is kept of them."""
    return tuple(overload.entry_point for function in functions for overload in function.overloads.values())


def _arrays_in(value: Any) -> list[np.ndarray]:
    if isinstance(value, tuple):
        return [array for part in value for array in _arrays_in(part)]
    return [value] if isinstance(value, np.ndarray) else []


def _overlaps_another(arrays: list[list[np.ndarray]], place: int) -> bool:
    """Copies would then no longer be views of each other."""
    every = [array for of_argument in arrays for array in of_argument]
    return any(sum(np.may_share_memory(own, other) for other in every) > 1 for own in arrays[place])


def _copied(value: Any) -> Any:
    if isinstance(value, tuple):
        parts = map(_copied, value)
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    return value.copy(order="A") if isinstance(value, np.ndarray) and value.flags.writeable else value
