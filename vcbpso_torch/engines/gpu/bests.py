"""Updating and recording the bests, as `torch_engine` defines it."""

import math

import triton
import triton.language as tl

from .memory import offsets, read

INFINITY = tl.constexpr(math.inf)
LOWEST, HIGHEST = tl.constexpr(-(2**63)), tl.constexpr(2**63 - 1)
NAN_BITS = tl.constexpr(0x7FF8 << 48)


@triton.jit
def compare(score: tl.tensor, violation: tl.tensor, old_score: tl.tensor, old_violation: tl.tensor) -> tuple:
    """Where the new is better, and where it is equal."""
    level = violation == old_violation
    return (violation < old_violation) | (level & (score > old_score)), level & (score == old_score)


@triton.jit
def find_guide(
    scores: tl.tensor,
    violations: tl.tensor,
    neighbours: tl.tensor,
    particle: tl.tensor,
    live: tl.tensor,
    NEIGHBOURS: tl.constexpr,
) -> tl.tensor:
    """Of each particle and its neighbours, the first with the best personal best."""
    guide, top, least = particle, tl.load(scores + particle, live, 0.0), tl.load(violations + particle, live, 0.0)
    for k in tl.static_range(NEIGHBOURS):
        other = tl.load(neighbours + particle * NEIGHBOURS + k, live, 0)
        score, violation = tl.load(scores + other, live, 0.0), tl.load(violations + other, live, 0.0)
        better = compare(score, violation, top, least)[0]
        guide, top, least = (
            tl.where(better, other, guide),
            tl.where(better, score, top),
            tl.where(better, violation, least),
        )
    return guide


@triton.jit
def ordered(bits: tl.tensor) -> tl.tensor:
    """Maps a float64's bits to an integer of the same order, and back. Most cards are far faster on integers."""
    return tl.where(bits < 0, -bits + LOWEST, bits)


@triton.jit
def update_personal(
    score: tl.tensor,
    violation: tl.tensor,
    personal_score: tl.tensor,
    personal_violation: tl.tensor,
    outcome: tl.tensor,
    live: tl.tensor,
    accept_ties: tl.tensor,
) -> tl.tensor:
    """Returns whose best is replaced. Each particle's `outcome` gets two integers for `find_leader`."""
    valid = (score == score) & (violation < INFINITY)
    score, violation = tl.where(valid, score, -INFINITY), tl.where(valid, violation, INFINITY)
    better, equal = compare(
        score, violation, tl.load(personal_score, live, 0.0), tl.load(personal_violation, live, 0.0)
    )
    replaced = live & (better | (equal & accept_ties))
    tl.debug_barrier()
    tl.store(personal_score, score, replaced)
    tl.store(personal_violation, violation, replaced)
    tl.store(outcome, ordered(score.to(tl.int64, bitcast=True)), live)
    tl.store(outcome + 1, ordered(violation.to(tl.int64, bitcast=True)), live)
    tl.debug_barrier()
    return replaced


@triton.jit
def find_leader(outcomes: tl.tensor, live: tl.tensor, particles: tl.tensor, WIDTH: tl.constexpr) -> tuple:
    """The first of the best particles, its score and its violation. `outcomes` points to each swarm's first."""
    leaders = tl.full([outcomes.shape[0], WIDTH], 0, tl.int32)
    tops, leasts = tl.full(leaders.shape, 0, tl.int64), tl.full(leaders.shape, HIGHEST, tl.int64)
    for first in range(0, particles, WIDTH):
        particle = first + tl.arange(0, WIDTH)[None, :]
        at, inside = outcomes + 2 * particle.to(tl.int64), live & (particle < particles)
        score, violation = tl.load(at, inside, 0), tl.load(at + 1, inside, HIGHEST)
        leads = (violation < leasts) | ((violation == leasts) & (score > tops))
        leaders, tops, leasts = (
            tl.where(leads, particle, leaders),
            tl.where(leads, score, tops),
            tl.minimum(violation, leasts),
        )
    least = tl.min(leasts, 1, keep_dims=True)
    top = tl.max(tl.where(leasts == least, tops, LOWEST), 1, keep_dims=True)
    leader = tl.min(tl.where((leasts == least) & (tops == top), leaders, particles), 1, keep_dims=True)
    return leader, ordered(top).to(tl.float64, bitcast=True), least.to(tl.float64, bitcast=True)


@triton.jit
def update_best(
    top: tl.tensor,
    least: tl.tensor,
    best_score: tl.tensor,
    best_violation: tl.tensor,
    first_best_round: tl.tensor,
    converged_since: tl.tensor,
    curve: tl.tensor,
    curve_rounds: tl.tensor,
    live: tl.tensor,
    heads: tl.tensor,
    accept_ties: tl.tensor,
    round_: tl.tensor,
) -> tl.tensor:
    """Returns whose swarm has a new best. One of `heads` writes for each swarm."""
    score, violation = tl.load(best_score, live, 0.0), tl.load(best_violation, live, 0.0)
    better, equal = compare(top, least, score, violation)
    since = tl.load(converged_since, live, 0)
    score, violation = tl.where(better, top, score), tl.where(better, least, violation)
    tl.debug_barrier()
    tl.store(best_score, score, heads)
    tl.store(best_violation, violation, heads)
    tl.store(first_best_round, round_, heads & better)
    tl.store(converged_since, tl.where(better | equal, tl.where(better | (since < 0), round_, since), -1), heads)
    missing = tl.full(score.shape, NAN_BITS, tl.int64).to(tl.float64, bitcast=True)
    tl.store(
        curve + round_ % tl.maximum(curve_rounds, 1),
        tl.where(violation == 0, score, missing),
        tl.where(heads, curve_rounds, 0) > 0,
    )
    tl.debug_barrier()
    return live & (better | (equal & accept_ties))


@triton.jit
def record_position(
    words: tl.tensor, bits: tl.tensor, live: tl.tensor, n_bits: tl.tensor, STRIDE: tl.constexpr, BITS: tl.constexpr
) -> None:
    """Pack each particle into its `words` of the history. BITS is at most 64."""
    for first in range(0, n_bits, 64):
        packed = tl.full([bits.shape[0], BITS], 0, tl.int64)
        for start in range(first, tl.minimum(first + 64, n_bits), BITS):
            bit = start + tl.arange(0, BITS)[None, :]
            packed |= read(bits + offsets(start, STRIDE, BITS), live & (bit < n_bits), STRIDE).to(tl.int64) << (
                bit & 63
            ).to(tl.int64)
        tl.store(words + first // 64, tl.sum(packed, 1, keep_dims=True), live)
    tl.debug_barrier()
