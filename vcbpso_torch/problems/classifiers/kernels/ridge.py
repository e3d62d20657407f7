"""Ridge, by Gaussian elimination on the upper half of its system. Every step is a weighted sum of rows."""

from functools import cache

import numpy as np
from numba import types

from ...._support.jit.compiling import Native, inline, native
from ....engines.cpu.simd import WIDTH, Lanes, multiply_add, zeros_for
from ....engines.cpu.simd_memory import NARROW, blocks_in, load, store
from ....engines.cpu.structs import DOUBLES, LONGS, Pointer, Struct, converter_to
from ..ridge import ALPHA, Ridge
from .common import CLASS, Prepared, by_feature, model_layout, stride_for, write_highest_class, zeros

_FIELDS = {
    **dict.fromkeys(("has_grams", "row_stride", "class_stride"), types.int64),
    **dict.fromkeys(("train_rows", "train_starts"), LONGS),
    "targets": DOUBLES,
    **dict.fromkeys(("tested", "columns", "means", "mean_targets", "moments", "grams", "intercepts"), DOUBLES),
    **dict.fromkeys(("training", "system", "inverses", "factors", "solution", "coefficients", "offsets"), DOUBLES),
}
_LAYOUT = model_layout("Ridge", _FIELDS)
_model_at = converter_to(_LAYOUT)
_DEPTH_IN_CACHE = 64  # rows of `training`


