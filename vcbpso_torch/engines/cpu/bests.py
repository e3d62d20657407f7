"""Updating and recording one swarm's bests, as `torch_engine` defines it."""

import numpy as np

from ..._support.jit.compiling import inline
from .simd import WIDTH, Lanes, mask_bits, maximum, trailing_zeros, where
from .simd_memory import NARROW, blocks_in, copy_bits, load_bits, load_narrow
from .state_struct import Plan


@inline
def outcomes(plan: Plan, row: int) -> tuple[Lanes, Lanes]:
    """The scores and violations of a few particles."""
    score = load_narrow(plan.values, row) * plan.sign
    violation = load_narrow(plan.violations, row)
    valid = (score == score) & (violation < np.inf)
    return where(valid, score, -np.inf), where(valid, maximum(violation, 0.0), np.inf)


@inline
def update_bests(plan: Plan, swarm: int, accept_ties: bool, round_: int) -> None:
    n_bits = plan.n_bits
    first = swarm * plan.particles
    leader = np.int64(-1)
    top = plan.best_score[swarm]
    least = plan.best_violation[swarm]
    better = equal = False
    for row in range(first, first + plan.particles, NARROW):
        live = (1 << min(first + plan.particles - row, NARROW)) - 1  # a bit for each lane that holds a particle
        scores, violations = outcomes(plan, row)
        old_scores = load_narrow(plan.personal_score, row)
        old_violations = load_narrow(plan.personal_violation, row)
        ahead = scores >= old_scores if accept_ties else scores > old_scores
        equal |= (live & mask_bits((violations == least) & (scores == top))) != 0
        # Whatever replaces the swarm's best also replaces its own, so the leader is among these few.
        replaced = live & mask_bits((violations < old_violations) | ((violations == old_violations) & ahead))
        while replaced:
            place = trailing_zeros(replaced)
            replaced &= replaced - 1  # clears that bit
            score = scores[place]
            violation = violations[place]
            copy_bits(plan.personal_bits, (row + place) * n_bits, plan.position, (row + place) * n_bits, n_bits)
            plan.personal_score[row + place] = score
            plan.personal_violation[row + place] = violation
            if violation < least or (violation == least and score > top):
                leader = row + place
                top = score
                least = violation
                better = True
            elif leader < 0 and violation == least and score == top and accept_ties:
                leader = row + place

    if leader >= 0:
        copy_bits(plan.best_bits, swarm * n_bits, plan.position, leader * n_bits, n_bits)
    if better:
        plan.best_score[swarm] = top
        plan.best_violation[swarm] = least
        plan.first_best_round[swarm] = plan.converged_since[swarm] = round_
    elif equal != (plan.converged_since[swarm] >= 0):  # written only on a change: other threads share the cache line
        plan.converged_since[swarm] = round_ if equal else -1


@inline
def record(plan: Plan, swarm: int, round_: int) -> None:
    particles = plan.particles
    n_bits = plan.n_bits
    if plan.curve_rounds:
        best = plan.best_score[swarm] if plan.best_violation[swarm] == 0 else np.nan
        point = round_ if round_ < plan.curve_rounds else round_ % plan.curve_rounds  # spares most a division
        plan.curve[swarm * plan.curve_rounds + point] = best
    if plan.history_rounds:
        # The history's 64-bit words are written a block of lanes, or a quarter, at a time.
        quarters = 4 * ((n_bits + 63) >> 6)
        last_block = blocks_in(n_bits) - 1
        last_mask = np.uint16((1 << (n_bits - last_block * WIDTH)) - 1)
        for particle in range(particles):
            at = (swarm * particles + particle) * n_bits
            to = ((swarm * plan.history_rounds + round_) * particles + particle) * quarters
            for block in range(last_block):
                plan.history[to + block] = mask_bits(load_bits(plan.position, at + block * WIDTH))
            plan.history[to + last_block] = mask_bits(load_bits(plan.position, at + last_block * WIDTH)) & last_mask
