"""The k nearest neighbours in float32, with a thread for one test row and a few subsets.

The subsets share each squared difference. A distance is never stored: it is inserted into a sorted list of the k + 1
smallest, which stays in registers. The last bits of a distance hold the class of its row. All terms of a distance are
positive, so its rounding error has a simple bound.

In every tile the last axis is the threads, and every load has only that axis. Triton then keeps the other axes in each
thread's registers, and needs no shared memory.
"""

import triton
import triton.language as tl

from ....engines.gpu.compiler import kernel
from ....engines.gpu.formulas import square_root
from ..validation import Output
from . import tables

THREADS = tl.constexpr(128)
CLASS = tl.constexpr(Output.CLASS.value)
WRONG_VOTES = tl.constexpr(Output.WRONG_VOTES.value)
ROUNDING = tl.constexpr(2.0**-24)
EXTRA_ROUNDINGS = tl.constexpr(16)  # of a distance and of its bounds, beside those of the sum
UNDERFLOW = tl.constexpr(1e-15)  # more than squares that underflow can take from a distance
FAR = tl.constexpr(0x7F000000)  # the bits of a float32 above every distance. Positive floats sort as their bits do.
NO_LABEL = tl.constexpr(2**30)  # of a row that may not be a neighbour
STEP = tl.constexpr(tables.FEATURE_STEP)
BLOCK = tl.constexpr(64)  # features that are summed apart, so that on wide data the rounding error stays small
ROWS = tl.constexpr(4)  # training rows at a time


@triton.jit
def chosen_in(masks: tl.tensor, SUBSETS: tl.constexpr) -> tl.tensor:
    """Whether each subset has the feature. `masks` points to a word with a byte for each."""
    word = tl.load(masks)
    return ((word >> (8 * tl.arange(0, SUBSETS)[:, None]).to(word.dtype)) & 1) != 0


@triton.jit
def add_square(total: tl.tensor, is_chosen: tl.tensor, difference: tl.tensor) -> tl.tensor:
    return tl.where(is_chosen, total + difference * difference, total)


@triton.jit
def squared_norms(
    masks: tl.tensor,
    mask_stride: tl.tensor,
    tested: tl.tensor,
    n_tests: tl.tensor,
    width: tl.tensor,
    SUBSETS: tl.constexpr,
) -> tl.tensor:
    total = tl.zeros([SUBSETS, THREADS], tl.float32)
    for _ in range(width):
        total = add_square(total, chosen_in(masks, SUBSETS), tl.load(tested))
        masks += mask_stride
        tested += n_tests
    return total


@triton.jit
def squared_distances(
    masks: tl.tensor,
    mask_stride: tl.tensor,
    tested: tl.tensor,
    n_tests: tl.tensor,
    width: tl.tensor,
    row_0: tl.tensor,
    row_1: tl.tensor,
    row_2: tl.tensor,
    row_3: tl.tensor,
    SUBSETS: tl.constexpr,
) -> tuple:
    """From the test row to each of ROWS training rows."""
    zero = tl.zeros([SUBSETS, THREADS], tl.float32)
    total_0, total_1, total_2, total_3 = zero, zero, zero, zero
    for block in range(0, width, BLOCK):
        sum_0, sum_1, sum_2, sum_3 = zero, zero, zero, zero
        for _ in range(block, tl.minimum(block + BLOCK, width), STEP):
            for feature in tl.static_range(STEP):
                is_chosen = chosen_in(masks, SUBSETS)
                value = tl.load(tested)
                sum_0 = add_square(sum_0, is_chosen, value - tl.load(row_0 + feature))
                sum_1 = add_square(sum_1, is_chosen, value - tl.load(row_1 + feature))
                sum_2 = add_square(sum_2, is_chosen, value - tl.load(row_2 + feature))
                sum_3 = add_square(sum_3, is_chosen, value - tl.load(row_3 + feature))
                masks += mask_stride
                tested += n_tests
            row_0 += STEP
            row_1 += STEP
            row_2 += STEP
            row_3 += STEP
        total_0 += sum_0
        total_1 += sum_1
        total_2 += sum_2
        total_3 += sum_3
    return total_0, total_1, total_2, total_3


@triton.jit
def in_slot(lists: tl.tensor, slot: tl.tensor) -> tl.tensor:
    """Of [slots, subsets, threads]. For a constant slot, this compiles to nothing."""
    return tl.sum(tl.where(tl.arange(0, lists.shape[0])[:, None, None] == slot, lists, 0), 0)


@triton.jit
def inserted(
    nearest: tl.tensor,
    distances: tl.tensor,
    label: tl.tensor,
    may_vote: tl.tensor,
    class_mask: tl.tensor,
    NEIGHBOURS: tl.constexpr,
) -> tl.tensor:
    key = tl.where(may_vote, distances.to(tl.int32, bitcast=True) & ~class_mask | label, FAR)
    slots = tl.arange(0, nearest.shape[0])[:, None, None]
    updated = nearest
    for slot in tl.static_range(NEIGHBOURS + 1):
        held = in_slot(nearest, slot)
        updated = tl.where(slots == slot, tl.minimum(held, key)[None, :, :], updated)
        key = tl.maximum(held, key)
    return updated


@triton.jit
def votes_for(labels: tl.tensor, label: tl.tensor) -> tl.tensor:
    return tl.sum((labels == label[None, :, :]).to(tl.int32), 0)


