"""Knapsack scores and best updates, as `items` and `torch_engine` define them."""

import math

import triton
import triton.language as tl

from ... import state

ACCEPT_TIES, SETTING_COLUMNS = tl.constexpr(state.ACCEPT_TIES), tl.constexpr(state.SETTING_COLUMNS)
INFINITY = tl.constexpr(math.inf)


@triton.jit
def chosen_sums(
    bits: tl.tensor, live: tl.tensor, numbers: tl.tensor, weights: tl.tensor, n_bits: tl.tensor, BITS: tl.constexpr
) -> tuple:
    """Each row's totals of two rows of integers."""
    first = tl.zeros([bits.shape[0], BITS], numbers.dtype.element_ty)
    second = tl.zeros([bits.shape[0], BITS], numbers.dtype.element_ty)
    for start in range(0, n_bits, BITS):
        item = start + tl.arange(0, BITS)[None, :]
        chosen = tl.load(bits[:, None] + item, live[:, None] & (item < n_bits), 0) != 0
        first += tl.where(chosen, tl.load(numbers + item, item < n_bits, 0), 0)
        second += tl.where(chosen, tl.load(weights + item, item < n_bits, 0), 0)
    return tl.sum(first, 1), tl.sum(second, 1)


@triton.jit
def excess(weight: tl.tensor, capacities: tl.tensor, scales: tl.tensor, k: tl.tensor) -> tl.tensor:
    return tl.maximum(weight - tl.load(capacities + k), 0).to(tl.float64) / tl.load(scales + k + 1)


@triton.jit(do_not_specialize=["rows", "n_bits", "constraints"])
def score_knapsack(
    position: tl.tensor,
    numbers: tl.tensor,
    capacities: tl.tensor,
    scales: tl.tensor,
    profits: tl.tensor,
    excesses: tl.tensor,
    rows: tl.tensor,
    n_bits: tl.tensor,
    constraints: tl.tensor,
    ROWS: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    row = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    live, bits = row < rows, position + row * n_bits
    profit, weight = chosen_sums(bits, live, numbers, numbers + n_bits, n_bits, BITS)
    over = excess(weight, capacities, scales, 0)
    for k in range(1, constraints):
        further = chosen_sums(bits, live, numbers, numbers + n_bits.to(tl.int64) * (k + 1), n_bits, BITS)[1]
        over += excess(further, capacities, scales, k)
    tl.store(profits + row, profit.to(tl.float64) / tl.load(scales), live)
    tl.store(excesses + row, over, live)


@triton.jit
def compare(score: tl.tensor, violation: tl.tensor, old_score: tl.tensor, old_violation: tl.tensor) -> tuple:
    """Where the new is better, and where it is equal."""
    level = violation == old_violation
    return (violation < old_violation) | (level & (score > old_score)), level & (score == old_score)


@triton.jit(do_not_specialize=["scores", "violations", "runs", "particles", "n_bits", "round_"])
def update_bests(
    position: tl.tensor,
    personal_bits: tl.tensor,
    personal_score: tl.tensor,
    personal_violation: tl.tensor,
    best_bits: tl.tensor,
    best_score: tl.tensor,
    best_violation: tl.tensor,
    first_best_round: tl.tensor,
    converged_since: tl.tensor,
    settings: tl.tensor,
    scores: tl.tensor,
    violations: tl.tensor,
    runs: tl.tensor,
    particles: tl.tensor,
    n_bits: tl.tensor,
    round_: tl.tensor,
    ROWS: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    """A program owns one swarm. Its threads all read an old best before any of them replaces it."""
    swarm = tl.program_id(0).to(tl.int64)
    accept_ties = tl.load(settings + tl.program_id(0) // runs * SETTING_COLUMNS + ACCEPT_TIES)
    leader, top, least = swarm * particles, tl.full([], -INFINITY, tl.float64), tl.full([], INFINITY, tl.float64)
    for first in range(0, particles, ROWS):
        live, row = first + tl.arange(0, ROWS) < particles, swarm * particles + first + tl.arange(0, ROWS)
        score, violation = tl.load(scores + row, live, 0.0), tl.load(violations + row, live, 0.0)
        valid = live & (score == score) & (violation < INFINITY)
        score, violation = tl.where(valid, score, -INFINITY), tl.where(valid, violation, INFINITY)
        old_score, old_violation = (
            tl.load(personal_score + row, live, 0.0),
            tl.load(personal_violation + row, live, 0.0),
        )
        improves, ties = compare(score, violation, old_score, old_violation)
        replace = live & (improves | (tl.where(ties, accept_ties, 0.0) > 0))
        for start in range(0, n_bits, BITS):
            bit = start + tl.arange(0, BITS)[None, :]
            at, copied = row[:, None] * n_bits + bit, replace[:, None] & (bit < n_bits)
            tl.store(personal_bits + at, tl.load(position + at, copied), copied)
        tl.debug_barrier()
        tl.store(personal_score + row, score, replace)
        tl.store(personal_violation + row, violation, replace)

        local_least = tl.min(violation)
        local_top = tl.max(tl.where(violation == local_least, score, -INFINITY))
        place = tl.min(tl.where((violation == local_least) & (score == local_top), tl.arange(0, ROWS), ROWS))
        leads = compare(local_top, local_least, top, least)[0]
        leader = tl.where(leads, swarm * particles + first + place, leader)
        top, least = tl.where(leads, local_top, top), tl.where(leads, local_least, least)

    better, equal = compare(top, least, tl.load(best_score + swarm), tl.load(best_violation + swarm))
    since = tl.load(converged_since + swarm)
    for offset in range(0, tl.where(better | (equal & (accept_ties > 0)), n_bits, 0), BITS):
        item = offset + tl.arange(0, BITS)
        inside = item < n_bits
        tl.store(best_bits + swarm * n_bits + item, tl.load(position + leader * n_bits + item, inside), inside)
    tl.debug_barrier()
    tl.store(best_score + swarm, top, better)
    tl.store(best_violation + swarm, least, better)
    tl.store(first_best_round + swarm, round_, better)
    tl.store(converged_since + swarm, tl.where(better | equal, tl.where(better | (since < 0), round_, since), -1))
