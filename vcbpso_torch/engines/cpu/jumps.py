"""Dist and Dist_eff of one particle.

Its distinct positions lie in blocks, a row for each byte of them. The distances to them all are kept for its last two
places. A new place differs from one of those in few bits, even if the particle oscillates, and each such bit changes
every distance by one, which takes one row.
"""

from typing import Any

import numpy as np

from ..._support.compiling import inline
from .lanes import count_ones, minimum, smallest, trailing_zeros, where
from .memory import WIDE, load_wide, repeated, store
from .plan import Pointer, bits_at, longs_at, pointer_to, words_at


def distance_dtype(words: int) -> str:
    return "uint8" if words < 4 else "uint16" if words < 2**10 else "uint32"


def scratch_bytes(rounds: int, words: int) -> int:
    """The changed bits, both sets of distances, and the positions."""
    return 768 * words + (rounds // WIDE + 1) * WIDE * (2 * 4 + 8 * words)


@inline
def apart(history: Pointer, left: int, right: int, words: int) -> int:
    distance = np.int64(0)
    for word in range(words):
        distance += count_ones(history[left + word] ^ history[right + word])
    return distance  # type: ignore[return-value]


@inline
def nearest(
    history: Pointer,
    at: int,
    old: int,
    words: int,
    known: int,
    rows: Pointer,
    changes: Pointer,
    distances: Pointer,
    source: int,
    target: int,
    steps: tuple[int, int],
) -> int:
    """From the distances of the place `old`, write those of the place `at`, and return the least."""
    count = base = 0
    up, down = steps
    for word in range(words):
        changed, value = history[at + word] ^ history[old + word], history[at + word]
        while changed:
            bit = trailing_zeros(changed)
            changed &= changed - 1
            # A bit that is now set is one further from every position, but one nearer to those that have it too.
            is_set = value >> bit & 1
            changes[3 * count] = (word * 8 + (bit >> 3)) * WIDE
            changes[3 * count + 1], changes[3 * count + 2] = 0x01010101 << (bit & 7), up + is_set * (down - up)
            count, base = count + 1, base + 2 * is_set - 1
    least = load_wide(distances, source) | -1
    for block in range(0, known, WIDE):
        found, first = load_wide(distances, source + block) + base, block * 8 * words
        for change in range(count):
            lacking = (load_wide(rows, first + changes[3 * change]) & repeated(rows, changes[3 * change + 1])) == 0
            found = where(lacking, found, found + repeated(distances, changes[3 * change + 2]))
        store(distances, target + block, WIDE, found)
        least = minimum(least, found)
    return np.int64(smallest(least))  # type: ignore[return-value]


@inline
def remember(
    position: Pointer, words: int, known: int, rows: Pointer, distances: Pointer, span: int, first: int, second: int
) -> None:
    """A block starts full of copies of its first position, so that no lane needs a mask."""
    slot, block = known & WIDE - 1, (known & -WIDE) * 8 * words
    if slot == 0:
        for byte in range(8 * words):
            store(rows, block + byte * WIDE, WIDE, (load_wide(rows, block) & 0) | position[byte])
        store(distances, known, WIDE, (load_wide(distances, known) & 0) | first)
        store(distances, span + known, WIDE, (load_wide(distances, known) & 0) | second)
    for byte in range(8 * words):
        rows[block + byte * WIDE + slot] = position[byte]
    distances[known], distances[span + known] = first, second


def walker(dtype: str) -> Any:
    distances_at = pointer_to(dtype)
    steps = tuple(
        np.full(4, step).astype(dtype).view(np.uint32).item(0) for step in (2, -2)
    )  # as `repeated` takes them

    def walk(
        address: int,
        dist_address: int,
        eff_address: int,
        rounds: int,
        particles: int,
        words: int,
        first: int,
        stop: int,
        scratch: int,
        start: int,
        end: int,
    ) -> int:
        """Particles `start` to `end` of all swarms, in rounds `first` to `stop`. With no `eff_address`, only Dist."""
        history, dist, dist_eff, span = (
            longs_at(address),
            words_at(dist_address),
            words_at(eff_address),
            (stop // WIDE + 1) * WIDE,
        )
        changes, distances, rows = (
            words_at(scratch),
            distances_at(scratch + 768 * words),
            bits_at(scratch + 768 * words + 8 * span),
        )
        for each in range(start, end):
            origin, known, side = each // particles * rounds * particles + each % particles, 0, 0
            last = other = (origin + (first - 1) * particles) * words
            for k in range(0 if eff_address else first, stop):
                cell = origin + k * particles
                at, is_new = cell * words, k == 0
                if k < first:
                    is_new |= dist_eff[cell] > 0
                    jump = back = apart(history, at, last, words) if is_new else 0
                else:
                    jump = dist[cell] = apart(history, at, last, words)  # (11)
                    back = apart(history, at, other, words)
                    if jump and back and eff_address:
                        old, source = (last, side) if jump <= back else (other, span - side)
                        least = nearest(
                            history, at, old, words, known, rows, changes, distances, source, span - side, steps
                        )
                        dist_eff[cell], is_new = least, least > 0  # (12)
                    if jump:
                        last, other, side = at, last, span - side
                        jump, back = (jump, 0) if side else (0, jump)
                if is_new:
                    remember(bits_at(address + 8 * at), words, known, rows, distances, span, jump, back)
                    known += 1
        return 0

    return walk
