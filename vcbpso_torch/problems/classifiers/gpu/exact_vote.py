"""The predictions that the estimates leave uncertain, as they do wherever distances tie.

A program is one warp, and makes one prediction at a time with a thread for each training row. Many GPUs are 32 or 64
times slower in float64, so it first makes a shortlist of the rows in float32.
"""

import triton
import triton.language as tl

from ....engines.gpu.compiler import kernel
from .. import validation
from .estimated_vote import CLASS, EXTRA_ROUNDINGS, ROUNDING, WRONG_VOTES

THREADS = tl.constexpr(32)
STEP = tl.constexpr(4)  # features whose loads are under way together
TIE = tl.constexpr(validation.TIE)
INFINITY = tl.constexpr(0x7FF0000000000000)  # the bits of a float64


@triton.jit
def append(items: tl.tensor, count: tl.tensor, new: tl.tensor, belongs: tl.tensor) -> tl.tensor:
    """Adds those of `new` that belong to a list of `count` items. Returns the new count."""
    ones = belongs.to(tl.int32)
    tl.store(items + count + tl.cumsum(ones, 0) - 1, new, belongs)
    return count + tl.sum(ones)


@triton.jit
def list_chosen(chosen: tl.tensor, bits: tl.tensor, n_features: tl.tensor) -> tl.tensor:
    """Returns how many they are."""
    size = 0
    for start in range(0, n_features, THREADS):
        feature = start + tl.arange(0, THREADS)
        size = append(chosen, size, feature, tl.load(bits + feature, feature < n_features, 0) != 0)
    tl.debug_barrier()
    return size


@triton.jit
def squared_distances(
    tested: tl.tensor, others: tl.tensor, stride: tl.tensor, chosen: tl.tensor, size: tl.tensor
) -> tl.tensor:
    """The pointers are to the first features of the rows, and `stride` leads from one feature to the next."""
    total = tl.zeros([THREADS], others.dtype.element_ty)
    for start in range(0, size, STEP):
        for place in tl.static_range(STEP):
            at = tl.load(chosen + tl.minimum(start + place, size - 1)) * stride
            difference = tl.where(start + place < size, tl.load(tested + at) - tl.load(others + at), 0.0)
            total = tl.fma(difference, difference, total)
    return total


@triton.jit
def kth_smallest(distances: tl.tensor, count: tl.tensor, k: tl.tensor) -> tl.tensor:
    """Each pass finds the next larger distance. They are compared by their bits, which needs no float64."""
    words = distances.to(tl.pointer_type(tl.int64))
    last = tl.full([], -1, tl.int64)
    reached = 0
    while reached < tl.minimum(k, count):
        least = tl.full([THREADS], INFINITY, tl.int64)
        repeats = tl.zeros([THREADS], tl.int32)
        for start in range(0, count, THREADS):
            place = start + tl.arange(0, THREADS)
            word = tl.load(words + place, place < count, -1)
            is_left = word > last
            repeats = tl.where(is_left & (word < least), 1, repeats + (word == least).to(tl.int32))
            least = tl.where(is_left, tl.minimum(word, least), least)
        last = tl.min(least)
        reached += tl.sum(tl.where(least == last, repeats, 0))
    return last.to(tl.float64, bitcast=True)


@triton.jit
def count_neighbours(
    distances: tl.tensor, labels: tl.tensor, count: tl.tensor, last: tl.tensor, label: tl.tensor
) -> tuple:
    """How many rows are nearer than the `last` neighbour, and how many tie with it. A `label` of -1 counts all rows."""
    words = distances.to(tl.pointer_type(tl.int64))
    nearest_tie = (last * tl.full([], 1 - TIE, tl.float64)).to(tl.int64, bitcast=True)
    farthest_tie = (last * tl.full([], 1 + TIE, tl.float64)).to(tl.int64, bitcast=True)
    nearer = tl.zeros([THREADS], tl.int32)
    reached = tl.zeros([THREADS], tl.int32)
    for start in range(0, count, THREADS):
        place = start + tl.arange(0, THREADS)
        counts = (place < count) & ((label < 0) | (tl.load(labels + place, place < count, 0) == label))
        word = tl.load(words + place, counts, INFINITY)
        nearer += (word < nearest_tie).to(tl.int32)
        reached += (word <= farthest_tie).to(tl.int32)
    return tl.sum(nearer).to(tl.int64), tl.sum(reached - nearer).to(tl.int64)


