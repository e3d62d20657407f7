"""What Python calls: loops over a slice of teams or swarms. Each variant is compiled when it is first needed."""

from functools import cache
from typing import Any

import numpy as np

from ..._support.compiling import kernel
from ...core.state import Tensors, Trace
from . import bests, knapsack_steps
from .formulas import Rule
from .jumps import WalkScratch, walk
from .knapsack_steps import ItemArrays
from .move import MoveScratch, move, team_members


@cache
def move_kernel() -> Any:
    def moves(
        t: Tensors, start: int, stop: int, rule: Rule, w: np.ndarray, round_: int, stride: int, room: MoveScratch
    ) -> None:
        for team in range(start, stop):
            move(rule, t, team, w, round_, stride, room)

    return kernel(moves)


@cache
def update_kernel() -> Any:
    def update(t: Tensors, start: int, stop: int, scores: np.ndarray, violations: np.ndarray, round_: int) -> None:
        for swarm in range(start, stop):
            bests.update_bests(t, swarm, scores[swarm], violations[swarm], round_)

    return kernel(update)


@cache
def knapsack_kernel(repair: bool, dtype: str, single: bool) -> Any:
    def play(
        t: Tensors,
        start: int,
        stop: int,
        rule: Rule,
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
                    move(rule, t, team, inertia[round_ - first_round], round_, stride, move_room)
                for config in range(first, last):
                    swarm = config * len(t.keys) + run
                    if repair:
                        knapsack_steps.repair_and_score(t.position, swarm, items, profits, slack, room)
                    else:
                        knapsack_steps.score(t.position, swarm, items, profits, excesses)
                    bests.update_bests(t, swarm, profits, excesses, round_)
                    bests.record(t, swarm, round_, trace)

    return kernel(play, repair, dtype, single)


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
        scratch: WalkScratch,
    ) -> None:
        for walker in range(start, stop):
            walk(history, walker, rounds, dist, dist_eff, effective, scratch)

    return kernel(jumps)
