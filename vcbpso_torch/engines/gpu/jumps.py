"""Dist and Dist_eff from the packed history."""

import triton.language as tl

from . import fields
from .compiler import kernel
from .fields import find_entry, read_place, read_size
from .formulas import count_ones

ROUNDS = tl.constexpr(16)
EARLIER = tl.constexpr(32)


@kernel
def jumps(
    entries: tl.tensor,
    n_entries: tl.tensor,
    history: tl.tensor,
    dist: tl.tensor,
    dist_eff: tl.tensor,
    first_round: tl.tensor,
    stop_round: tl.tensor,
    effective: tl.tensor,
) -> None:
    """A program owns ROUNDS rounds of one particle, and compares them with EARLIER earlier ones at a time."""
    entry, program = find_entry(entries, n_entries)
    rounds = read_size(entry, fields.HISTORY_ROUNDS)
    particles = read_size(entry, fields.PARTICLES)
    words = (read_size(entry, fields.N_BITS) - 1) // 64 + 1
    history += read_place(entry, fields.FIRST_HISTORY_WORD)
    dist += read_place(entry, fields.FIRST_JUMP)
    dist_eff += read_place(entry, fields.FIRST_JUMP)

    stop = tl.minimum(stop_round, rounds)
    tiles = tl.cdiv(stop - first_round, ROUNDS)
    walker = program // tiles
    lowest = first_round + program % tiles * ROUNDS
    origin = (walker // particles).to(tl.int64) * rounds * particles + walker % particles
    k = lowest + tl.arange(0, ROUNDS)
    live = k < stop
    place = origin + k.to(tl.int64) * particles

    jump = tl.zeros([ROUNDS], tl.int32)
    for word in range(words):
        before = tl.load(history + (place - particles) * words + word, live, 0)
        jump += count_ones(tl.load(history + place * words + word, live, 0) ^ before)
    tl.store(dist + place, jump, live)  # (11)

    if effective != 0:
        nearest = jump
        for start in range(0, tl.minimum(lowest + ROUNDS, stop) - 1, EARLIER):
            r = start + tl.arange(0, EARLIER)
            apart = tl.zeros([ROUNDS, EARLIER], tl.int32)
            for word in range(words):
                others = tl.load(history + (origin + r.to(tl.int64) * particles) * words + word, r < stop, 0)
                apart += count_ones(tl.load(history + place * words + word, live, 0)[:, None] ^ others[None, :])
            nearest = tl.minimum(nearest, tl.min(tl.where(r[None, :] < k[:, None], apart, jump[:, None]), 1))
        tl.store(dist_eff + place, nearest, live)  # (12)
