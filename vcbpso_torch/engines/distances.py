"""Dist and Dist_eff (equations 11 and 12) from a bit-packed history."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from .._support.checks import as_bits
from .._support.devices import large_zeros, resolve_device, wait_for
from ..core.packing import pack
from . import Engine, choose_engine
from .pool import Pool
from .pooling import PoolingEngine

_FEWEST_CPU_ROUNDS = 128  # in a call: those of one block of lanes
_FEWEST_GPU_ROUNDS = 16  # those of one program


def jump_distances(positions: Any, *, engine: str = "auto") -> tuple[Tensor, Tensor]:
    """Measure Dist and Dist_eff of any optimiser's positions. The time is quadratic in the steps.

    Args:
        positions: zeros and ones, [steps, ..., n_bits]. The axes between stand for particles, runs and the like.
        engine: "auto", "torch", "numba" or "triton".

    Returns:
        Dist, the Hamming distance of each step; and Dist_eff, the distance to the nearest of the same particle's
            earlier positions, the start included. Each is int64 [steps - 1, ...].

    Examples:
        >>> dist, dist_eff = vc.jump_distances([[0, 0, 0], [1, 1, 0], [0, 0, 0]])
        >>> dist.tolist(), dist_eff.tolist()
        ([2, 2], [2, 0])
    """
    bits = as_bits("positions", positions)
    if bits.ndim < 2 or bits.numel() == 0:
        raise ValueError(f"positions must have shape [steps, ..., n_bits] and not be empty, got {list(bits.shape)}")
    chosen = choose_engine(engine, resolve_device(bits.device))
    steps, *particle_shape, n_bits = bits.shape
    history = pack(bits.reshape(1, steps, -1, n_bits).contiguous())  # as one swarm
    dist, dist_eff = measure_jumps(history, chosen)
    shape = (steps - 1, *particle_shape)
    return dist[0, 1:].reshape(shape).long(), dist_eff[0, 1:].reshape(shape).long()


def measure_jumps(
    history: Tensor, engine: Engine, effective: bool = True, between_calls: Callable[[], None] = lambda: None
) -> tuple[Tensor, Tensor]:
    """Dist and Dist_eff as int32 [swarms, rounds, particles], 0 at the start. Dist_eff stays 0 unless `effective`."""
    dist, dist_eff = large_zeros((2, *history.shape[:3]), "int32", history.device).unbind()
    swarms, rounds, particles, words = history.shape
    work_per_round = particles * words * _comparisons(rounds, effective)
    # A call takes some swarms and some of their rounds. The CPU takes whole swarms if it can, and a GPU all swarms.
    if history.is_cpu:
        group = min(swarms, max(1, engine.work_per_call // (work_per_round * rounds)))
        fewest_rounds = _FEWEST_CPU_ROUNDS
    else:
        group = swarms
        fewest_rounds = _FEWEST_GPU_ROUNDS
    stride = max(fewest_rounds, engine.work_per_call // (group * work_per_round))
    groups = zip(history.split(group), dist.split(group), dist_eff.split(group), strict=True)
    for own_history, own_dist, own_dist_eff in groups:
        for first in range(1, rounds, stride):
            span = range(first, min(first + stride, rounds))
            engine.jumps(own_history, span, own_dist, own_dist_eff, effective)
            if first + stride < rounds:
                wait_for(history.device)
            between_calls()
    return dist, dist_eff


def measure_pool_jumps(
    pool: Pool, engine: PoolingEngine, effective: bool, between_calls: Callable[[], None]
) -> tuple[Tensor, Tensor]:
    """As `measure_jumps`, flat, for one member after another."""
    dist, dist_eff = large_zeros((2, pool.extent.jumps), "int32", pool.device).unbind()
    work_per_round = sum(
        member.swarms * member.particles * member.words * _comparisons(member.history_rounds, effective)
        for member in pool.members
    )
    stride = max(_FEWEST_GPU_ROUNDS, engine.comparisons_per_call // work_per_round)
    for first in range(1, pool.rounds, stride):
        engine.pool_jumps(pool, range(first, min(first + stride, pool.rounds)), dist, dist_eff, effective)
        if first + stride < pool.rounds:
            wait_for(pool.device)
        between_calls()
    return dist, dist_eff


def _comparisons(rounds: int, effective: bool) -> int:
    """About how many earlier positions each is compared with."""
    return rounds // 4 + 1 if effective else 1
