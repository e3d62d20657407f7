"""What the models' kernels share.

A model's kernel takes the address of its struct and the number of chosen features. It reads their numbers from
`chosen`, and writes each test row's prediction: to `numbers` if that is the `Output`, and otherwise to `predicted`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ...._support.jit.compiling import Native, inline
from ....engines.cpu.simd import WIDTH, maximum, where, zeros_for
from ....engines.cpu.simd_memory import load, store
from ....engines.cpu.structs import DOUBLES, LONGS, WORDS, Struct, StructType
from ..validation import TIE, Output, Predictor

CLASS = int(Output.CLASS)  # kernels take plain integers
NUMBER = int(Output.NUMBER)
_ALIGNMENT = 64
_SHARED_FIELDS = {
    **dict.fromkeys(("n_features", "n_classes", "n_folds", "test_stride", "output"), types.int64),
    **dict.fromkeys(("chosen", "fold_starts"), LONGS),
    **dict.fromkeys(("predicted", "truth"), WORDS),
    **dict.fromkeys(("scores", "numbers"), DOUBLES),
}


class Prepared(NamedTuple):
    kernel: Native
    layout: StructType
    tables: dict[str, Any]  # the fields that all threads share
    scratch: Callable[[], dict[str, np.ndarray]]  # makes those that each thread needs for itself
    work: int  # what half of the features take, counted in the time of a particle's bit updates


def model_layout(name: str, fields: dict[str, Any]) -> StructType:
    return StructType(name, _SHARED_FIELDS | fields)


def shared_tables(predictor: Predictor) -> dict[str, Any]:
    validation = predictor.validation
    return {
        "output": int(predictor.output),
        "n_features": validation.n_features,
        "n_classes": validation.n_classes,
        "n_folds": len(validation.folds),
        "test_stride": stride_for(validation.n_tests),
        "fold_starts": validation.fold_starts,
        "truth": padded(validation.classes[validation.test_rows], np.uint32),
    }


def zeros(count: int, dtype: Any) -> np.ndarray:
    """They start on a cache line, and lanes may overrun their end. Pages that are never touched take no memory."""
    size = np.dtype(dtype).itemsize
    memory = np.zeros(count + WIDTH + _ALIGNMENT // size, dtype=dtype)
    return memory[-memory.ctypes.data % _ALIGNMENT // size :]


def padded(numbers: np.ndarray, dtype: Any) -> np.ndarray:
    memory = zeros(len(numbers), dtype)
    memory[: len(numbers)] = numbers
    return memory


def stride_for(count: int) -> int:
    """An odd number of whole lanes, so that rows do not crowd the same lines of the cache."""
    return (-(-count // WIDTH) | 1) * WIDTH


def by_feature(rows: np.ndarray, dtype: Any) -> np.ndarray:
    """[rows, features] turned, so that the values of a feature lie together."""
    n_rows, n_features = rows.shape
    stride = stride_for(n_rows)
    memory = zeros(n_features * stride, dtype)
    memory[: n_features * stride].reshape(n_features, stride)[:, :n_rows] = rows.T
    return memory


@inline
def write_highest_class(model: Struct, test: int, count: int) -> None:
    """Write the classes of so many test rows, whose lanes `scores` has for each class."""
    highest = load(model.scores, 0)
    for label in range(1, model.n_classes):
        highest = maximum(highest, load(model.scores, label * WIDTH))
    enough = highest - (maximum(highest, 0.0 - highest) + 1.0) * TIE
    winner = zeros_for(model.truth)
    for label in range(model.n_classes - 1, -1, -1):
        winner = where(load(model.scores, label * WIDTH) >= enough, label, winner)
    store(model.predicted, test, count, winner)
