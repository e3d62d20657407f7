"""Updating and recording the bests, as `torch_engine` defines it."""

import math

import triton
import triton.language as tl

from .. import state
from . import fields
from .fields import particle_place, read_place, read_size
from .rows import offsets, read

ACCEPT_TIES = tl.constexpr(state.ACCEPT_TIES)
INFINITY = tl.constexpr(math.inf)
LOWEST = tl.constexpr(-(2**63))
HIGHEST = tl.constexpr(2**63 - 1)
NAN_BITS = tl.constexpr(0x7FF8 << 48)


@triton.jit
def compare(score: tl.tensor, violation: tl.tensor, old_score: tl.tensor, old_violation: tl.tensor) -> tuple:
    """Where the new is better, and where it is equal."""
    level = violation == old_violation
    return (violation < old_violation) | (level & (score > old_score)), level & (score == old_score)


@triton.jit
def accepts_ties(settings: tl.tensor) -> tl.tensor:
    return tl.load(settings + ACCEPT_TIES) > 0


@triton.jit
def find_nbest(
    entry: tl.tensor,
    personal_score: tl.tensor,
    personal_violation: tl.tensor,
    neighbours: tl.tensor,
    swarm: tl.tensor,
    particle: tl.tensor,
    live: tl.tensor,
) -> tl.tensor:
    """Of each particle and its neighbours, the first with the best personal best."""
    first = particle_place(entry, swarm, 0)
    n_neighbours = read_size(entry, fields.N_NEIGHBOURS)
    own_neighbours = neighbours + read_place(entry, fields.FIRST_NEIGHBOUR) + particle.to(tl.int64) * n_neighbours
    nbest = particle
    top = tl.load(personal_score + first + particle, live, 0.0)
    least = tl.load(personal_violation + first + particle, live, 0.0)
    for k in range(n_neighbours):
        other = tl.load(own_neighbours + k, live, 0)
        score = tl.load(personal_score + first + other, live, 0.0)
        violation = tl.load(personal_violation + first + other, live, 0.0)
        better, _ = compare(score, violation, top, least)
        nbest = tl.where(better, other, nbest)
        top = tl.where(better, score, top)
        least = tl.where(better, violation, least)
    return nbest


@triton.jit
def ordered(bits: tl.tensor) -> tl.tensor:
    """Maps a float64's bits to an integer of the same order, and back. Most GPUs are far faster on integers."""
    return tl.where(bits < 0, -bits + LOWEST, bits)


@triton.jit
def update_personal(
    entry: tl.tensor,
    score: tl.tensor,
    violation: tl.tensor,
    personal_score: tl.tensor,
    personal_violation: tl.tensor,
    outcomes: tl.tensor,
    swarm: tl.tensor,
    particle: tl.tensor,
    live: tl.tensor,
    accept_ties: tl.tensor,
) -> tl.tensor:
    """Returns whose best is replaced. Each particle leaves two integers in `outcomes` for `find_leader`."""
    row = particle_place(entry, swarm, particle)
    valid = (score == score) & (violation < INFINITY)
    score = tl.where(valid, score, -INFINITY)
    violation = tl.where(valid, violation, INFINITY)
    old_score = tl.load(personal_score + row, live, 0.0)
    old_violation = tl.load(personal_violation + row, live, 0.0)
    better, equal = compare(score, violation, old_score, old_violation)
    replaced = live & (better | (equal & accept_ties))
    tl.debug_barrier()
    tl.store(personal_score + row, score, replaced)
    tl.store(personal_violation + row, violation, replaced)
    tl.store(outcomes + 2 * row, ordered(score.to(tl.int64, bitcast=True)), live)
    tl.store(outcomes + 2 * row + 1, ordered(violation.to(tl.int64, bitcast=True)), live)
    tl.debug_barrier()
    return replaced