def prepared(model: Ridge) -> Prepared:
    validation = model.validation
    n_features = validation.n_features
    class_stride = -(-validation.n_classes // WIDTH) * WIDTH
    unknowns = min(n_features, model.most_train_rows)
    tables = model.own_tables() | {
        "has_grams": int(model.has_grams),
        "row_stride": stride_for(len(validation.features)),
        "class_stride": class_stride,
        "train_starts": model.train_starts,
        "tested": by_feature(validation.features[validation.test_rows], np.float64),
        "columns": 0 if model.has_grams else by_feature(validation.features, np.float64),
    }
    sizes = {
        "training": 0 if model.has_grams else (model.most_train_rows + 2 * WIDTH) * (n_features + 2 * WIDTH),
        "system": (unknowns + 1) * (unknowns + class_stride + 3 * WIDTH),
        "inverses": unknowns,
        "factors": unknowns,
        "solution": unknowns * class_stride,
        "coefficients": n_features * class_stride,
        "offsets": class_stride,
    }

    def scratch() -> dict[str, np.ndarray]:
        return {name: zeros(size, np.float64) for name, size in sizes.items()}

    work = len(validation.folds) * unknowns**2 * (unknowns if model.has_grams else model.most_train_rows) // 32
    return Prepared(_kernel(), _LAYOUT, tables, scratch, work + validation.n_tests * n_features // 4)


@cache
def _kernel() -> Native:
    def ridge(address: int, size: int) -> int:
        model = _model_at(address)
        for fold in range(model.n_folds):
            n_rows = model.train_starts[fold + 1] - model.train_starts[fold]
            is_by_rows = n_rows < size
            unknowns = n_rows if is_by_rows else size
            stride = _stride(unknowns + model.n_classes + WIDTH)
            if model.has_grams:
                _copy_gram(model, fold, size, stride)
            else:
                _gather_rows(model, fold, size, is_by_rows)
                _multiply_rows(model, size if is_by_rows else n_rows, unknowns, stride)
            _fill_right_sides(model, fold, unknowns, stride, is_by_rows)
            _eliminate(model, unknowns, stride)
            _substitute(model, unknowns, stride)
            if is_by_rows:
                _combine_rows(model, size, n_rows)
            _predict(model, fold, size, model.coefficients if is_by_rows else model.solution)
        return 0

    return native(ridge)


@inline
def _stride(length: int) -> int:
    return (blocks_in(length) | 1) * WIDTH


@inline
def _weighted_sum(
    total: Lanes, weights: Pointer, first: int, step: int, rows: Pointer, start: int, stride: int, count: int
) -> Lanes:
    """Adds lanes from so many rows, each times its weight. Both are given by where they begin and how far apart."""
    for row in range(count):
        total = multiply_add(load(rows, start + row * stride), weights[first + row * step], total)
    return total


@inline
def _copy_gram(model: Struct, fold: int, size: int, stride: int) -> None:
    for row in range(size):
        source = (fold * model.n_features + model.chosen[row]) * model.n_features
        for column in range(row, size):
            model.system[row * stride + column] = model.grams[source + model.chosen[column]]


@inline
def _gather_rows(model: Struct, fold: int, size: int, is_by_rows: bool) -> None:
    """`training` gets the centred training data, laid out with the unknowns side by side."""
    first = model.train_starts[fold]
    n_rows = model.train_starts[fold + 1] - first
    feature_step = _stride(n_rows) if is_by_rows else 1
    row_step = 1 if is_by_rows else _stride(size)
    for place in range(size):
        feature = model.chosen[place]
        mean = model.means[fold * model.n_features + feature]
        for row in range(n_rows):
            value = model.columns[feature * model.row_stride + model.train_rows[first + row]]
            model.training[place * feature_step + row * row_step] = value - mean


@inline
def _multiply_rows(model: Struct, depth: int, unknowns: int, stride: int) -> None:
    """The upper half of the products of `training` with itself, two rows at a time, which share their loads."""
    step = _stride(unknowns)
    system = model.system
    for start in range(0, depth, _DEPTH_IN_CACHE):
        stop = min(start + _DEPTH_IN_CACHE, depth)
        for column in range(0, unknowns, WIDTH):
            for row in range(0, min(column + WIDTH, unknowns), 2):
                upper = load(system, row * stride + column) if start else zeros_for(system)
                lower = load(system, (row + 1) * stride + column) if start else zeros_for(system)
                for at in range(start * step, stop * step, step):
                    lanes = load(model.training, at + column)
                    upper = multiply_add(lanes, model.training[at + row], upper)
                    lower = multiply_add(lanes, model.training[at + row + 1], lower)
                store(system, row * stride + column, WIDTH, upper)
                store(system, (row + 1) * stride + column, WIDTH, lower)


@inline
def _fill_right_sides(model: Struct, fold: int, unknowns: int, stride: int, is_by_rows: bool) -> None:
    """They stand beside the matrix, a column for each class."""
    n_classes = model.n_classes
    for row in range(unknowns):
        model.system[row * stride + row] += ALPHA
        for label in range(n_classes):
            if is_by_rows:
                target = model.targets[model.train_rows[model.train_starts[fold] + row] * n_classes + label]
                value = target - model.mean_targets[fold * n_classes + label]
            else:
                value = model.moments[(fold * model.n_features + model.chosen[row]) * n_classes + label]
            model.system[row * stride + unknowns + label] = value


@inline
def _eliminate(model: Struct, unknowns: int, stride: int) -> None:
    system = model.system
    for row in range(unknowns):
        for earlier in range(row):
            model.factors[earlier] = -system[earlier * stride + row] * model.inverses[earlier]
        # Lanes left of the diagonal, and past the right sides, hold nothing that is ever read.
        for column in range(row & -NARROW, unknowns + model.n_classes, WIDTH):
            at = row * stride + column
            store(system, at, WIDTH, _weighted_sum(load(system, at), model.factors, 0, 1, system, column, stride, row))
        pivot = system[row * stride + row]
        model.inverses[row] = 1 / (pivot if pivot > ALPHA else ALPHA)  # only rounding could make it less


@inline
def _substitute(model: Struct, unknowns: int, stride: int) -> None:
    """`solution` gets a row for each unknown, with a lane for each class."""
    step = model.class_stride
    for label in range(0, model.n_classes, WIDTH):
        for row in range(unknowns - 1, -1, -1):
            known = zeros_for(model.solution)
            # From the last unknown backward, so that only the final step waits for the row before.
            for later in range(unknowns - 1, row, -1):
                solved = load(model.solution, later * step + label)
                known = multiply_add(solved, model.system[row * stride + later], known)
            wanted = load(model.system, row * stride + unknowns + label)
            store(model.solution, row * step + label, model.n_classes - label, (wanted - known) * model.inverses[row])


@inline
def _combine_rows(model: Struct, size: int, n_rows: int) -> None:
    """From a weight for each training row to a coefficient for each feature."""
    step = model.class_stride
    nothing = zeros_for(model.solution)
    for label in range(0, model.n_classes, WIDTH):
        for place in range(size):
            total = _weighted_sum(
                nothing, model.training, place * _stride(n_rows), 1, model.solution, label, step, n_rows
            )
            store(model.coefficients, place * step + label, WIDTH, total)


@inline
def _predict(model: Struct, fold: int, size: int, coefficients: Pointer) -> None:
    step = model.class_stride
    for label in range(0, model.n_classes, WIDTH):
        at_mean = zeros_for(coefficients)
        for place in range(size):
            mean = model.means[fold * model.n_features + model.chosen[place]]
            at_mean = multiply_add(load(coefficients, place * step + label), mean, at_mean)
        store(model.offsets, label, WIDTH, at_mean)

    stop = model.fold_starts[fold + 1]
    for test in range(model.fold_starts[fold], stop, WIDTH):
        for label in range(model.n_classes):
            score = zeros_for(model.scores) + (model.intercepts[fold * model.n_classes + label] - model.offsets[label])
            for place in range(size):
                values = load(model.tested, model.chosen[place] * model.test_stride + test)
                score = multiply_add(values, coefficients[place * step + label], score)
            store(model.scores, label * WIDTH, WIDTH, score)
        if model.output == CLASS:
            write_highest_class(model, test, stop - test)
        else:
            store(model.numbers, test, stop - test, load(model.scores, (model.n_classes - 1) * WIDTH))
