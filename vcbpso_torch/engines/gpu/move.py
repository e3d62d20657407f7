"""The move, the kick and the limits on ones, as `torch_engine` defines them."""

import triton
import triton.language as tl

from ...core import rng, state
from .formulas import GOLDEN, MIN_SPEED, flip_rule, round_key, scramble, unit, with_sign_of
from .memory import offsets, read

MIX_FLIP, MIX_MUTATION = tl.constexpr(rng.MIX_FLIP), tl.constexpr(rng.MIX_MUTATION)
C1, C2, CLAMP, CORRECTED = map(tl.constexpr, (state.C1, state.C2, state.CLAMP, state.CORRECTED))
MUTATION_RATE, KICK, SWAP = map(tl.constexpr, (state.MUTATION_RATE, state.KICK, state.SWAP))


@triton.jit
def move(
    bits: tl.tensor,
    velocity: tl.tensor,
    personal: tl.tensor,
    guide: tl.tensor,
    live: tl.tensor,
    first_place: tl.tensor,
    first: tl.tensor,
    stop: tl.tensor,
    settings: tl.tensor,
    w: tl.tensor,
    keys: tl.tensor,
    round_: tl.tensor,
    octaves: tl.tensor,
    cells: tl.tensor,
    TRANSFER: tl.constexpr,
    SLOPE: tl.constexpr,
    MUTATES: tl.constexpr,
    STRIDE: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    """Bits `first` to `stop` of each particle. `first_place` is the place of its bit 0 in the swarm."""
    c1, c2 = tl.load(settings + C1) * 2.0**-16, tl.load(settings + C2) * 2.0**-16
    clamp, corrected = tl.load(settings + CLAMP), tl.load(settings + CORRECTED) > 0
    mutation_rate = tl.load(settings + MUTATION_RATE)
    key_0, key_1 = first_place.to(tl.uint32) * GOLDEN + round_key(keys, round_, 0), round_key(keys, round_, 1)
    key_2, key_3 = round_key(keys, round_, 2), round_key(keys, round_, 3)
    for start in range(first, stop, BITS):
        bit = start + tl.arange(0, BITS)[None, :]
        at, inside = offsets(start, STRIDE, BITS), live & (bit < stop)
        x = read(bits + at, inside, STRIDE).to(tl.int32)
        p, g = read(personal + at, inside, STRIDE).to(tl.int32), read(guide + at, inside, STRIDE).to(tl.int32)
        words = scramble(bit, key_0, key_1)
        # (1), (3). A product with -1, 0 or 1 is exact, so fusing it changes nothing.
        v = read(velocity + at, inside, STRIDE) * w
        v = tl.fma((words >> 16).to(tl.float32) * c1, (p - x).to(tl.float32), v)
        v = tl.fma((words & 0xFFFF).to(tl.float32) * c2, (g - x).to(tl.float32), v)
        speed = tl.minimum(tl.maximum(tl.abs(v), MIN_SPEED), clamp)
        flipped, corrected_speed = flip_rule(
            TRANSFER, SLOPE, octaves, cells, unit((words ^ key_2) * MIX_FLIP), v, speed, x
        )  # (2)
        speed = tl.where(flipped & corrected, corrected_speed, speed)  # (4)
        if MUTATES:
            flipped = flipped | (unit((words ^ key_3) * MIX_MUTATION) < mutation_rate)
        tl.debug_barrier()
        tl.store(velocity + at, with_sign_of(speed, v), inside if STRIDE == 1 else None)
        tl.store(bits + at, x ^ 1, (inside if STRIDE == 1 else live) & flipped)
    tl.debug_barrier()
    if STRIDE != 1:  # clearing the padding once is cheaper than a mask for each bit
        last = (stop - 1) // BITS * BITS
        tl.store(bits + offsets(last, STRIDE, BITS), 0, live & (last + tl.arange(0, BITS)[None, :] >= stop))
        tl.debug_barrier()


@triton.jit
def kick(
    bits: tl.tensor,
    personal: tl.tensor,
    guide: tl.tensor,
    live: tl.tensor,
    particle: tl.tensor,
    particles: tl.tensor,
    n_bits: tl.tensor,
    scan_stride: tl.tensor,
    settings: tl.tensor,
    keys: tl.tensor,
    round_: tl.tensor,
    STRIDE: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    """A particle on a best flips the scanned bit and, if it swaps, one of the bits that have the other value."""
    live = live & (tl.load(settings + KICK) > 0)
    differences, ones = tl.full([bits.shape[0], BITS], 0, tl.int32), tl.full([bits.shape[0], BITS], 0, tl.int32)
    for start in range(0, n_bits, BITS):
        bit = start + tl.arange(0, BITS)[None, :]
        at, inside = offsets(start, STRIDE, BITS), live & (bit < n_bits)
        x = read(bits + at, inside, STRIDE).to(tl.int32)
        differences |= (x ^ read(personal + at, inside, STRIDE)) | (x ^ read(guide + at, inside, STRIDE)) << 1
        ones += x
    off_both = tl.max(differences & 1, 1, keep_dims=True) & tl.max(differences >> 1, 1, keep_dims=True)
    kicked, count = live & (off_both == 0), tl.sum(ones, 1, keep_dims=True)

    key_2, key_3 = round_key(keys, round_, 2), round_key(keys, round_, 3)
    scanned = ((round_.to(tl.int64) * particles + particle) % n_bits * scan_stride % n_bits).to(tl.int32)
    swaps = kicked & (unit(scramble(2 * particle, key_3, key_2)) < tl.load(settings + SWAP))
    value = tl.load(bits + scanned * STRIDE, kicked, 0)
    opposites = tl.where(value != 0, n_bits - count, count)
    to_pass = (scramble(2 * particle + 1, key_3, key_2) >> 1).to(tl.int32) % tl.maximum(opposites, 1)
    partner = to_pass * 0
    for start in range(0, n_bits, BITS):
        bit = start + tl.arange(0, BITS)[None, :]
        inside = swaps & (bit < n_bits)
        opposite = (inside & (read(bits + offsets(start, STRIDE, BITS), inside, STRIDE) != value)).to(tl.int32)
        partner += tl.sum((tl.cumsum(opposite, 1) <= to_pass).to(tl.int32), 1, keep_dims=True)
        to_pass -= tl.sum(opposite, 1, keep_dims=True)
    tl.debug_barrier()
    tl.store(bits + scanned * STRIDE, value ^ 1, kicked)
    tl.store(bits + partner * STRIDE, value, swaps & (opposites > 0))
    tl.debug_barrier()


@triton.jit
def limit_ones(
    bits: tl.tensor,
    live: tl.tensor,
    first_place: tl.tensor,
    n_bits: tl.tensor,
    min_ones: tl.tensor,
    max_ones: tl.tensor,
    keys: tl.tensor,
    round_: tl.tensor,
    BITS: tl.constexpr,
) -> None:
    """Flip the bits of least priority. Priorities are distinct, so bisection finds a bound with just enough below."""
    ones = tl.full([bits.shape[0], BITS], 0, tl.int32)
    for start in range(0, n_bits, BITS):
        bit = start + tl.arange(0, BITS)[None, :]
        ones += tl.load(bits + bit, live & (bit < n_bits), 0).to(tl.int32)
    count = tl.sum(ones, 1, keep_dims=True)
    surplus = tl.where(live, count - tl.minimum(tl.maximum(count, min_ones), max_ones), 0)
    wanted, value = tl.abs(surplus), (surplus > 0).to(tl.uint8)
    key_a, key_b = first_place.to(tl.uint32) * GOLDEN + round_key(keys, round_, 1), round_key(keys, round_, 3)

    bound, missing, half = tl.full(wanted.shape, -(2**31), tl.int64), wanted, tl.full([], 2**32, tl.int64)
    while tl.max(missing) > 0:
        below = tl.full([bits.shape[0], BITS], 0, tl.int32)
        for start in range(0, n_bits, BITS):
            bit = start + tl.arange(0, BITS)[None, :]
            inside = live & (bit < n_bits)
            eligible = inside & (tl.load(bits + bit, inside, 0) == value)
            below += (eligible & (scramble(bit, key_a, key_b).to(tl.int32) < bound + half)).to(tl.int32)
        left = wanted - tl.sum(below, 1, keep_dims=True)
        bound, missing, half = tl.where(left >= 0, bound + half, bound), tl.where(left >= 0, left, missing), half >> 1
    for start in range(0, n_bits, BITS):
        bit = start + tl.arange(0, BITS)[None, :]
        flips = (wanted > 0) & (bit < n_bits) & (scramble(bit, key_a, key_b).to(tl.int32) < bound)
        tl.debug_barrier()
        tl.store(bits + bit, value ^ 1, flips)
    tl.debug_barrier()
