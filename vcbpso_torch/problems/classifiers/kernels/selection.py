"""The k-th smallest of many numbers, in each lane."""

from ...._support.jit.compiling import inline
from ....engines.cpu.simd import WIDTH, Lanes, maximum, minimum, zeros_for
from ....engines.cpu.simd_memory import load, store
from ....engines.cpu.structs import Pointer

CHAIN = 5  # the minima that one pass finds


@inline
def kth_smallest(numbers: Pointer, count: int, k: int, largest: float, spare: Pointer) -> Lanes:
    """Each number sinks through a chain of minima, with no branch. `spare` has room for `CHAIN + count` lanes."""
    start = 0
    while True:
        has_next_pass = k > CHAIN
        first = zeros_for(numbers) + largest
        second = third = fourth = fifth = first
        for at in range(0, count * WIDTH, WIDTH):
            sinking = load(numbers, start + at)
            first, sinking = minimum(first, sinking), maximum(first, sinking)
            second, sinking = minimum(second, sinking), maximum(second, sinking)
            third, sinking = minimum(third, sinking), maximum(third, sinking)
            fourth, sinking = minimum(fourth, sinking), maximum(fourth, sinking)
            if has_next_pass:
                store(spare, CHAIN * WIDTH + at, WIDTH, maximum(fifth, sinking))
            fifth = minimum(fifth, sinking)
        if not has_next_pass:
            store(spare, 0, WIDTH, first)
            store(spare, WIDTH, WIDTH, second)
            store(spare, 2 * WIDTH, WIDTH, third)
            store(spare, 3 * WIDTH, WIDTH, fourth)
            store(spare, 4 * WIDTH, WIDTH, fifth)
            return load(spare, (k - 1) * WIDTH)
        numbers = spare
        start = CHAIN * WIDTH
        k -= CHAIN
