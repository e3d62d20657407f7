"""The kick and the limits on ones of one swarm, as `torch_engine` defines them. Each is a kernel of its own."""

import numpy as np

from ..._support.jit.compiling import inline
from ..state import SETTING_COLUMNS, SWAP
from .batch_struct import BatchStruct, batch_at
from .formulas import SIGN_BIT, round_keys, scramble, unit
from .simd import WIDTH, count_from, count_ones, mask_bits
from .simd_memory import first_lanes, load_bits, same_bits, store
from .structs import bits_at


@inline
def ones_in(batch: BatchStruct, at: int) -> int:
    ones = np.int64(0)
    for bit in range(0, batch.n_bits, WIDTH):
        ones += count_ones(mask_bits(load_bits(batch.position, at + bit) & first_lanes(batch.n_bits - bit)))
    return ones  # type: ignore[return-value]


def kick(address: int, config: int, run: int, round_: int, nbests: int) -> int:
    batch = batch_at(address)
    position = batch.position
    particles = batch.particles
    n_bits = batch.n_bits
    keys = round_keys(batch, run, round_)
    for particle in range(particles):
        at = ((config * batch.runs + run) * particles + particle) * n_bits
        nbest = particle * n_bits if batch.n_neighbours else 0
        is_on_a_best = same_bits(position, at, batch.personal_bits, at, n_bits) or same_bits(
            position, at, bits_at(nbests), nbest, n_bits
        )
        if not is_on_a_best:
            continue
        scanned = (round_ * particles + particle) % n_bits * batch.scan_stride % n_bits
        value = position[at + scanned]
        words = scramble(count_from(2 * particle), keys[3], keys[2])  # as `Draws.per_particle`
        uniform = unit(words)[0]
        pick = np.int64((words >> 1)[1])
        if uniform < batch.settings[config * SETTING_COLUMNS + SWAP]:
            opposites = n_bits - ones_in(batch, at) if value else ones_in(batch, at)
            to_pass = pick % max(opposites, 1) + 1
            for bit in range(at, at + n_bits):
                to_pass -= position[bit] ^ value  # 1 for an opposite; a branch on random bits would be slow
                if to_pass == 0:
                    position[bit] = value
                    break
        position[at + scanned] = 1 - value
    return 0


def limit_ones(address: int, config: int, run: int, round_: int) -> int:
    """Flip the bits of least priority. Priorities are distinct, so bisection finds a bound with just enough below."""
    batch = batch_at(address)
    position = batch.position
    n_bits = batch.n_bits
    keys = round_keys(batch, run, round_)
    for particle in range(batch.particles):
        at = ((config * batch.runs + run) * batch.particles + particle) * n_bits
        ones = ones_in(batch, at)
        adds_ones = ones <= batch.max_ones
        wanted = batch.min_ones - ones if adds_ones else ones - batch.max_ones
        low = 0
        high = 2**32
        below = 0
        while wanted > 0:
            is_last = below == wanted  # the bound is found, and one more pass flips the bits
            bound = low if is_last else (low + high) >> 1
            below = 0
            for bit in range(0, n_bits, WIDTH):
                x = load_bits(position, at + bit)
                priority = scramble(count_from(particle * n_bits + bit), keys[1], keys[3])
                eligible = (x ^ adds_ones) & first_lanes(n_bits - bit)
                flips = eligible & ((priority ^ SIGN_BIT) <= bound)  # torch orders the priorities as signed
                below += count_ones(mask_bits(flips))
                if is_last:
                    store(position, at + bit, n_bits - bit, x ^ flips)
            if is_last:
                break
            if below <= wanted:
                low = bound
            else:
                high = bound
    return 0
