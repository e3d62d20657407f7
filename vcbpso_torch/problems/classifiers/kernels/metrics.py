"""The terms of the metrics. Each function takes the scorer's struct and the number of a term."""

import math

from ...._support.jit.compiling import inline
from ....engines.cpu.simd import WIDTH, count_ones, invert, mask_bits
from ....engines.cpu.simd_memory import first_lanes, load
from ....engines.cpu.structs import Pointer, Struct
from ..metrics import R2_STEPS
from ..validation import TIE


@inline
def wrong_classes(scorer: Struct, term: int) -> float:
    stop = scorer.starts[term + 1]
    wrong = 0
    for test in range(scorer.starts[term], stop, WIDTH):
        is_wrong = invert(load(scorer.predicted, test) == load(scorer.true_classes, test))
        wrong += count_ones(mask_bits(is_wrong & first_lanes(stop - test)) + 0)
    return wrong + 0.0


@inline
def wrong_votes(scorer: Struct, term: int) -> float:
    wrong = 0
    for test in range(scorer.starts[term], scorer.starts[term + 1]):
        wrong += scorer.predicted[test]
    return wrong + 0.0


@inline
def f1_error(scorer: Struct, fold: int) -> float:
    for label in range(scorer.n_classes):
        scorer.hits[label] = 0
        scorer.sizes[label] = scorer.class_counts[fold * scorer.n_classes + label]
    for test in range(scorer.starts[fold], scorer.starts[fold + 1]):
        predicted = scorer.predicted[test]
        scorer.hits[predicted] += predicted == scorer.true_classes[test]
        scorer.sizes[predicted] += 1
    total = 0.0
    present = 0
    for label in range(scorer.n_classes):
        if scorer.sizes[label]:
            total += 2.0 * scorer.hits[label] / scorer.sizes[label]
            present += 1
    return 1 - total / present


@inline
def misordered_pairs(scorer: Struct, fold: int) -> float:
    """It sorts the scores of the smaller class in place."""
    negatives = scorer.class_counts[2 * fold]
    positives = scorer.class_counts[2 * fold + 1]
    sorts_negatives = negatives <= positives
    n_sorted = negatives if sorts_negatives else positives
    first_sorted = scorer.starts[fold] + (0 if sorts_negatives else negatives)
    first_other = scorer.starts[fold] + (negatives if sorts_negatives else 0)
    _heapsort(scorer.numbers, first_sorted, n_sorted)
    lower = 0
    for test in range(first_other, first_other + negatives + positives - n_sorted):
        score = scorer.numbers[test]
        margin = TIE * math.fabs(score)
        lower += _count_below(scorer.numbers, first_sorted, n_sorted, score - margin, False)
        lower += _count_below(scorer.numbers, first_sorted, n_sorted, score + margin, True)
    return (2 * negatives * positives - lower if sorts_negatives else lower) + 0.0


@inline
def unexplained_share(scorer: Struct, fold: int) -> float:
    squares = 0.0
    for test in range(scorer.starts[fold], scorer.starts[fold + 1]):
        residual = scorer.numbers[test] - scorer.values[test]
        squares += residual * residual
    return ((squares * scorer.scales[fold] * R2_STEPS + 0.5) // 1.0) / R2_STEPS


@inline
def _count_below(ascending: Pointer, first: int, count: int, limit: float, counts_equals: bool) -> int:
    """By binary search."""
    low = 0
    high = count
    while low < high:
        middle = (low + high) >> 1
        number = ascending[first + middle]
        is_below = (number < limit) | (counts_equals & (number == limit))
        low = middle + 1 if is_below else low
        high = high if is_below else middle
    return low


@inline
def _heapsort(numbers: Pointer, first: int, count: int) -> None:
    """Numba's own sort needs arrays and allocates memory, and these kernels have neither."""
    for root in range((count >> 1) - 1, -1, -1):
        _sift_down(numbers, first, root, count, numbers[first + root])
    for size in range(count - 1, 0, -1):
        last = numbers[first + size]
        numbers[first + size] = numbers[first]
        _sift_down(numbers, first, 0, size, last)


@inline
def _sift_down(heap: Pointer, first: int, place: int, size: int, number: float) -> None:
    child = 2 * place + 1
    while child < size:
        if child + 1 < size:
            child += heap[first + child + 1] > heap[first + child]
        if heap[first + child] <= number:
            break
        heap[first + place] = heap[first + child]
        place = child
        child = 2 * place + 1
    heap[first + place] = number
