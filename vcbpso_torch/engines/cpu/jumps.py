"""Dist and Dist_eff of one particle.

A block of its places lies in lanes, and meets the earlier places in order. The distances to the last two are kept. The
next differs from one of those in few bits, even if the particle oscillates, and each such bit moves every distance by
one. For each bit and value a row says which way, in half a byte a lane: 2 for further, 0 for nearer.
"""

from typing import Any

import numpy as np

from ..._support.jit.compiling import inline
from .simd import WIDTH, count_ones, joined, minimum, trailing_zeros, where, zeros_for
from .simd_memory import ROW, WIDE, load_row, load_wide, store
from .structs import Pointer, bits_at, longs_at, pointer_to, words_at

# A place's fields: its cell in the history, the kept distances that it reads and writes, and its number of changes
FIELDS = 4
CELL, SOURCE, TARGET, CHANGES = range(FIELDS)
GROUP = 7  # rows whose sum fits in half a byte
_KEPT_BYTES = 2 * WIDE * 4


def variant(words: int) -> tuple[str, int]:
    """The dtype of distances, and the number of words if it is small enough to compile for."""
    if words < 4:
        return "uint8", words
    return "uint16" if words < 2**10 else "uint32", 0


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
    places[CELL] = origin
    places[SOURCE] = places[TARGET] = places[CHANGES] = 0
    last = other = origin  # the cells of the last two places
    side = 0  # where the distances to the last one are kept: at 0 or at WIDE
    known = count = 1
    for k in range(1, stop):
        cell = origin + k * particles
        at = count * FIELDS
        jump = apart(history, cell, last, words)
        back = apart(history, cell, other, words)
        if jump and back:
            places[at + CELL] = cell
            places[at + CHANGES] = min(jump, back)
            places[at + SOURCE] = side ^ WIDE if back < jump else side
            places[at + TARGET] = side ^ WIDE
            count += 1
            if k < first:
                known = count
            else:
                dist_eff[cell] = jump
        if jump:
            other = last
            last = cell
            side ^= WIDE
    return known, count


@inline
def list_changes(history: Pointer, old: int, new: int, words: int, changes: Pointer, start: int) -> int:
    """The rows to add, in whole groups that are filled up with the row of zeros. Returns their end."""
    end = start
    for word in range(words):
        value = history[new * words + word]
        changed = value ^ history[old * words + word]
        at = end
        end += count_ones(changed)
        while changed:
            for _ in range(4):  # a few too many cost less than a mispredicted branch
                bit = trailing_zeros(changed) & 63
                changes[at] = 1 + 2 * (64 * word + bit) + ((value >> bit) & 1)
                changed &= changed - 1
                at += 1
    store(changes, end, WIDTH, zeros_for(changes))
    return end + (start - end) % GROUP


@inline
def fill_rows(history: Pointer, places: Pointer, low: int, high: int, words: int, rows: Pointer) -> None:
    for word in range(words):
        first = ROW + 64 * word * WIDE
        for lane in range(high - low):
            value = history[places[(low + lane) * FIELDS + CELL] * words + word]
            for byte in range(8):
                rows[first + 8 * byte * WIDE + lane] = value >> (8 * byte)
        for row in range(first, first + 64 * WIDE, 8 * WIDE):
            lower = load_row(rows, row)
            upper = load_row(rows, row + ROW)
            for bit in range(8):
                zeros = lower & 0
                ones = where((lower & (1 << bit)) == 0, zeros, 0x02) | where((upper & (1 << bit)) == 0, zeros, 0x20)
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
        history = longs_at(address)
        dist = words_at(dist_address)
        dist_eff = words_at(eff_address)
        words = fixed_words or any_words
        kept = distances_at(scratch)
        rows = bits_at(scratch + _KEPT_BYTES)
        past_rows = scratch + _KEPT_BYTES + (1 + 128 * words) * ROW
        changes = words_at(past_rows)
        places = longs_at(past_rows + 4 * capacity)
        for number in range(start, end):
            origin = number // particles * rounds * particles + number % particles  # its cell in round 0
            for cell in range(origin + first * particles, origin + stop * particles, particles):
                dist[cell] = apart(history, cell, cell - particles, words)  # (11)
            if not eff_address:
                continue
            known, count = list_places(history, origin, particles, words, first, stop, dist_eff, places)
            listed = 0
            head = wide_head = origin  # the cells whose distances are kept at 0, and at WIDE
            while listed < count:
                # List the changes of as many places as there is room for.
                stretch = listed
                first_head = head
                first_wide_head = wide_head
                change = 0
                while listed < count and change + 64 * words + WIDTH <= capacity:
                    at = listed * FIELDS
                    cell = places[at + CELL]
                    old = wide_head if places[at + SOURCE] else head
                    change = list_changes(history, old, cell, words, changes, change)
                    if places[at + TARGET]:
                        wide_head = cell
                    else:
                        head = cell
                    listed += 1

                # Let each block of later places meet that stretch.
                for high in range(count, max(known, stretch), -WIDE):  # the partial block meets the fewest places
                    low = max(high - WIDE, known, stretch)
                    fill_rows(history, places, low, high, words, rows)
                    for lane in range(high - low):
                        cell = places[(low + lane) * FIELDS + CELL]
                        kept[lane] = apart(history, cell, first_head, words)
                        kept[WIDE + lane] = apart(history, cell, first_wide_head, words)
                    least = load_wide(kept, 0) | -1  # the largest number of its type
                    change = 0
                    for place in range(stretch, high):
                        at = place * FIELDS
                        if place >= low:  # its lane has now met all that came before it
                            dist_eff[places[at + CELL]] = min(dist_eff[places[at + CELL]], least[place - low])  # (12)
                        if place < listed:
                            # A row adds 2 or 0 where a change adds 1 or -1, so 1 is first taken off for each.
                            left = places[at + CHANGES]
                            found = load_wide(kept, places[at + SOURCE]) - left
                            while left > 0:
                                sums = load_row(rows, changes[change] * ROW)
                                for member in range(1, GROUP):
                                    sums += load_row(rows, changes[change + member] * ROW)
                                found += joined(sums & 15, sums >> 4, found)
                                change += GROUP
                                left -= GROUP
                            store(kept, places[at + TARGET], WIDE, found)
                            least = minimum(least, found)
        return 0

    return walk
