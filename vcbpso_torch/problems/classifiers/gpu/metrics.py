"""From the predictions to the fitness, with a warp for each subset. The terms are those of `classifiers.metrics`."""

import triton
import triton.language as tl

from ....engines.gpu.compiler import kernel
from . import tables
from .exact_vote import INFINITY, THREADS, TIE

WRONG_CLASSES, WRONG_VOTES, F1_ERROR, MISORDERED_PAIRS = map(tl.constexpr, range(len(tables.METRIC_KERNELS)))


@triton.jit
def wrong_predictions(
    predictions: tl.tensor, truth: tl.tensor, first: tl.tensor, stop: tl.tensor, counts_votes: tl.tensor
) -> tl.tensor:
    """The sum is of whole numbers below 2^53, so it is exact in any order."""
    wrong = tl.zeros([THREADS], tl.float64)
    for start in range(first, stop, THREADS):
        test = start + tl.arange(0, THREADS)
        predicted = tl.load(predictions + test, test < stop, 0.0)
        is_wrong = predicted != tl.load(truth + test, test < stop, 0).to(tl.float64)
        wrong += tl.where(counts_votes, predicted, is_wrong.to(tl.float64))
    return tl.sum(wrong)


@triton.jit
def f1_error(
    predictions: tl.tensor, class_counts: tl.tensor, n_classes: tl.tensor, first: tl.tensor, stop: tl.tensor
) -> tl.tensor:
    total = tl.zeros([], tl.float64)
    present = tl.zeros([], tl.int32)
    first_of_class = first
    for label in range(n_classes):
        stop_of_class = first_of_class + tl.load(class_counts + label)
        hits = tl.zeros([THREADS], tl.int32)
        given = tl.zeros([THREADS], tl.int32)
        for start in range(first, stop, THREADS):
            test = start + tl.arange(0, THREADS)
            is_given = tl.load(predictions + test, test < stop, -1.0) == tl.cast(label, tl.float64)
            hits += (is_given & (test >= first_of_class) & (test < stop_of_class)).to(tl.int32)
            given += is_given.to(tl.int32)
        size = tl.sum(given) + stop_of_class - first_of_class
        total += (2 * tl.sum(hits)).to(tl.float64) / tl.maximum(size, 1).to(tl.float64)
        present += (size > 0).to(tl.int32)
        first_of_class = stop_of_class
    return 1 - total / present.to(tl.float64)


@triton.jit
def misordered_pairs(predictions: tl.tensor, first: tl.tensor, first_positive: tl.tensor, stop: tl.tensor) -> tl.tensor:
    """It compares all pairs, which takes far less time than finding the neighbours did."""
    pairs = tl.zeros([THREADS], tl.int64)
    for start in range(first_positive, stop, THREADS):
        test = start + tl.arange(0, THREADS)
        score = tl.load(predictions + test, test < stop, 2.0)  # above every share of votes
        margin = score * tl.full([], TIE, tl.float64)
        lowest_tie = (score - margin).to(tl.int64, bitcast=True)
        highest_tie = (score + margin).to(tl.int64, bitcast=True)
        for negative in range(first, first_positive):
            other = tl.load(predictions + negative).to(tl.int64, bitcast=True)
            pairs += (other >= lowest_tie).to(tl.int32) + (other > highest_tie).to(tl.int32)
    return tl.sum(pairs).to(tl.float64)


@kernel
def score_predictions(
    bits: tl.tensor,
    predictions: tl.tensor,
    values: tl.tensor,
    n_features: tl.tensor,
    n_tests: tl.tensor,
    truth: tl.tensor,
    n_classes: tl.tensor,
    class_counts: tl.tensor,
    metric: tl.tensor,
    n_terms: tl.tensor,
    starts: tl.tensor,
    weights: tl.tensor,
    feature_penalty: tl.tensor,
) -> None:
    subset = tl.program_id(0).to(tl.int64)
    predictions += subset * n_tests
    ones = tl.zeros([THREADS], tl.int32)
    for start in range(0, n_features, THREADS):
        feature = start + tl.arange(0, THREADS)
        ones += tl.load(bits + subset * n_features + feature, feature < n_features, 0).to(tl.int32)
    size = tl.sum(ones)

    value = size.to(tl.float64) * tl.load(feature_penalty)
    for term in range(n_terms):
        first = tl.load(starts + term)
        stop = tl.load(starts + term + 1)
        if metric == F1_ERROR:
            error = f1_error(predictions, class_counts + term * n_classes, n_classes, first, stop)
        elif metric == MISORDERED_PAIRS:
            error = misordered_pairs(predictions, first, first + tl.load(class_counts + term * n_classes), stop)
        else:
            error = wrong_predictions(predictions, truth, first, stop, metric == WRONG_VOTES)
        value += error * tl.load(weights + term)
    tl.store(values + subset, tl.where(size > 0, value, tl.full([], INFINITY, tl.int64).to(tl.float64, bitcast=True)))