@triton.jit
def find_leader(entry: tl.tensor, outcomes: tl.tensor, swarm: tl.tensor, live: tl.tensor, WIDTH: tl.constexpr) -> tuple:
    """The first of each swarm's best particles, its score and its violation."""
    particles = read_size(entry, fields.PARTICLES)
    own_outcomes = outcomes + 2 * particle_place(entry, swarm, 0)
    leaders = tl.full([swarm.shape[0], WIDTH], 0, tl.int32)
    tops = tl.full(leaders.shape, 0, tl.int64)
    leasts = tl.full(leaders.shape, HIGHEST, tl.int64)
    for first in range(0, particles, WIDTH):
        particle = first + tl.arange(0, WIDTH)[None, :]
        at = own_outcomes + 2 * particle.to(tl.int64)
        inside = live & (particle < particles)
        score = tl.load(at, inside, 0)
        violation = tl.load(at + 1, inside, HIGHEST)
        leads = (violation < leasts) | ((violation == leasts) & (score > tops))
        leaders = tl.where(leads, particle, leaders)
        tops = tl.where(leads, score, tops)
        leasts = tl.minimum(violation, leasts)
    least = tl.min(leasts, 1, keep_dims=True)
    top = tl.max(tl.where(leasts == least, tops, LOWEST), 1, keep_dims=True)
    leader = tl.min(tl.where((leasts == least) & (tops == top), leaders, particles), 1, keep_dims=True)
    return leader, ordered(top).to(tl.float64, bitcast=True), least.to(tl.float64, bitcast=True)


@triton.jit
def update_best(
    entry: tl.tensor,
    top: tl.tensor,
    least: tl.tensor,
    best_score: tl.tensor,
    best_violation: tl.tensor,
    first_best_round: tl.tensor,
    converged_since: tl.tensor,
    curve: tl.tensor,
    swarm: tl.tensor,
    live: tl.tensor,
    heads: tl.tensor,
    accept_ties: tl.tensor,
    round_: tl.tensor,
) -> tl.tensor:
    """Returns whose swarm has a new best. One of `heads` writes for each swarm."""
    at = read_place(entry, fields.FIRST_SWARM) + swarm
    score = tl.load(best_score + at, live, 0.0)
    violation = tl.load(best_violation + at, live, 0.0)
    since = tl.load(converged_since + at, live, 0)
    better, equal = compare(top, least, score, violation)
    score = tl.where(better, top, score)
    violation = tl.where(better, least, violation)
    since = tl.where(better | equal, tl.where(better | (since < 0), round_, since), -1)
    tl.debug_barrier()
    tl.store(best_score + at, score, heads)
    tl.store(best_violation + at, violation, heads)
    tl.store(first_best_round + at, round_, heads & better)
    tl.store(converged_since + at, since, heads)
    curve_rounds = read_size(entry, fields.CURVE_ROUNDS)
    if curve_rounds > 0:
        own_curve = curve + read_place(entry, fields.FIRST_CURVE_POINT) + swarm.to(tl.int64) * curve_rounds
        missing = tl.full(score.shape, NAN_BITS, tl.int64).to(tl.float64, bitcast=True)
        tl.store(own_curve + round_ % curve_rounds, tl.where(violation == 0, score, missing), heads)
    tl.debug_barrier()
    return live & (better | (equal & accept_ties))


@triton.jit
def record_position(
    entry: tl.tensor,
    history: tl.tensor,
    bits: tl.tensor,
    live: tl.tensor,
    swarm: tl.tensor,
    particle: tl.tensor,
    round_: tl.tensor,
    STRIDE: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    """Pack each particle into its words of the history. BITS is at most 64."""
    n_bits = read_size(entry, fields.N_BITS)
    moment = swarm.to(tl.int64) * read_size(entry, fields.HISTORY_ROUNDS) + round_
    row = moment * read_size(entry, fields.PARTICLES) + particle
    words = history + read_place(entry, fields.FIRST_HISTORY_WORD) + row * tl.cdiv(n_bits, 64)
    for first in range(0, n_bits, 64):
        packed = tl.full([bits.shape[0], BITS], 0, tl.int64)
        for start in range(first, tl.minimum(first + 64, n_bits), BITS):
            bit = start + tl.arange(0, BITS)[None, :]
            x = read(bits + offsets(start, STRIDE, BITS), live & (bit < n_bits), STRIDE)
            packed |= x.to(tl.int64) << (bit & 63).to(tl.int64)
        tl.store(words + first // 64, tl.sum(packed, 1, keep_dims=True), live)
    tl.debug_barrier()
