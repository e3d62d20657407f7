"""Dist and Dist_eff (equations 11 and 12) from a bit-packed history."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .._support.checks import as_bits
from .._support.devices import large_zeros, resolve_device
from ..core.packing import pack
from ..engines import Engine, choose_engine


def jump_distances(positions: Any, *, engine: str = "auto") -> tuple[Tensor, Tensor]:
    """Dist and Dist_eff of any optimiser's positions, bool [steps, ..., n_bits], as int64 [steps - 1, ...].

    Dist is the Hamming distance of each step; Dist_eff, the distance to the nearest of the same particle's earlier
    positions, the start included. The time is quadratic in steps.
    """
    bits = as_bits("positions", positions)
    if bits.ndim < 2 or bits.numel() == 0:
        raise ValueError(f"positions must have shape [steps, ..., n_bits] and not be empty, got {list(bits.shape)}")
    chosen = choose_engine(engine, resolve_device(bits.device))
    history = pack(bits.reshape(1, len(bits), -1, bits.shape[-1]).contiguous())
    dist, dist_eff = (jumps[0, 1:].reshape(len(bits) - 1, *bits.shape[1:-1]) for jumps in measure(history, chosen))
    return dist.long(), dist_eff.long()


def measure(
    history: Tensor, engine: Engine, effective: bool = True, between_calls: Callable[[], None] = lambda: None
) -> tuple[Tensor, Tensor]:
    """Dist and Dist_eff as int32 [swarms, rounds, particles], 0 at the start. Dist_eff stays 0 unless `effective`."""
    dist, dist_eff = large_zeros((2, *history.shape[:3]), "int32", history.device).unbind()
    swarms, rounds, particles, words = history.shape
    work_per_round = particles * words * (rounds // 4 + 1 if effective else 1)
    group = min(swarms, max(1, engine.work_per_call // (work_per_round * rounds))) if history.is_cpu else swarms
    stride = max(128 if history.is_cpu else 16, engine.work_per_call // (group * work_per_round))
    for parts in zip(history.split(group), dist.split(group), dist_eff.split(group), strict=True):
        for first in range(1, rounds, stride):
            engine.jumps(parts[0], range(first, min(first + stride, rounds)), parts[1], parts[2], effective)
            if history.is_cuda and first + stride < rounds:
                torch.cuda.synchronize(history.device)  # or Ctrl-C would have to wait for all that is queued
            between_calls()
    return dist, dist_eff
