"""Naive Bayes, with a test row in each lane."""

import math
from functools import cache

import numpy as np

from ...._support.jit.compiling import Native, inline, native
from ....engines.cpu.simd import WIDTH, multiply_add, zeros_for
from ....engines.cpu.simd_memory import load, store
from ....engines.cpu.structs import DOUBLES, Struct, converter_to
from ..bayes import LEAST_LOG_PROBABILITY, LOG_NORMALISER, SMOOTHING, NaiveBayes
from .common import CLASS, Prepared, by_feature, model_layout, write_highest_class, zeros

_TABLES = ("tested", "log_priors", "means", "variances", "spreads")
_SCRATCH = ("centres", "weights", "offsets")
_LAYOUT = model_layout("NaiveBayes", dict.fromkeys(_TABLES + _SCRATCH, DOUBLES))
_model_at = converter_to(_LAYOUT)
_SAFE_PRODUCT = 1e80  # times any variance, it neither overflows nor underflows


def prepared(model: NaiveBayes) -> Prepared:
    validation = model.validation
    tested = by_feature(validation.features[validation.test_rows], np.float64)

    def scratch() -> dict[str, np.ndarray]:
        return {name: zeros(model.means[0].size, np.float64) for name in _SCRATCH}

    work = validation.n_tests * model.means[0].size // 8
    return Prepared(_kernel(), _LAYOUT, model.own_tables() | {"tested": tested}, scratch, work)


@cache
def _kernel() -> Native:
    def naive_bayes(address: int, size: int) -> int:
        model = _model_at(address)
        for fold in range(model.n_folds):
            _fit(model, fold, size)
            stop = model.fold_starts[fold + 1]
            for test in range(model.fold_starts[fold], stop, WIDTH):
                for label in range(model.n_classes):
                    score = zeros_for(model.scores) + model.offsets[label]
                    for place in range(size):
                        values = load(model.tested, model.chosen[place] * model.test_stride + test)
                        gap = values - model.centres[label * size + place]
                        score = multiply_add(gap * gap, model.weights[label * size + place], score)
                    store(model.scores, label * WIDTH, WIDTH, score)
                if model.output == CLASS:
                    write_highest_class(model, test, stop - test)
                else:
                    _write_log_probabilities(model, test, stop - test, size)
        return 0

    return native(naive_bayes)


@inline
def _write_log_probabilities(model: Struct, test: int, count: int, size: int) -> None:
    for lane in range(count if count < WIDTH else WIDTH):
        first = model.scores[lane] + LOG_NORMALISER * size
        second = model.scores[WIDTH + lane] + LOG_NORMALISER * size
        evidence = (first if first > second else second) + math.log1p(math.exp(-math.fabs(first - second)))
        score = second - evidence
        model.numbers[test + lane] = score if score > LEAST_LOG_PROBABILITY else LEAST_LOG_PROBABILITY


@inline
def _fit(model: Struct, fold: int, size: int) -> None:
    widest = 0.0
    for place in range(size):
        spread = model.spreads[fold * model.n_features + model.chosen[place]]
        widest = spread if spread > widest else widest
    smoothing = SMOOTHING * widest if widest > 0 else 1.0

    for label in range(model.n_classes):
        row = (fold * model.n_classes + label) * model.n_features
        log_product = 0.0
        product = 1.0  # of the variances since the last logarithm, which would cost more than all else
        for place in range(size):
            variance = model.variances[row + model.chosen[place]] + smoothing
            model.centres[label * size + place] = model.means[row + model.chosen[place]]
            model.weights[label * size + place] = -0.5 / variance
            product *= variance
            if product > _SAFE_PRODUCT or product < 1 / _SAFE_PRODUCT:
                log_product += math.log(product)
                product = 1.0
        log_product += math.log(product)
        model.offsets[label] = model.log_priors[fold * model.n_classes + label] - 0.5 * log_product
