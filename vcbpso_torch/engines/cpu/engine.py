"""Launchers for the Numba kernels."""

import math
import threading

import numpy as np
import torch
from torch import Tensor

from ...core.items import Items
from ...core.state import State, Trace
from ..torch_engine import Engine
from . import kernels
from .formulas import rule_of
from .jumps import BLOCK, WalkScratch
from .knapsack_steps import ItemArrays
from .lanes import WIDTH
from .move import TILE, MoveScratch
from .threads import for_slices

_CACHE_LINE = 64
_TEAM_SIZE = 8
_per_thread = threading.local()


class NumbaEngine(Engine):
    name = "numba"
    cpu_chunk_bits = 4_000_000
    bytes_per_bit = 32
    bytes_per_history_word = 16
    work_per_call = 200_000_000

    def move(self, state: State) -> None:
        table, start = state.inertia(1)
        w = table[state.round - start]
        kernel, arrays, rule, inertia = kernels.move_kernel(), state.arrays, rule_of(state.transfer), w.numpy()
        teams, size = _teams(state)

        def task(start: int, stop: int) -> None:
            scratch = _move_scratch(size, state.shape[2])
            kernel(arrays, start, stop, rule, inertia, state.round, state.kick_stride, scratch)

        for_slices(task, teams, size * state.shape[1] * state.shape[2])

    def update_bests(self, state: State, score: Tensor, violation: Tensor) -> None:
        scores, violations = score.numpy().reshape(state.shape[:2]), violation.numpy().reshape(state.shape[:2])
        kernels.update_kernel()(state.arrays, 0, state.shape[0], scores, violations, state.round)

    def run_knapsack(self, state: State, items: Items, repair: bool, count: int) -> None:
        window, first = state.inertia(count)
        inertia, trace = window[state.round - first :][:count], state.trace
        _, particles, n_bits = state.shape
        numbers, capacities = items.rows.numpy(), items.capacities.numpy()
        rows = _aligned((len(numbers), n_bits + -n_bits % WIDTH), numbers.dtype)
        rows[:, :n_bits] = numbers
        single = len(capacities) == 1
        table = ItemArrays(rows, tuple(capacities) if single else capacities, items.scales.numpy())
        kernel = kernels.knapsack_kernel(repair, rows.dtype.name, single)
        arrays, rule = state.arrays, rule_of(state.transfer)
        recorded = Trace(trace.best.numpy(), trace.history.numpy().view(np.uint16))
        teams, size = _teams(state)

        def task(start: int, stop: int) -> None:
            profits, excesses = _aligned((2, particles), np.float64)
            slack, room = _aligned((2, len(capacities)), rows.dtype)
            scratch = profits, excesses, _move_scratch(size, n_bits), slack, room
            kernel(arrays, start, stop, rule, table, inertia.numpy(), state.round, state.kick_stride, recorded, scratch)

        for_slices(task, teams, size * particles * n_bits * len(inertia))
        state.round += len(inertia)

    def jumps(self, history: Tensor, rounds: range, dist: Tensor, dist_eff: Tensor, effective: bool) -> None:
        swarms, _, particles, words = history.shape
        kernel, span = kernels.jumps_kernel(), (rounds.start, rounds.stop)

        def task(start: int, stop: int) -> None:
            blocks = rounds.stop // BLOCK + 1
            scratch = WalkScratch(_aligned((blocks, words, BLOCK), np.int64), _aligned((blocks,), np.int64))
            kernel(history.numpy(), start, stop, span, dist.numpy(), dist_eff.numpy(), effective, scratch)

        for_slices(task, swarms * particles, len(rounds) * rounds.stop * words // 4)


def _teams(state: State) -> tuple[int, int]:
    """The number of teams and their size: large to share draws, but enough of them to keep every thread busy."""
    configs = len(state.configs)
    per_run = min(configs, max(-(-configs // _TEAM_SIZE), -(-4 * torch.get_num_threads() // state.runs)))
    size = -(-configs // per_run)
    return state.runs * -(-configs // size), size


def _move_scratch(team_size: int, n_bits: int) -> MoveScratch:
    if not hasattr(_per_thread, "draws"):
        _per_thread.draws = _aligned((4 * TILE,), np.float32)
    return MoveScratch(np.empty((team_size, n_bits + WIDTH), dtype=bool), _per_thread.draws)


def _aligned(shape: tuple[int, ...], dtype: np.typing.DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line and share none with another thread's array."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 2 * _CACHE_LINE, dtype=np.uint8)
    start = -memory.__array_interface__["data"][0] % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)
