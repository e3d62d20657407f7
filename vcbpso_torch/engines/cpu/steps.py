"""The steps of a round for one swarm, as `torch_engine` defines them. `t` holds the state's NumPy views."""

import numpy as np

from ... import rng
from ...state import ACCEPT_TIES, C1, C2, CLAMP, CORRECTED, KICK, MUTATION_RATE, SWAP, Tensors, Trace
from .compiler import inline, step
from .formulas import flip_rule, limited_speed, round_keys, scramble, unit, with_sign_of
from .lanes import WIDTH, Lanes, count_from, lane, load, mask_bits, store, to_float, where

Keys = tuple[int, int, int, int]


@inline
def copy_bits(target: np.ndarray, target_start: int, source: np.ndarray, source_start: int, count: int) -> None:
    for done in range(0, count, WIDTH):
        store(target, target_start + done, count - done, load(source, source_start + done, count - done))


@inline
def same_bits(left: np.ndarray, left_start: int, right: np.ndarray, right_start: int, count: int) -> bool:
    for done in range(0, count, WIDTH):
        if mask_bits(load(left, left_start + done, count - done) ^ load(right, right_start + done, count - done)):
            return False
    return True


@inline
def pull(strength: Lanes, target: Lanes, bits: Lanes) -> Lanes:
    """strength * (target - bits)"""
    return where(target ^ bits, where(target, strength, 0.0 - strength), 0.0)


@step
def move(transfer: str, t: Tensors, swarm: int, w: float, round_: int, stride: int, guide: np.ndarray) -> None:
    """One flat loop over particles × bits. `guide` is room for n_bits + WIDTH bits."""
    _, particles, n_bits = t.position.shape
    config, run = swarm // len(t.keys), swarm % len(t.keys)
    c1, c2 = t.settings[config, C1] * 2.0**-16, t.settings[config, C2] * 2.0**-16
    clamp, corrected = t.settings[config, CLAMP], t.settings[config, CORRECTED] > 0
    mutation_rate = t.settings[config, MUTATION_RATE]
    keys = round_keys(t.keys, run, round_)

    # The swarm's best, continued past its end, so that lanes may straddle two particles.
    copy_bits(guide, 0, t.best_bits, swarm * n_bits, n_bits)
    for bit in range(WIDTH):
        guide[n_bits + bit] = guide[bit]

    size = particles * n_bits
    bit, advance = 0, WIDTH % n_bits
    for place in range(0, size, WIDTH):
        at, count = swarm * size + place, min(size - place, WIDTH)
        words = scramble(count_from(place), keys[0], keys[1])
        x = load(t.position, at, count)
        v = load(t.velocity, at, count) * w  # (1), (3)
        v = v + pull(to_float(words >> 16) * c1, load(t.personal_bits, at, count), x)
        v = v + pull(to_float(words & 0xFFFF) * c2, load(guide, bit, WIDTH), x)
        speed = limited_speed(v, clamp)
        chance, corrected_speed = flip_rule(transfer, v, speed, x)
        flipped = unit((words ^ keys[2]) * rng.MIX_FLIP) < chance  # (2)
        if corrected and mask_bits(flipped):
            speed = where(flipped, corrected_speed, speed)  # (4)
        if mutation_rate > 0:
            flipped = flipped | (unit((words ^ keys[3]) * rng.MIX_MUTATION) < mutation_rate)
        store(t.velocity, at, count, with_sign_of(speed, v))
        store(t.position, at, count, x ^ flipped)
        bit += advance
        if bit >= n_bits:
            bit -= n_bits

    if t.settings[config, KICK] > 0:
        kick(t, swarm, keys, round_, stride, t.settings[config, SWAP])


@step
def kick(t: Tensors, swarm: int, keys: Keys, round_: int, stride: int, swap: float) -> None:
    _, particles, n_bits = t.position.shape
    for particle in range(particles):
        at = (swarm * particles + particle) * n_bits
        if not (
            same_bits(t.position, at, t.personal_bits, at, n_bits)
            or same_bits(t.position, at, t.best_bits, swarm * n_bits, n_bits)
        ):
            continue
        scanned = (round_ * particles + particle) % n_bits * stride % n_bits
        value = t.position[swarm, particle, scanned]
        words = scramble(count_from(2 * particle), keys[3], keys[2])
        if lane(unit(words), 0) < swap:
            opposites = 0
            for bit in range(n_bits):
                opposites += t.position[swarm, particle, bit] != value
            to_pass = np.int64(lane(words >> 1, 1)) % max(opposites, 1) + 1
            for bit in range(n_bits):
                to_pass -= t.position[swarm, particle, bit] != value
                if to_pass == 0:
                    t.position[swarm, particle, bit] = value
                    break
        t.position[swarm, particle, scanned] = not value


@inline
def is_better(score: float, violation: float, old_score: float, old_violation: float) -> bool:
    return (violation < old_violation) | ((violation == old_violation) & (score > old_score))


@step
def update_bests(t: Tensors, swarm: int, scores: np.ndarray, violations: np.ndarray, round_: int) -> None:
    _, particles, n_bits = t.position.shape
    accept_ties = t.settings[swarm // len(t.keys), ACCEPT_TIES] > 0
    leader, top, least = 0, -np.inf, np.inf
    for particle in range(particles):
        score, violation = scores[swarm, particle], violations[swarm, particle]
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


@step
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
