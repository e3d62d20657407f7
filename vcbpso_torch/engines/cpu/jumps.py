"""Dist and Dist_eff of one particle.

Its distinct positions are kept in blocks. A block that was d away stays at least d - s away until the particle has
jumped s bits in all (the triangle inequality), so most old blocks are skipped and the result is still exact.
"""

from typing import NamedTuple

import numpy as np

from ..._support.compiling import inline, step
from .lanes import WIDTH, count_from, count_ones, minimum, smallest, to_words, zeros_for
from .memory import load, store

BLOCK = 4 * WIDTH


class WalkScratch(NamedTuple):
    visited: np.ndarray  # int64 [blocks, words, BLOCK]
    horizons: np.ndarray  # int64 [blocks]: a block's last known distance plus the path length at that time


@step
def walk(
    history: np.ndarray,
    walker: int,
    rounds: tuple[int, int],
    dist: np.ndarray,
    dist_eff: np.ndarray,
    effective: bool,
    scratch: WalkScratch,
) -> None:
    _, _, particles, words = history.shape
    swarm, particle = walker // particles, walker % particles
    known = path = 0
    for k in range(0 if effective else rounds[0], rounds[1]):
        position = history[swarm, k, particle]
        if k >= rounds[0]:
            jump = 0
            for word in range(words):
                jump += count_ones(position[word] ^ history[swarm, k - 1, particle, word])
            dist[swarm, k, particle] = jump  # (11)
            path += jump
            if effective and jump:
                dist_eff[swarm, k, particle] = nearest(position, known, jump, path, scratch)  # (12)
        if effective and (k == 0 or dist_eff[swarm, k, particle] > 0):
            remember(position, known, scratch)
            known += 1


@inline
def nearest(position: np.ndarray, known: int, least: int, path: int, scratch: WalkScratch) -> int:
    """The distance to the nearest known position, given that one is `least` away. The newest are the likeliest."""
    for block in range((known - 1) // BLOCK, -1, -1):
        if scratch.horizons[block] - path < least:
            distance = block_distance(position, scratch.visited, block)
            scratch.horizons[block] = distance + path
            least = min(least, distance)
            if least == 0:
                break
    return least


@inline
def block_distance(position: np.ndarray, visited: np.ndarray, block: int) -> int:
    least = count_from(0) | 0x7FFFFFFF
    for slot in range(0, BLOCK, WIDTH):
        apart = zeros_for(visited)
        for word in range(len(position)):
            apart += count_ones(load(visited, (block * len(position) + word) * BLOCK + slot, WIDTH) ^ position[word])
        least = minimum(least, to_words(apart))
    return np.int64(smallest(least))  # type: ignore[return-value]


@inline
def remember(position: np.ndarray, known: int, scratch: WalkScratch) -> None:
    """A block starts full of copies of its first position, so that no lane needs a mask."""
    block, slot = known // BLOCK, known % BLOCK
    for word in range(len(position)):
        if slot == 0:
            for at in range((block * len(position) + word) * BLOCK, (block * len(position) + word + 1) * BLOCK, WIDTH):
                store(scratch.visited, at, WIDTH, zeros_for(position) + position[word])
        scratch.visited[block, word, slot] = position[word]
    scratch.horizons[block] = 0
