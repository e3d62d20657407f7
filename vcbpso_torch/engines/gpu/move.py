"""The move, as `torch_engine` defines it. Bits are passed as uint8."""

import triton
import triton.language as tl

from ... import rng, state
from .formulas import MIN_SPEED, flip_rule, round_key, scramble, unit, with_sign_of

MIX_FLIP, MIX_MUTATION = tl.constexpr(rng.MIX_FLIP), tl.constexpr(rng.MIX_MUTATION)
C1, C2, CLAMP, CORRECTED = map(tl.constexpr, (state.C1, state.C2, state.CLAMP, state.CORRECTED))
MUTATION_RATE, KICK, SWAP = map(tl.constexpr, (state.MUTATION_RATE, state.KICK, state.SWAP))
SETTING_COLUMNS = tl.constexpr(state.SETTING_COLUMNS)


@triton.jit(do_not_specialize=["inertia", "runs", "particles", "n_bits", "span", "round_", "stride"])
def move(
    position: tl.tensor,
    velocity: tl.tensor,
    personal_bits: tl.tensor,
    best_bits: tl.tensor,
    settings: tl.tensor,
    keys: tl.tensor,
    inertia: tl.tensor,
    runs: tl.tensor,
    particles: tl.tensor,
    n_bits: tl.tensor,
    span: tl.tensor,
    round_: tl.tensor,
    stride: tl.tensor,
    TRANSFER: tl.constexpr,
    SLOPE: tl.constexpr,
    ANY_KICK: tl.constexpr,
    ROWS: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    """A program owns `span` bits of one swarm. A kick looks at whole particles, so it needs the whole swarm."""
    size = particles * n_bits
    spans = (size - 1) // span + 1
    index, first = tl.program_id(0) // spans, tl.program_id(0) % spans * span
    config, run, swarm = index // runs, (index % runs).to(tl.int64), index.to(tl.int64)
    own = settings + config * SETTING_COLUMNS
    w, c1, c2, clamp = tl.load(inertia + config), tl.load(own + C1), tl.load(own + C2), tl.load(own + CLAMP)
    corrected, mutation_rate = tl.load(own + CORRECTED), tl.load(own + MUTATION_RATE)
    key_0, key_1 = round_key(keys, run, round_, 0), round_key(keys, run, round_, 1)
    key_2, key_3 = round_key(keys, run, round_, 2), round_key(keys, run, round_, 3)
    position += swarm * size
    velocity += swarm * size
    personal_bits += swarm * size
    best_bits += swarm * n_bits

    stop = first + tl.minimum(span, size - first)
    for start in range(first, stop, ROWS * BITS):
        place = start + tl.arange(0, ROWS * BITS)
        inside = place < stop
        x = tl.load(position + place, inside, 0).to(tl.int32)
        p = tl.load(personal_bits + place, inside, 0).to(tl.int32)
        g = tl.load(best_bits + place % n_bits, inside, 0).to(tl.int32)
        words = scramble(place, key_0, key_1)
        r1, r2 = (words >> 16).to(tl.float32) * 2.0**-16, (words & 0xFFFF).to(tl.float32) * 2.0**-16
        v = tl.load(velocity + place, inside, 1.0) * w + c1 * r1 * (p - x) + c2 * r2 * (g - x)  # (1), (3)
        speed = tl.minimum(tl.maximum(tl.abs(v), MIN_SPEED), clamp)
        chance, corrected_speed = flip_rule(TRANSFER, SLOPE, v, speed, x)
        flipped = unit((words ^ key_2) * MIX_FLIP) < chance  # (2)
        speed = tl.where(tl.where(flipped, corrected, 0.0) > 0, corrected_speed, speed)  # (4)
        x ^= (flipped | (unit((words ^ key_3) * MIX_MUTATION) < mutation_rate)).to(tl.int32)
        tl.debug_barrier()  # the thread that stores an element need not be the only one that loads it
        tl.store(velocity + place, with_sign_of(speed, v), inside)
        tl.store(position + place, x, inside)

    if ANY_KICK:
        tl.debug_barrier()
        for lowest in range(0, tl.where(tl.load(own + KICK) > 0, particles, 0), ROWS):
            particle = lowest + tl.arange(0, ROWS)[:, None]
            bits, personal = position + particle * n_bits, personal_bits + particle * n_bits
            kicked, ones = landed(bits, personal, best_bits, particle < particles, n_bits, BITS)
            scanned = ((round_.to(tl.int64) * particles + particle) % n_bits * stride % n_bits).to(tl.int32)
            swaps = unit(scramble(2 * particle, key_3, key_2)) < tl.load(own + SWAP)
            pick = (scramble(2 * particle + 1, key_3, key_2) >> 1).to(tl.int32)
            kick(bits, n_bits, kicked, scanned, swaps, pick, ones, BITS)


@triton.jit
def landed(
    bits: tl.tensor, personal: tl.tensor, best: tl.tensor, live: tl.tensor, n_bits: tl.tensor, BITS: tl.constexpr
) -> tuple:
    """Which particles sit on their own or the swarm's best, and how many ones each has."""
    differences, ones = tl.zeros([bits.shape[0], BITS], tl.int32), tl.zeros([bits.shape[0], BITS], tl.int32)
    for start in range(0, n_bits, BITS):
        bit = start + tl.arange(0, BITS)[None, :]
        inside = live & (bit < n_bits)
        x = tl.load(bits + bit, inside, 0).to(tl.int32)
        differences |= (x ^ tl.load(personal + bit, inside, 0)) | (x ^ tl.load(best + bit, bit < n_bits, 0)) << 1
        ones += x
    off_both = tl.max(differences & 1, 1, keep_dims=True) & tl.max(differences >> 1, 1, keep_dims=True)
    return live & (off_both == 0), tl.sum(ones, 1, keep_dims=True)


@triton.jit
def kick(
    bits: tl.tensor,
    n_bits: tl.tensor,
    kicked: tl.tensor,
    scanned: tl.tensor,
    swaps: tl.tensor,
    pick: tl.tensor,
    ones: tl.tensor,
    BITS: tl.constexpr,
) -> None:
    """Flip the scanned bit and, where it `swaps`, the pick-th of the bits that have the other value."""
    value = tl.load(bits + scanned, kicked, 0)
    to_pass = pick % tl.maximum(tl.where(value != 0, n_bits - ones, ones), 1) + 1
    for start in range(0, n_bits, BITS):
        bit = start + tl.arange(0, BITS)[None, :]
        inside = kicked & (bit < n_bits)
        x = tl.load(bits + bit, inside, 0)
        opposite = (inside & (x != value)).to(tl.int32)
        partner = swaps & (opposite != 0) & (tl.cumsum(opposite, 1) == to_pass)
        to_pass -= tl.sum(opposite, 1, keep_dims=True)
        tl.debug_barrier()
        tl.store(bits + bit, x ^ 1, inside & (partner | (bit == scanned)))
