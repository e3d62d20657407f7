"""Serial kernels spread over a thread pool. Numba's own `parallel=True` is unsafe under threads and forks."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

import torch

from ..._support.workers import submit_or_call

_WORK_PER_THREAD = 200_000  # bit updates that take about as long as waking a thread
_SLICES_PER_THREAD = 16
_WORK_PER_SLICE = 2_000_000


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(os.cpu_count() or 1, torch.get_num_threads()), thread_name_prefix="vcbpso")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits the pool but not its threads


def for_slices(task: Callable[[int, int], None], count: int, work_each: int) -> None:
    """Call task(start, stop) on slices that cover range(count), on up to `torch.get_num_threads()` threads."""
    work = count * work_each
    threads = min(torch.get_num_threads(), count, work // _WORK_PER_THREAD)
    if threads <= 1:
        task(0, count)
        return
    pieces = min(count, threads * max(1, min(_SLICES_PER_THREAD, work // (threads * _WORK_PER_SLICE))))
    # Slices at work at the same time lie far apart, or each core would prefetch memory that another is writing.
    share = -(-pieces // threads)
    remaining = iter(sorted(range(pieces), key=lambda piece: piece % share))

    def drain() -> None:
        for piece in remaining:
            task(piece * count // pieces, (piece + 1) * count // pieces)

    helpers = [submit_or_call(_pool(), drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        # After Ctrl-C too, no helper may still be writing when this returns.
        for _ in remaining:
            pass
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
