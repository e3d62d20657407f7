"""The move of a team of swarms, as `torch_engine` defines it. `t` holds the state's NumPy views.

A team is some configs in one run. They share their random numbers, which are therefore drawn once, a tile at a time.
Most bits are too slow to flip, so a first loop updates all velocities and marks, without a branch, the blocks of lanes
in which a cheap ceiling on T(v) allows a flip. A second loop pays for the transfer and correction in those alone.
"""

from typing import NamedTuple

import numpy as np

from ..._support.compiling import inline, step
from ...core import rng
from ...core.state import C1, C2, CLAMP, CORRECTED, KICK, MUTATION_RATE, SWAP, Tensors
from .formulas import (
    Rule,
    chance_ceiling,
    flip_rule,
    limited_speed,
    magnitude,
    round_keys,
    scramble,
    unit,
    with_sign_of,
)
from .lanes import WIDTH, Lanes, any_of, count_from, difference, lane, multiply_add, to_float, trailing_zeros, where
from .memory import copy_bits, load, same_bits, store

TILE = 64 * WIDTH  # one word marks a tile's blocks
R1, R2, FLIP, MUTATION = range(0, 4 * WIDTH, WIDTH)  # a block's draws lie side by side
Keys = tuple[int, int, int, int]


class MoveScratch(NamedTuple):
    guides: np.ndarray  # bool [team, n_bits + WIDTH]: each best, continued so that lanes may straddle two particles
    draws: np.ndarray  # float32 [4 * TILE]


@inline
def team_members(t: Tensors, team: int, scratch: MoveScratch) -> tuple[int, int, int]:
    """The run, the first config and one past the last."""
    first = team // len(t.keys) * len(scratch.guides)
    return team % len(t.keys), first, min(first + len(scratch.guides), len(t.settings))


@step
def move(rule: Rule, t: Tensors, team: int, w: np.ndarray, round_: int, stride: int, scratch: MoveScratch) -> None:
    """`w` has a number for every config."""
    _, particles, n_bits = t.position.shape
    run, first, last = team_members(t, team, scratch)
    keys = round_keys(t.keys, run, round_)
    guides, draws = scratch
    mutates = False
    for config in range(first, last):
        member = config - first
        copy_bits(guides, member * guides.shape[1], t.best_bits, (config * len(t.keys) + run) * n_bits, n_bits)
        for bit in range(WIDTH):
            guides[member, n_bits + bit] = guides[member, bit]
        mutates |= t.settings[config, MUTATION_RATE] > 0

    size = particles * n_bits
    for tile in range(0, size, TILE):
        length = min(size - tile, TILE)
        draw(draws, tile, length, keys, mutates)
        for config in range(first, last):
            start = (config * len(t.keys) + run) * size + tile
            move_tile(rule, t, config, start, length, w[config], guides[config - first], tile % n_bits, draws)

    for config in range(first, last):
        if t.settings[config, KICK] > 0:
            kick(t, config * len(t.keys) + run, keys, round_, stride, t.settings[config, SWAP])


@inline
def draw(draws: np.ndarray, tile: int, length: int, keys: Keys, mutates: bool) -> None:
    """r1 and r2 are left 2^16 times too large."""
    for offset in range(0, length, WIDTH):
        words = scramble(count_from(tile + offset), keys[0], keys[1])
        store(draws, 4 * offset + R1, WIDTH, to_float(words >> 16))
        store(draws, 4 * offset + R2, WIDTH, to_float(words & 0xFFFF))
        store(draws, 4 * offset + FLIP, WIDTH, unit((words ^ keys[2]) * rng.MIX_FLIP))
        if mutates:
            store(draws, 4 * offset + MUTATION, WIDTH, unit((words ^ keys[3]) * rng.MIX_MUTATION))


@inline
def move_tile(
    rule: Rule,
    t: Tensors,
    config: int,
    start: int,
    length: int,
    w: float,
    guide: np.ndarray,
    bit: int,
    draws: np.ndarray,
) -> None:
    n_bits = t.position.shape[2]
    c1, c2 = t.settings[config, C1] * np.float32(2**-16), t.settings[config, C2] * np.float32(2**-16)
    coefficients = w, c1, c2, t.settings[config, CLAMP]
    corrected, rate = t.settings[config, CORRECTED] > 0, t.settings[config, MUTATION_RATE]
    blocks, rest, advance = length // WIDTH, length % WIDTH, WIDTH % n_bits
    marked = np.int64(0)
    for block in range(blocks):
        at, best = start + block * WIDTH, load(guide, bit, WIDTH)
        marked |= np.int64(accelerate(rule, t, at, WIDTH, best, coefficients, draws, 4 * WIDTH * block)) << block
        bit += advance
        if bit >= n_bits:
            bit -= n_bits
    if rest:
        at, best = start + blocks * WIDTH, load(guide, bit, WIDTH)
        marked |= np.int64(accelerate(rule, t, at, rest, best, coefficients, draws, 4 * WIDTH * blocks)) << blocks
        blocks += 1
    if rate > 0:
        for block in range(blocks):
            marked |= np.int64(any_of(load(draws, 4 * WIDTH * block + MUTATION, WIDTH) < rate)) << block
    while marked:
        offset = trailing_zeros(marked) * WIDTH
        marked &= marked - 1
        flip(rule, t, start + offset, length - offset, corrected, rate, draws, 4 * offset)


@inline
def accelerate(
    rule: Rule, t: Tensors, at: int, count: int, best: Lanes, coefficients: tuple, draws: np.ndarray, drawn: int
) -> bool:
    """Update a block's velocities. Returns whether any of its bits might flip."""
    w, c1, c2, clamp = coefficients
    x, personal = load(t.position, at, count), load(t.personal_bits, at, count)
    # (1), (3). A product with -1, 0 or 1 is exact, so fusing it changes nothing.
    v = load(t.velocity, at, count) * w
    v = multiply_add(load(draws, drawn + R1, WIDTH) * c1, difference(personal, x), v)
    v = multiply_add(load(draws, drawn + R2, WIDTH) * c2, difference(best, x), v)
    speed = limited_speed(v, clamp)
    store(t.velocity, at, count, with_sign_of(speed, v))
    return any_of(load(draws, drawn + FLIP, WIDTH) < chance_ceiling(rule, speed))


@inline
def flip(
    rule: Rule, t: Tensors, at: int, count: int, corrected: bool, mutation_rate: float, draws: np.ndarray, drawn: int
) -> None:
    x, v = load(t.position, at, count), load(t.velocity, at, count)
    if corrected:
        chance, corrected_speed = flip_rule(rule, v, magnitude(v), x)
        flipped = load(draws, drawn + FLIP, WIDTH) < chance  # (2)
        store(t.velocity, at, count, where(flipped, with_sign_of(corrected_speed, v), v))  # (4)
    else:  # apart, so that the compiler leaves the correction out
        flipped = load(draws, drawn + FLIP, WIDTH) < flip_rule(rule, v, magnitude(v), x)[0]
    if mutation_rate > 0:
        flipped = flipped | (load(draws, drawn + MUTATION, WIDTH) < mutation_rate)
    store(t.position, at, count, x ^ flipped)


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
