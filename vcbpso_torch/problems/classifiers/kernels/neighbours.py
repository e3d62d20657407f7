"""The k nearest neighbours, with a test row in each lane.

Distances are estimated in float32, as |a|² + |b|² − 2ab. That bounds how far the k-th neighbour can be. Where more than
k rows lie within the bound, and it matters which of them vote, `exact_vote` settles it in float64.
"""

import math
from functools import cache

import numpy as np
from numba import types

from ...._support.jit.compiling import Native, inline, native
from ....engines.cpu.simd import (
    WIDTH,
    Lanes,
    bits_as_float,
    float_as_bits,
    invert,
    mask_bits,
    maximum,
    minimum,
    multiply_add,
    where,
    zeros_for,
)
from ....engines.cpu.simd_memory import blocks_in, first_lanes, load, store
from ....engines.cpu.structs import DOUBLES, FLOATS, LONGS, WORDS, Struct, converter_to
from ..neighbours import NearestNeighbours
from .common import CLASS, NUMBER, Prepared, by_feature, model_layout, padded, stride_for, zeros
from .exact_vote import vote_exactly
from .selection import CHAIN, kth_smallest

_FIELDS = {
    **dict.fromkeys(("neighbors", "wrong_vote", "skips_own_fold"), types.int64),
    **dict.fromkeys(("n_submatrices", "n_rows", "row_stride"), types.int64),
    **dict.fromkeys(("submatrix_tests", "class_starts", "train_rows", "places", "train_starts"), LONGS),
    **dict.fromkeys(("fold_of_test", "fold_of_train", "distance_bits", "tile_minima", "spare"), WORDS),
    **dict.fromkeys(("columns", "tested", "packed", "norms", "train_norms", "block", "distances"), FLOATS),
    "train_values": DOUBLES,
    # For the exact vote
    **dict.fromkeys(("features", "exact_tested", "exact_block", "exact", "exact_spare", "nearer", "tied"), DOUBLES),
    **dict.fromkeys(("shortlist", "shortlist_starts"), LONGS),
}
_LAYOUT = model_layout("Neighbours", _FIELDS)
_model_at = converter_to(_LAYOUT)

_TILE = 6  # training rows at a time; with AVX2 their sums fill 12 of the 16 registers
_TILES_PER_NEIGHBOUR = 10  # with so many, two neighbours seldom share a tile
_INFINITY = 0x7F800000  # as the bits of a float32
_ROUNDING = 2.0**-24
_EXTRA_ROUNDINGS = 8  # of an estimate, beside one for each feature
_UNDERFLOW = 1e-30


def prepared(model: NearestNeighbours) -> Prepared:
    validation = model.validation
    n_rows, n_features = validation.features.shape
    # Sorted by class, as each submatrix's training rows are, so that they are read in order.
    order = np.argsort(validation.classes, kind="stable")
    within_one = validation.features / (np.abs(validation.features).max() or 1.0)
    labels = np.arange(validation.n_classes + 1)
    class_starts = [
        submatrix.train_rows.start + np.searchsorted(validation.classes[model.train_rows[submatrix.train_rows]], labels)
        for submatrix in model.submatrices
    ]
    tables = {
        "neighbors": model.count,
        "wrong_vote": model.wrong_vote,
        "skips_own_fold": int(model.skips_own_fold),
        "n_submatrices": len(model.submatrices),
        "n_rows": n_rows,
        "row_stride": stride_for(n_rows),
        "submatrix_tests": np.array([0, *(submatrix.tests.stop for submatrix in model.submatrices)]),
        "class_starts": np.array(class_starts),
        "train_rows": model.train_rows,
        "train_values": validation.values[model.train_rows],
        "places": padded(np.argsort(order)[model.train_rows], np.int64),  # of the training rows in `columns`
        "fold_of_test": padded(validation.fold_of_test, np.uint32),
        "fold_of_train": model.fold_of_row[model.train_rows].astype(np.uint32),
        "columns": by_feature(within_one[order], np.float32),
        "tested": by_feature(within_one[validation.test_rows], np.float32),
        "features": validation.features,
        "exact_tested": by_feature(validation.features[validation.test_rows], np.float64),
    }

    def scratch() -> dict[str, np.ndarray]:
        train_rows = model.most_train_rows + _TILE
        distances = zeros(train_rows * WIDTH, np.float32)
        return {
            "packed": zeros(stride_for(n_rows) * n_features, np.float32),
            "norms": zeros(n_rows, np.float32),
            "block": zeros(n_features * WIDTH, np.float32),
            "distances": distances,
            "distance_bits": distances,
            "train_starts": zeros(train_rows, np.int64),
            "train_norms": zeros(train_rows, np.float32),
            "tile_minima": zeros(train_rows * WIDTH, np.uint32),
            "spare": zeros((CHAIN + train_rows) * WIDTH, np.uint32),
            "exact_block": zeros(n_features * WIDTH, np.float64),
            "exact": zeros(train_rows * WIDTH, np.float64),
            "exact_spare": zeros((CHAIN + train_rows) * WIDTH, np.float64),
            "shortlist": zeros(train_rows, np.int64),
            "shortlist_starts": zeros(validation.n_classes + 1, np.int64),
            "nearer": zeros(validation.n_classes * WIDTH, np.float64),
            "tied": zeros(validation.n_classes * WIDTH, np.float64),
        }

    work = validation.n_tests * model.most_train_rows * (n_features + WIDTH) // 100
    return Prepared(_kernel(), _LAYOUT, tables, scratch, work)


