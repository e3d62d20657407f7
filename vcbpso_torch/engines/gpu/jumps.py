"""Dist and Dist_eff from the packed history."""

import triton.language as tl

from .compiler import kernel
from .formulas import count_ones


@kernel
def jumps(
    history: tl.tensor,
    dist: tl.tensor,
    dist_eff: tl.tensor,
    rounds: tl.tensor,
    particles: tl.tensor,
    words: tl.tensor,
    first: tl.tensor,
    stop: tl.tensor,
    EFFECTIVE: tl.constexpr,
    ROUNDS: tl.constexpr,
    EARLIER: tl.constexpr,
) -> None:
    """A program owns ROUNDS rounds of one particle, and compares them with EARLIER earlier ones at a time."""
    program, tiles = tl.program_id(0).to(tl.int64), tl.cdiv(stop - first, ROUNDS)
    walker, lowest = program // tiles, first + (program % tiles).to(tl.int32) * ROUNDS
    origin = walker // particles * rounds * particles + walker % particles
    k = lowest + tl.arange(0, ROUNDS)
    live, place = k < stop, origin + k.to(tl.int64) * particles

    jump = tl.zeros([ROUNDS], tl.int32)
    for word in range(words):
        before = tl.load(history + (place - particles) * words + word, live, 0)
        jump += count_ones(tl.load(history + place * words + word, live, 0) ^ before)
    tl.store(dist + place, jump, live)  # (11)

    if EFFECTIVE:
        nearest = jump
        for start in range(0, tl.minimum(lowest + ROUNDS, stop) - 1, EARLIER):
            r = start + tl.arange(0, EARLIER)
            apart = tl.zeros([ROUNDS, EARLIER], tl.int32)
            for word in range(words):
                others = tl.load(history + (origin + r.to(tl.int64) * particles) * words + word, r < stop, 0)
                apart += count_ones(tl.load(history + place * words + word, live, 0)[:, None] ^ others[None, :])
            nearest = tl.minimum(nearest, tl.min(tl.where(r[None, :] < k[:, None], apart, jump[:, None]), 1))
        tl.store(dist_eff + place, nearest, live)  # (12)
