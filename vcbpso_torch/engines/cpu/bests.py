"""Updating and recording one swarm's bests, as `torch_engine` defines it."""

import numpy as np

from ..._support.compiling import inline
from ...core.state import ACCEPT_TIES, Tensors, Trace
from .lanes import WIDTH, mask_bits
from .memory import copy_bits, load


@inline
def is_better(score: float, violation: float, old_score: float, old_violation: float) -> bool:
    return (violation < old_violation) | ((violation == old_violation) & (score > old_score))


@inline
def update_bests(t: Tensors, swarm: int, scores: np.ndarray, violations: np.ndarray, round_: int) -> None:
    _, particles, n_bits = t.position.shape
    accept_ties = t.settings[swarm // len(t.keys), ACCEPT_TIES] > 0
    leader, top, least = 0, -np.inf, np.inf
    for particle in range(particles):
        score, violation = scores[particle], violations[particle]
        if score != score or not violation < np.inf:
            score, violation = -np.inf, np.inf
        old_score, old_violation = t.personal_score[swarm, particle], t.personal_violation[swarm, particle]
        equal = (score == old_score) & (violation == old_violation)
        if is_better(score, violation, old_score, old_violation) | (accept_ties & equal):
            at = (swarm * particles + particle) * n_bits
            copy_bits(t.personal_bits, at, t.position, at, n_bits)
            t.personal_score[swarm, particle], t.personal_violation[swarm, particle] = score, violation
        if is_better(score, violation, top, least):
            leader, top, least = particle, score, violation

    better = is_better(top, least, t.best_score[swarm], t.best_violation[swarm])
    equal = (top == t.best_score[swarm]) & (least == t.best_violation[swarm])
    if better or (accept_ties and equal):
        copy_bits(t.best_bits, swarm * n_bits, t.position, (swarm * particles + leader) * n_bits, n_bits)
    if better:
        t.best_score[swarm], t.best_violation[swarm] = top, least
        t.first_best_round[swarm] = t.converged_since[swarm] = round_
    elif equal != (t.converged_since[swarm] >= 0):  # written only on a change: other threads share the cache line
        t.converged_since[swarm] = round_ if equal else -1


@inline
def record(t: Tensors, swarm: int, round_: int, trace: Trace) -> None:
    """`trace.history` is viewed as uint16."""
    _, particles, n_bits = t.position.shape
    if trace.best.shape[1]:
        trace.best[swarm, round_] = t.best_score[swarm] if t.best_violation[swarm] == 0 else np.nan
    if trace.history.shape[1]:
        for particle in range(particles):
            at = (swarm * particles + particle) * n_bits
            for bit in range(0, n_bits, WIDTH):
                trace.history[swarm, round_, particle, bit >> 4] = mask_bits(load(t.position, at + bit, n_bits - bit))