@cache
def _kernel() -> Native:
    def neighbours(address: int, size: int) -> int:
        model = _model_at(address)
        # An estimate errs by less than rounding × (|a| + |b|)², so by less than rounding × (8 |a|² + 2 × distance).
        rounding = (size + _EXTRA_ROUNDINGS) * _ROUNDING
        _pack_rows(model, size)
        for submatrix in range(model.n_submatrices):
            starts = submatrix * (model.n_classes + 1)
            first_train = model.class_starts[starts]
            n_train = model.class_starts[starts + model.n_classes] - first_train
            _find_train_rows(model, first_train, n_train, size)
            stop = model.submatrix_tests[submatrix + 1]
            for test in range(model.submatrix_tests[submatrix], stop, WIDTH):
                norms = _pack_tests(model, test, size)
                slack = norms * (8 * rounding) + _UNDERFLOW
                _estimate_distances(model, n_train, size, norms + slack)  # so none is negative
                if model.skips_own_fold:
                    _skip_own_folds(model, test, n_train)
                bound = _kth_distance_bound(model, n_train) * (1 + 6 * rounding) + slack * 2.0
                if model.output == NUMBER:
                    uncertain = _average(model, first_train, n_train, test, stop - test, bound)
                else:
                    uncertain = _vote(model, starts, test, stop - test, bound)
                if uncertain:
                    vote_exactly(model, uncertain, bound, test, starts, size)
        return 0

    return native(neighbours)


@inline
def _pack_rows(model: Struct, size: int) -> None:
    """`packed` gets the chosen features of 16 rows after another, and `norms` each row's sum of squares."""
    for block in range(blocks_in(model.n_rows)):
        norms = zeros_for(model.norms)
        for place in range(size):
            values = load(model.columns, model.chosen[place] * model.row_stride + block * WIDTH)
            store(model.packed, (block * size + place) * WIDTH, WIDTH, values)
            norms = multiply_add(values, values, norms)
        store(model.norms, block * WIDTH, WIDTH, norms)


@inline
def _pack_tests(model: Struct, test: int, size: int) -> Lanes:
    """`block` gets -2 times their chosen features. Returns their sums of squares."""
    norms = zeros_for(model.norms)
    for place in range(size):
        values = load(model.tested, model.chosen[place] * model.test_stride + test)
        store(model.block, place * WIDTH, WIDTH, values * -2.0)
        norms = multiply_add(values, values, norms)
    return norms


@inline
def _find_train_rows(model: Struct, first_train: int, n_train: int, size: int) -> None:
    """Note where each begins in `packed`, and its norm. The last tile is filled up with training rows at infinity."""
    for train in range(n_train + _TILE):
        place = model.places[first_train + train]
        model.train_starts[train] = (place & -WIDTH) * size + (place & (WIDTH - 1))
        model.train_norms[train] = model.norms[place] if train < n_train else math.inf


