"""What Python calls: loops over a slice of swarms. Each variant is compiled when it is first needed."""

from functools import cache
from typing import Any

import numpy as np

from ...state import Tensors, Trace
from . import knapsack_steps, steps
from .compiler import kernel
from .knapsack_steps import ItemArrays
from .lanes import WIDTH, count_from, count_ones, load, minimum, smallest, total, where, zeros_for


@cache
def move_kernel(transfer: str) -> Any:
    def move(t: Tensors, start: int, stop: int, w: np.ndarray, round_: int, stride: int, guide: np.ndarray) -> None:
        for swarm in range(start, stop):
            steps.move(transfer, t, swarm, w[swarm // len(t.keys)], round_, stride, guide)

    return kernel(move, transfer)


@cache
def update_kernel() -> Any:
    def update(t: Tensors, start: int, stop: int, scores: np.ndarray, violations: np.ndarray, round_: int) -> None:
        for swarm in range(start, stop):
            steps.update_bests(t, swarm, scores, violations, round_)

    return kernel(update)


@cache
def knapsack_kernel(transfer: str, repair: bool, dtype: str) -> Any:
    def run(
        t: Tensors,
        start: int,
        stop: int,
        items: ItemArrays,
        inertia: np.ndarray,
        first_round: int,
        stride: int,
        trace: Trace,
        scratch: tuple[np.ndarray, ...],
    ) -> None:
        profits, excesses, guide, slack, room = scratch
        # A swarm plays all its rounds before the next starts, so it stays in the first-level cache.
        for swarm in range(start, stop):
            config = swarm // len(t.keys)
            for offset in range(len(inertia)):
                round_ = first_round + offset
                if round_ > 0:
                    steps.move(transfer, t, swarm, inertia[offset, config], round_, stride, guide)
                if repair:
                    knapsack_steps.repair(t.position, swarm, items, slack, room)
                knapsack_steps.score(t.position, swarm, items, profits, excesses)
                steps.update_bests(t, swarm, profits, excesses, round_)
                steps.record(t, swarm, round_, trace)

    return kernel(run, transfer, repair, dtype)


@cache
def jumps_kernel() -> Any:
    def jumps(
        history: np.ndarray,
        start: int,
        stop: int,
        rounds: tuple[int, int],
        dist: np.ndarray,
        dist_eff: np.ndarray,
        effective: bool,
        visited: np.ndarray,
    ) -> None:
        """`visited` is scratch [words, rounds + WIDTH] for one particle's distinct positions."""
        _, _, particles, words = history.shape
        for walker in range(start, stop):
            swarm, particle = walker // particles, walker % particles
            known = 0
            for k in range(rounds[1]):
                if k >= rounds[0]:
                    moved = zeros_for(history)
                    at = ((swarm * history.shape[1] + k) * particles + particle) * words
                    for word in range(0, words, WIDTH):
                        before = load(history, at - particles * words + word, words - word)
                        moved = moved + count_ones(load(history, at + word, words - word) ^ before)
                    jump = dist[swarm, k, particle] = total(moved)  # (11)
                    if jump == 0 or not effective:
                        continue
                    nearest = zeros_for(history) + jump
                    for earlier in range(0, known, WIDTH):
                        apart = zeros_for(history)
                        for word in range(words):
                            others = load(visited, word * visited.shape[1] + earlier, WIDTH)
                            apart = apart + count_ones(others ^ history[swarm, k, particle, word])
                        nearest = minimum(nearest, where(count_from(earlier) < known, apart, jump))
                    dist_eff[swarm, k, particle] = smallest(nearest)  # (12)
                if k == 0 or dist_eff[swarm, k, particle] > 0:
                    for word in range(words):
                        visited[word, known] = history[swarm, k, particle, word]
                    known += 1

    return kernel(jumps)
