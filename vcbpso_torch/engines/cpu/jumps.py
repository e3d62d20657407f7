"""Dist and Dist_eff of one particle.

A block of its places lies in lanes, and meets the earlier places in order. The distances to the last two are kept. The
next differs from one of those in few bits, even if the particle oscillates, and each such bit moves every distance by
one. For each bit and value a row says which way, in half a byte a lane: 2 for further, 0 for nearer.
"""

from typing import Any

import numpy as np

from ..._support.compiling import inline
from .lanes import WIDTH, count_ones, joined, minimum, trailing_zeros, where, zeros_for
from .memory import ROW, WIDE, load_row, load_wide, store
from .plan import Pointer, bits_at, longs_at, pointer_to, words_at

# A place's fields: its cell in the history, the kept distances that it reads and writes, and its number of changes
FIELDS = 4
CELL, SOURCE, TARGET, CHANGES = range(FIELDS)
GROUP = 7  # rows whose sum fits in half a byte
_KEPT_BYTES = 2 * WIDE * 4


def variant(words: int) -> tuple[str, int]:
    """The dtype of distances, and the number of words if it is small enough to compile for."""
    return ("uint8", words) if words < 4 else ("uint16" if words < 2**10 else "uint32", 0)


def change_capacity(words: int) -> int:
    """A particle with more changes is taken in stretches."""
    return 2**16 + 2048 * words


def scratch_bytes(rounds: int, words: int) -> int:
    """The kept distances, a row of zeros, the other rows, the changes and the places."""
    return _KEPT_BYTES + (1 + 128 * words) * ROW + 4 * change_capacity(words) + 8 * FIELDS * rounds


@inline
def apart(history: Pointer, left: int, right: int, words: int) -> int:
    distance = np.int64(0)
    for word in range(words):
        distance += count_ones(history[left * words + word] ^ history[right * words + word])
    return distance  # type: ignore[return-value]


@inline
def list_places(
    history: Pointer, origin: int, particles: int, words: int, first: int, stop: int, dist_eff: Pointer, places: Pointer
) -> tuple[int, int]:
    """Leaves out returns to the last two. Returns how many there are before round `first`, and in all."""
    last = other = places[CELL] = origin
    places[SOURCE] = places[TARGET] = places[CHANGES] = side = 0
    known = count = 1
    for k in range(1, stop):
        cell, at = origin + k * particles, count * FIELDS
        jump, back = apart(history, cell, last, words), apart(history, cell, other, words)
        if jump and back:
            places[at + CELL], places[at + CHANGES] = cell, min(jump, back)
            places[at + SOURCE], places[at + TARGET] = side ^ WIDE * (back < jump), side ^ WIDE
            count += 1
            if k < first:
                known = count
            else:
                dist_eff[cell] = jump
        if jump:
            last, other, side = cell, last, side ^ WIDE
    return known, count


@inline
def list_changes(history: Pointer, old: int, new: int, words: int, changes: Pointer, start: int) -> int:
    """The rows to add, in whole groups that are filled up with the row of zeros. Returns their end."""
    end = start
    for word in range(words):
        value = history[new * words + word]
        changed = value ^ history[old * words + word]
        at, end = end, end + count_ones(changed)
        while changed:
            for _ in range(4):  # a few too many cost less than a mispredicted branch
                bit = trailing_zeros(changed) & 63
                changes[at] = 1 + 2 * (64 * word + bit) + (value >> bit & 1)
                changed, at = changed & changed - 1, at + 1
    store(changes, end, WIDTH, zeros_for(changes))
    return end + (start - end) % GROUP


@inline
def fill_rows(history: Pointer, places: Pointer, low: int, high: int, words: int, rows: Pointer) -> None:
    for word in range(words):
        first = ROW + 64 * word * WIDE
        for lane in range(high - low):
            value = history[places[(low + lane) * FIELDS + CELL] * words + word]
            for byte in range(8):
                rows[first + 8 * byte * WIDE + lane] = value >> 8 * byte
        for row in range(first, first + 64 * WIDE, 8 * WIDE):
            lower, upper = load_row(rows, row), load_row(rows, row + ROW)
            for bit in range(8):
                ones = where((lower & 1 << bit) == 0, lower & 0, 0x02) | where((upper & 1 << bit) == 0, upper & 0, 0x20)
                store(rows, row + bit * WIDE, ROW, ones)
                store(rows, row + bit * WIDE + ROW, ROW, ones ^ 0x22)


def walker(dtype: str, fixed_words: int) -> Any:
    distances_at = pointer_to(dtype)

    def walk(
        address: int,
        dist_address: int,
        eff_address: int,
        rounds: int,
        particles: int,
        any_words: int,
        first: int,
        stop: int,
        capacity: int,
        scratch: int,
        start: int,
        end: int,
    ) -> int:
        """Particles `start` to `end` of all swarms, in rounds `first` to `stop`. With no `eff_address`, only Dist."""
        history, dist, dist_eff = longs_at(address), words_at(dist_address), words_at(eff_address)
        words, kept, rows = fixed_words or any_words, distances_at(scratch), bits_at(scratch + _KEPT_BYTES)
        past_rows = scratch + _KEPT_BYTES + (1 + 128 * words) * ROW
        changes, places = words_at(past_rows), longs_at(past_rows + 4 * capacity)
        for each in range(start, end):
            origin = each // particles * rounds * particles + each % particles
            for cell in range(origin + first * particles, origin + stop * particles, particles):
                dist[cell] = apart(history, cell, cell - particles, words)  # (11)
            if not eff_address:
                continue
            known, count = list_places(history, origin, particles, words, first, stop, dist_eff, places)
            listed, heads = 0, (origin, origin)
            while listed < count:
                stretch, starts, change = listed, heads, 0
                while listed < count and change + 64 * words + WIDTH <= capacity:
                    at, cell = listed * FIELDS, places[listed * FIELDS + CELL]
                    old = heads[1] if places[at + SOURCE] else heads[0]
                    change = list_changes(history, old, cell, words, changes, change)
                    heads, listed = (heads[0], cell) if places[at + TARGET] else (cell, heads[1]), listed + 1
                for high in range(count, max(known, stretch), -WIDE):  # the partial block meets the fewest places
                    low = max(high - WIDE, known, stretch)
                    fill_rows(history, places, low, high, words, rows)
                    for lane in range(high - low):
                        cell = places[(low + lane) * FIELDS + CELL]
                        kept[lane] = apart(history, cell, starts[0], words)
                        kept[WIDE + lane] = apart(history, cell, starts[1], words)
                    least, change = load_wide(kept, 0) | -1, 0
                    for place in range(stretch, high):
                        at = place * FIELDS
                        if place >= low:  # its lane has now met all that came before it
                            dist_eff[places[at + CELL]] = min(dist_eff[places[at + CELL]], least[place - low])  # (12)
                        if place < listed:
                            left = places[at + CHANGES]
                            found = load_wide(kept, places[at + SOURCE]) - left
                            while left > 0:
                                sums = load_row(rows, changes[change] * ROW)
                                for member in range(1, GROUP):
                                    sums += load_row(rows, changes[change + member] * ROW)
                                found += joined(sums & 15, sums >> 4, found)
                                change, left = change + GROUP, left - GROUP
                            store(kept, places[at + TARGET], WIDE, found)
                            least = minimum(least, found)
        return 0

    return walk
