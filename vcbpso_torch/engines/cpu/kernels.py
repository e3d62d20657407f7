"""What Python calls: loops over a slice of teams or swarms. Each variant is compiled when it is first needed."""

from functools import cache
from typing import Any

import numpy as np

from ...state import Tensors, Trace
from . import bests, knapsack_steps
from .compiler import kernel
from .knapsack_steps import ItemArrays
from .lanes import WIDTH, count_from, count_ones, minimum, smallest, total, where, zeros_for
from .memory import load
from .move import MoveScratch, move, team_members


@cache
def move_kernel(transfer: str) -> Any:
    def moves(t: Tensors, start: int, stop: int, w: np.ndarray, round_: int, stride: int, room: MoveScratch) -> None:
        for team in range(start, stop):
            move(transfer, t, team, w, round_, stride, room)

    return kernel(moves, transfer)


@cache
def update_kernel() -> Any:
    def update(t: Tensors, start: int, stop: int, scores: np.ndarray, violations: np.ndarray, round_: int) -> None:
        for swarm in range(start, stop):
            bests.update_bests(t, swarm, scores[swarm], violations[swarm], round_)

    return kernel(update)


@cache
def knapsack_kernel(transfer: str, repair: bool, dtype: str, single: bool) -> Any:
    def play(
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
        profits, excesses, move_room, slack, room = scratch
        # A team plays all its rounds before the next starts, so it stays in cache.
        for team in range(start, stop):
            run, first, last = team_members(t, team, move_room)
            for round_ in range(first_round, first_round + len(inertia)):
                if round_ > 0:
                    move(transfer, t, team, inertia[round_ - first_round], round_, stride, move_room)
                for config in range(first, last):
                    swarm = config * len(t.keys) + run
                    if repair:
                        knapsack_steps.repair(t.position, swarm, items, slack, room)
                    knapsack_steps.score(t.position, swarm, items, profits, excesses)
                    bests.update_bests(t, swarm, profits, excesses, round_)
                    bests.record(t, swarm, round_, trace)

    return kernel(play, transfer, repair, dtype, single)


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
