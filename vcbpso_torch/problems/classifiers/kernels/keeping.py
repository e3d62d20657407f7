"""The repair of `KeptFeatures`, before another kernel scores the subsets."""

import threading
from functools import cache

import numpy as np
from numba import types

from ...._support.jit.compiling import Native, native
from ....engines.cpu.structs import LONGS, StructMemory, StructType, bits_at, call, converter_to
from ....engines.state import NativeObjective

_COUNTS = ("n_features", "n_kept", "most", "objective", "objective_struct")
_LAYOUT = StructType("Keeping", {**dict.fromkeys(_COUNTS, types.int64), "order": LONGS})
_keeping_at = converter_to(_LAYOUT)


def after_repair(objective: NativeObjective, order: np.ndarray, n_kept: int, most: int) -> NativeObjective:
    """It edits the bits that it is given."""
    kernel = _kernel()
    fields = {"n_features": len(order), "n_kept": n_kept, "most": most, "order": order, "objective": objective.kernel}
    threads_own = threading.local()

    def address() -> int:
        if not hasattr(threads_own, "struct"):
            threads_own.struct = StructMemory(_LAYOUT, **fields, objective_struct=objective.struct())
        return threads_own.struct.address

    return NativeObjective(kernel.call, kernel.address, address, objective.work)


@cache
def _kernel() -> Native:
    def repair_and_score(address: int, bits_address: int, count: int, values_address: int) -> int:
        keeping = _keeping_at(address)
        for row in range(count):
            bits = bits_at(bits_address + row * keeping.n_features)
            size = 0
            for place in range(keeping.n_features):
                feature = keeping.order[place]
                stays = ((place < keeping.n_kept) | (bits[feature] != 0)) & (size < keeping.most)
                bits[feature] = stays
                size += stays
        return call(keeping.objective, keeping.objective_struct, bits_address, count, values_address)

    return native(repair_and_score)