@triton.jit
def prediction(
    distances: tl.tensor,
    labels: tl.tensor,
    count: tl.tensor,
    neighbours: tl.tensor,
    n_classes: tl.tensor,
    true_class: tl.tensor,
    output: tl.tensor,
    wrong_vote: tl.tensor,
) -> tl.tensor:
    """As `NearestNeighbours` defines it. Votes are counted times the number of tied rows, so that they are whole."""
    last = kth_smallest(distances, count, neighbours)
    n_nearer, n_tied = count_neighbours(distances, labels, count, last, tl.full([], -1, tl.int32))
    # The other outputs need the votes of only one class.
    first_label = tl.where(output == CLASS, 0, tl.where(output == WRONG_VOTES, true_class, 1))
    winner = tl.zeros([], tl.int32)
    most = tl.zeros([], tl.int64)
    for label in range(first_label, tl.where(output == CLASS, n_classes, first_label + 1)):
        nearer, tied = count_neighbours(distances, labels, count, last, label)
        votes = nearer * n_tied + tied * (neighbours - n_nearer)
        winner = tl.where(votes > most, label, winner)
        most = tl.maximum(votes, most)
    if output == CLASS:
        predicted = winner.to(tl.float64)
    elif output == WRONG_VOTES:
        predicted = ((neighbours * n_tied - most) * wrong_vote // n_tied).to(tl.float64)
    else:
        predicted = most.to(tl.float64) / (neighbours * n_tied).to(tl.float64)
    return predicted


@kernel
def vote_exactly(
    bits: tl.tensor,
    predictions: tl.tensor,
    n_subsets: tl.tensor,
    n_programs: tl.tensor,
    all_chosen: tl.tensor,
    all_shortlists: tl.tensor,
    all_distances: tl.tensor,
    features: tl.tensor,
    columns: tl.tensor,
    n_rows: tl.tensor,
    n_features: tl.tensor,
    test_rows: tl.tensor,
    n_tests: tl.tensor,
    train_rows: tl.tensor,
    first_train: tl.tensor,
    stop_train: tl.tensor,
    most_train_rows: tl.tensor,
    classes: tl.tensor,
    n_classes: tl.tensor,
    truth: tl.tensor,
    fold_of_row: tl.tensor,
    skipped_fold: tl.tensor,
    neighbours: tl.tensor,
    output: tl.tensor,
    wrong_vote: tl.tensor,
) -> None:
    """The programs take turns at blocks of THREADS predictions. Each has a row of its own in the `all_` tensors."""
    program = tl.program_id(0)
    chosen = all_chosen + program * n_features
    shortlist = all_shortlists + program * most_train_rows
    distances = all_distances + program * most_train_rows
    lane = tl.arange(0, THREADS)
    blocks = tl.cdiv(n_tests, THREADS)
    for block in range(program, n_subsets * blocks, n_programs):
        subset = block // blocks
        first_test = block % blocks * THREADS
        own = predictions + subset * n_tests + first_test + lane
        predicted = tl.load(own, first_test + lane < n_tests, 0.0)
        was_uncertain = predicted.to(tl.int64, bitcast=True) < 0
        n_uncertain = tl.sum(was_uncertain.to(tl.int32))
        size = list_chosen(chosen, bits + subset.to(tl.int64) * n_features, tl.where(n_uncertain > 0, n_features, 0))
        share = (size + EXTRA_ROUNDINGS).to(tl.float32) * ROUNDING
        bounds = predicted.to(tl.float32) * -(1 + 2 * share)

        current = -1
        for _ in range(n_uncertain):
            current = tl.min(tl.where(was_uncertain & (lane > current), lane, THREADS))
            bound = tl.max(tl.where(lane == current, bounds, 0.0))
            test = first_test + current
            test_row = tl.load(test_rows + test)
            stop = tl.load(stop_train + test)
            count = 0
            for start in range(tl.load(first_train + test), stop, THREADS):
                row = tl.load(train_rows + tl.minimum(start + lane, stop - 1))
                may_vote = (start + lane < stop) & (tl.load(fold_of_row + row) != tl.load(skipped_fold + test))
                estimate = squared_distances(columns + test_row, columns + row, n_rows, chosen, size)
                count = append(shortlist, count, row, may_vote & (estimate <= bound * bound))
            tl.debug_barrier()

            # From here on, the shortlist holds the classes of its rows.
            for start in range(0, count, THREADS):
                is_listed = start + lane < count
                row = tl.load(shortlist + start + lane, is_listed, 0)
                exact = squared_distances(
                    features + test_row * n_features, features + row * n_features, 1, chosen, size
                )
                tl.debug_barrier()
                tl.store(distances + start + lane, exact, is_listed)
                tl.store(shortlist + start + lane, tl.load(classes + row), is_listed)
            tl.debug_barrier()
            true_class = tl.load(truth + test)
            settled = prediction(distances, shortlist, count, neighbours, n_classes, true_class, output, wrong_vote)
            predicted = tl.where(lane == current, settled, predicted)
            tl.debug_barrier()
        tl.store(own, predicted, was_uncertain)
