"""Updating and recording one swarm's bests, as `torch_engine` defines it."""

import numpy as np

from ..._support.jit.compiling import inline
from .batch_struct import BatchStruct
from .simd import WIDTH, Lanes, mask_bits, maximum, trailing_zeros, where
from .simd_memory import NARROW, blocks_in, copy_bits, load_bits, load_narrow


@inline
def outcomes(batch: BatchStruct, row: int) -> tuple[Lanes, Lanes]:
    """The scores and violations of a few particles."""
    score = load_narrow(batch.values, row) * batch.sign
    violation = load_narrow(batch.violations, row)
    valid = (score == score) & (violation < np.inf)
    return where(valid, score, -np.inf), where(valid, maximum(violation, 0.0), np.inf)


@inline
def update_bests(batch: BatchStruct, swarm: int, accept_ties: bool, round_: int) -> None:
    n_bits = batch.n_bits
    first = swarm * batch.particles
    leader = np.int64(-1)
    top = batch.best_score[swarm]
    least = batch.best_violation[swarm]
    better = equal = False
    for row in range(first, first + batch.particles, NARROW):
        live = (1 << min(first + batch.particles - row, NARROW)) - 1  # a bit for each lane that holds a particle
        scores, violations = outcomes(batch, row)
        old_scores = load_narrow(batch.personal_score, row)
        old_violations = load_narrow(batch.personal_violation, row)
        ahead = scores >= old_scores if accept_ties else scores > old_scores
        equal |= (live & mask_bits((violations == least) & (scores == top))) != 0
        # Whatever replaces the global best also replaces a personal best, so the leader is among these few.
        replaced = live & mask_bits((violations < old_violations) | ((violations == old_violations) & ahead))
        while replaced:
            place = trailing_zeros(replaced)
            replaced &= replaced - 1  # clears that bit
            score = scores[place]
            violation = violations[place]
            copy_bits(batch.personal_bits, (row + place) * n_bits, batch.position, (row + place) * n_bits, n_bits)
            batch.personal_score[row + place] = score
            batch.personal_violation[row + place] = violation
            if violation < least or (violation == least and score > top):
                leader = row + place
                top = score
                least = violation
                better = True
            elif leader < 0 and violation == least and score == top and accept_ties:
                leader = row + place

    if leader >= 0:
        copy_bits(batch.best_bits, swarm * n_bits, batch.position, leader * n_bits, n_bits)
    if better:
        batch.best_score[swarm] = top
        batch.best_violation[swarm] = least
        batch.first_best_round[swarm] = batch.converged_since[swarm] = round_
    elif equal != (batch.converged_since[swarm] >= 0):  # written only on a change: other threads share the cache line
        batch.converged_since[swarm] = round_ if equal else -1


@inline
def record(batch: BatchStruct, swarm: int, round_: int) -> None:
    particles = batch.particles
    n_bits = batch.n_bits
    if batch.curve_rounds:
        best = batch.best_score[swarm] if batch.best_violation[swarm] == 0 else np.nan
        point = round_ if round_ < batch.curve_rounds else round_ % batch.curve_rounds  # spares most a division
        batch.curve[swarm * batch.curve_rounds + point] = best
    if batch.history_rounds:
        # The history's 64-bit words are written a block of lanes, or a quarter, at a time.
        quarters = 4 * ((n_bits + 63) >> 6)
        last_block = blocks_in(n_bits) - 1
        last_mask = np.uint16((1 << (n_bits - last_block * WIDTH)) - 1)
        for particle in range(particles):
            at = (swarm * particles + particle) * n_bits
            to = ((swarm * batch.history_rounds + round_) * particles + particle) * quarters
            for block in range(last_block):
                batch.history[to + block] = mask_bits(load_bits(batch.position, at + block * WIDTH))
            batch.history[to + last_block] = mask_bits(load_bits(batch.position, at + last_block * WIDTH)) & last_mask
