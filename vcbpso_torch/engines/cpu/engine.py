"""Launchers for the Numba kernels."""

import numpy as np
from torch import Tensor

from ...items import Items
from ...state import State, Trace
from ..torch_engine import Engine
from . import kernels
from .knapsack_steps import ItemArrays
from .lanes import WIDTH
from .threads import for_slices

_CACHE_LINE = 64


class NumbaEngine(Engine):
    name = "numba"
    cpu_chunk_bits = 4_000_000
    bytes_per_bit = 24

    def move(self, state: State, w: Tensor) -> None:
        swarms, particles, n_bits = state.shape
        kernel, arrays, inertia = kernels.move_kernel(state.transfer), state.arrays, w.numpy()

        def task(start: int, stop: int) -> None:
            kernel(arrays, start, stop, inertia, state.round, state.kick_stride, _scratch(n_bits + WIDTH, bool))

        for_slices(task, swarms, particles * n_bits)

    def update_bests(self, state: State, score: Tensor, violation: Tensor) -> None:
        kernels.update_kernel()(state.arrays, 0, state.shape[0], score.numpy(), violation.numpy(), state.round)

    def run_knapsack(self, state: State, items: Items, repair: bool, inertia: Tensor, trace: Trace) -> None:
        swarms, particles, n_bits = state.shape
        rows = np.zeros((len(items.rows), n_bits + -n_bits % WIDTH), dtype=items.rows.numpy().dtype)
        rows[:, :n_bits] = items.rows.numpy()
        table = ItemArrays(rows, items.capacities.numpy(), items.scales.numpy())
        kernel, arrays = kernels.knapsack_kernel(state.transfer, repair, rows.dtype.name), state.arrays
        recorded = Trace(trace.best.numpy(), trace.history.numpy().view(np.uint16))
        profits, excesses = np.empty((2, swarms, particles))

        def task(start: int, stop: int) -> None:
            slack, room = (_scratch(len(table.capacities), rows.dtype) for _ in range(2))
            scratch = profits, excesses, _scratch(n_bits + WIDTH, bool), slack, room
            kernel(arrays, start, stop, table, inertia.numpy(), state.round, state.kick_stride, recorded, scratch)

        for_slices(task, swarms, particles * n_bits * len(inertia))
        state.round += len(inertia)

    def jumps(self, history: Tensor, rounds: range, dist: Tensor, dist_eff: Tensor, effective: bool) -> None:
        swarms, _, particles, words = history.shape
        kernel, span = kernels.jumps_kernel(), (rounds.start, rounds.stop)

        def task(start: int, stop: int) -> None:
            visited = np.zeros((words, rounds.stop + WIDTH), dtype=np.int64)
            kernel(history.numpy(), start, stop, span, dist.numpy(), dist_eff.numpy(), effective, visited)

        for_slices(task, swarms * particles, len(rounds) * rounds.stop * words // 4)


def _scratch(size: int, dtype: np.typing.DTypeLike) -> np.ndarray:
    """An array that shares no cache line with another thread's."""
    return np.zeros(size + 2 * _CACHE_LINE, dtype=dtype)[_CACHE_LINE:-_CACHE_LINE]