@inline
def _estimate_distances(model: Struct, n_train: int, size: int, norms: Lanes) -> None:
    packed = model.packed
    for tile in range((n_train + _TILE - 1) // _TILE):
        train = tile * _TILE
        row_0 = model.train_starts[train]
        row_1 = model.train_starts[train + 1]
        row_2 = model.train_starts[train + 2]
        row_3 = model.train_starts[train + 3]
        row_4 = model.train_starts[train + 4]
        row_5 = model.train_starts[train + 5]
        sum_0 = norms + model.train_norms[train]
        sum_1 = norms + model.train_norms[train + 1]
        sum_2 = norms + model.train_norms[train + 2]
        sum_3 = norms + model.train_norms[train + 3]
        sum_4 = norms + model.train_norms[train + 4]
        sum_5 = norms + model.train_norms[train + 5]
        for at in range(0, size * WIDTH, WIDTH):
            lanes = load(model.block, at)
            sum_0 = multiply_add(lanes, packed[row_0 + at], sum_0)
            sum_1 = multiply_add(lanes, packed[row_1 + at], sum_1)
            sum_2 = multiply_add(lanes, packed[row_2 + at], sum_2)
            sum_3 = multiply_add(lanes, packed[row_3 + at], sum_3)
            sum_4 = multiply_add(lanes, packed[row_4 + at], sum_4)
            sum_5 = multiply_add(lanes, packed[row_5 + at], sum_5)
        store(model.distances, train * WIDTH, WIDTH, sum_0)
        store(model.distances, (train + 1) * WIDTH, WIDTH, sum_1)
        store(model.distances, (train + 2) * WIDTH, WIDTH, sum_2)
        store(model.distances, (train + 3) * WIDTH, WIDTH, sum_3)
        store(model.distances, (train + 4) * WIDTH, WIDTH, sum_4)
        store(model.distances, (train + 5) * WIDTH, WIDTH, sum_5)
        least = minimum(minimum(minimum(sum_0, sum_1), minimum(sum_2, sum_3)), minimum(sum_4, sum_5))
        store(model.tile_minima, tile * WIDTH, WIDTH, float_as_bits(least))


@inline
def _skip_own_folds(model: Struct, test: int, n_train: int) -> None:
    folds = load(model.fold_of_test, test)
    for train in range(n_train):
        distances = load(model.distance_bits, train * WIDTH)
        is_own = folds == model.fold_of_train[train]
        store(model.distance_bits, train * WIDTH, WIDTH, where(is_own, _INFINITY, distances))


@inline
def _kth_distance_bound(model: Struct, n_train: int) -> Lanes:
    """An estimate that k rows do not exceed, and seldom more. Positive floats are in the order of their bits."""
    n_tiles = (n_train + _TILE - 1) // _TILE
    by_tiles = n_tiles >= _TILES_PER_NEIGHBOUR * model.neighbors and model.skips_own_fold == 0
    numbers = model.tile_minima if by_tiles else model.distance_bits
    count = n_tiles if by_tiles else n_train
    return bits_as_float(kth_smallest(numbers, count, model.neighbors, _INFINITY, model.spare))


@inline
def _average(model: Struct, first_train: int, n_train: int, test: int, count: int, bound: Lanes) -> int:
    """As `_vote`, for the mean of the neighbours' values."""
    within = zeros_for(model.truth)
    total = zeros_for(model.numbers)
    for train in range(n_train):
        is_within = load(model.distances, train * WIDTH) <= bound
        within = where(is_within, within + 1, within)
        total += where(is_within, model.train_values[first_train + train], zeros_for(model.numbers))
    store(model.numbers, test, count, total / (model.neighbors + 0.0))
    return mask_bits(invert(within == model.neighbors) & first_lanes(count)) + 0


@inline
def _vote(model: Struct, starts: int, test: int, count: int, bound: Lanes) -> int:
    """Predicts as if all within the bound voted. Returns a bit for each lane in which that may be wrong."""
    truth = load(model.truth, test)
    nothing = zeros_for(model.truth)
    within = right = most = winner = nothing
    first_train = model.class_starts[starts]
    for label in range(model.n_classes):
        votes = nothing
        for train in range(model.class_starts[starts + label], model.class_starts[starts + label + 1]):
            votes = where(load(model.distances, (train - first_train) * WIDTH) <= bound, votes + 1, votes)
        within += votes
        right = where(truth == label, votes, right)
        winner = where(votes > most, label, winner)
        most = maximum(votes, most)

    is_certain = within == model.neighbors
    if model.output == CLASS:
        store(model.predicted, test, count, winner)
        is_certain |= (within - most) * 2 < model.neighbors  # the others could not outvote the winner
    else:
        wrong = within - right
        store(model.predicted, test, count, minimum(wrong, model.neighbors) * model.wrong_vote)
        is_certain |= (wrong == 0) | (right == 0)
    return mask_bits(invert(is_certain) & first_lanes(count)) + 0