@triton.jit
def majority(labels: tl.tensor, NEIGHBOURS: tl.constexpr) -> tuple:
    """The first class with the most votes, and its lead over the next."""
    zero = tl.zeros([labels.shape[1], THREADS], tl.int32)
    winner, most, second_most = zero, zero, zero
    for slot in range(NEIGHBOURS):
        label = in_slot(labels, slot)
        votes = tl.where(label == NO_LABEL, 0, votes_for(labels, label))
        second_most = tl.where(label == winner, second_most, tl.maximum(second_most, tl.minimum(votes, most)))
        winner = tl.where((votes > most) | ((votes == most) & (label < winner)), label, winner)
        most = tl.maximum(votes, most)
    return winner, most - second_most


@triton.jit
def training_row(
    train_rows: tl.tensor,
    classes: tl.tensor,
    fold_of_row: tl.tensor,
    place: tl.tensor,
    stop: tl.tensor,
    skipped_fold: tl.tensor,
) -> tuple:
    """The row's number, its class, and whether it may vote."""
    row = tl.load(train_rows + tl.minimum(place, stop - 1))
    return row, tl.load(classes + row), (place < stop) & (tl.load(fold_of_row + row) != skipped_fold)


@kernel
def estimate_votes(
    masks: tl.tensor,
    mask_stride: tl.tensor,
    predictions: tl.tensor,
    n_subsets: tl.tensor,
    rows: tl.tensor,
    tested: tl.tensor,
    width: tl.tensor,
    n_tests: tl.tensor,
    train_rows: tl.tensor,
    first_train: tl.tensor,
    stop_train: tl.tensor,
    most_train_rows: tl.tensor,
    classes: tl.tensor,
    class_mask: tl.tensor,
    truth: tl.tensor,
    fold_of_row: tl.tensor,
    skipped_fold: tl.tensor,
    output: tl.tensor,
    wrong_vote: tl.tensor,
    NEIGHBOURS: tl.constexpr,
    SLOTS: tl.constexpr,
    SUBSETS: tl.constexpr,
) -> None:
    """`masks` is [width, mask_stride], and each of its words has a byte for each of SUBSETS subsets."""
    thread = tl.program_id(0) * THREADS + tl.arange(0, THREADS)[None, :]
    group = thread // n_tests
    test = thread % n_tests
    masks += tl.minimum(group, mask_stride - 1)
    tested += test
    first = tl.load(first_train + test)
    stop = tl.load(stop_train + test)
    own_fold = tl.load(skipped_fold + test)

    nearest = tl.full([SLOTS, SUBSETS, THREADS], FAR, tl.int32)
    for start in range(0, most_train_rows, ROWS):
        place = first + start
        row_0, label_0, votes_0 = training_row(train_rows, classes, fold_of_row, place, stop, own_fold)
        row_1, label_1, votes_1 = training_row(train_rows, classes, fold_of_row, place + 1, stop, own_fold)
        row_2, label_2, votes_2 = training_row(train_rows, classes, fold_of_row, place + 2, stop, own_fold)
        row_3, label_3, votes_3 = training_row(train_rows, classes, fold_of_row, place + 3, stop, own_fold)
        to_0, to_1, to_2, to_3 = squared_distances(
            masks=masks,
            mask_stride=mask_stride,
            tested=tested,
            n_tests=n_tests,
            width=width,
            row_0=rows + row_0 * width,
            row_1=rows + row_1 * width,
            row_2=rows + row_2 * width,
            row_3=rows + row_3 * width,
            SUBSETS=SUBSETS,
        )
        nearest = inserted(nearest, to_0, label_0, votes_0, class_mask, NEIGHBOURS)
        nearest = inserted(nearest, to_1, label_1, votes_1, class_mask, NEIGHBOURS)
        nearest = inserted(nearest, to_2, label_2, votes_2, class_mask, NEIGHBOURS)
        nearest = inserted(nearest, to_3, label_3, votes_3, class_mask, NEIGHBOURS)

    # A distance errs by less than `share` of itself, for the sum and the class bits, plus `slack` for the rounded rows.
    share = (tl.minimum(width, BLOCK) + width // BLOCK + 2 * class_mask + EXTRA_ROUNDINGS).to(tl.float32) * ROUNDING
    norms = square_root(squared_norms(masks, mask_stride, tested, n_tests, width, SUBSETS))
    slack = norms * (4 * ROUNDING) + UNDERFLOW
    last = square_root(in_slot(nearest, NEIGHBOURS - 1).to(tl.float32, bitcast=True))
    first_left_out = square_root(in_slot(nearest, NEIGHBOURS).to(tl.float32, bitcast=True))
    # A row that is certainly nearer than all that were left out has a whole vote.
    limit = tl.maximum(first_left_out * (1 - 2 * share) - 2 * slack, 0.0)
    is_certain = nearest < (limit * limit).to(tl.int32, bitcast=True)[None, :, :]
    labels = tl.where(is_certain, nearest & class_mask, NO_LABEL)
    n_certain = SLOTS - votes_for(labels, tl.full([1, THREADS], NO_LABEL, tl.int32))

    is_decided = n_certain == NEIGHBOURS
    if output == CLASS:
        winner, lead = majority(labels, NEIGHBOURS)
        is_decided = is_decided | (lead > NEIGHBOURS - n_certain)  # the other votes could not change the winner
        predicted = winner.to(tl.float64)
    else:
        votes = votes_for(labels, tl.where(output == WRONG_VOTES, tl.load(truth + test), 1))
        if output == WRONG_VOTES:
            predicted = ((NEIGHBOURS - votes) * wrong_vote).to(tl.float64)
        else:
            predicted = votes.to(tl.float64) / NEIGHBOURS
    bound = last * (1 + share) + 2 * slack  # the second slack is for the estimates of the exact vote
    predicted = tl.where(is_decided, predicted, (bound * -1.0).to(tl.float64))
    subset = group * SUBSETS + tl.arange(0, SUBSETS)[:, None]
    tl.store(predictions + subset * n_tests + test, predicted, subset < n_subsets)
