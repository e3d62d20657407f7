"""From rows of bits to their fitness."""

import math
import threading
from functools import cache
from importlib import import_module

import numpy as np
from numba import types

from ...._support.jit.compiling import Native, inline, native
from ....engines.cpu import structs
from ....engines.cpu.simd import WIDTH, mask_bits, trailing_zeros
from ....engines.cpu.simd_memory import load_bits
from ....engines.cpu.structs import Pointer, Struct, StructMemory, StructType, bits_at, call, converter_to, doubles_at
from ....engines.state import NativeObjective
from ..validation import Classifier
from .common import Prepared, shared_tables, zeros
from .memo import UNKNOWN, memo_tables, recall, remember

_FIELDS = {
    **dict.fromkeys(("n_features", "n_groups", "last_bucket", "model", "model_kernel"), types.int64),
    **dict.fromkeys(("chosen", "group_starts", "keys", "memo"), structs.LONGS),
    **dict.fromkeys(("weights", "feature_penalty"), structs.DOUBLES),
    "errors": structs.WORDS,
}
_LAYOUT = StructType("Scorer", _FIELDS)
_scorer_at = converter_to(_LAYOUT)
_LEAST_WORK = 200


class _ThreadStruct(StructMemory):
    """The struct of one thread, with its model's."""

    def __init__(self, model: StructMemory, tables: dict) -> None:
        super().__init__(_LAYOUT, **tables, model=model.address, chosen=model.kept["chosen"])
        self.set(errors=model.kept["errors"])
        self._model = model


class KernelScorer:
    """The fitness is `feature_penalty` for each feature, and each group's errors times its weight."""

    def __init__(self, classifier: Classifier, weights: list[float], feature_penalty: float) -> None:
        validation = classifier.validation
        self._validation = validation
        self._model: Prepared = import_module(f".{classifier.kernel}", __package__).prepared(classifier)
        self._model_tables = shared_tables(validation) | self._model.tables
        self._kernel = _kernel()
        self._tables = memo_tables(validation.n_features) | {
            "n_features": validation.n_features,
            "n_groups": len(weights),
            "group_starts": np.array([0, *(group.tests.stop for group in validation.groups)]),
            "weights": np.array(weights),
            "feature_penalty": np.array([feature_penalty]),
            "model_kernel": self._model.kernel.address,
        }
        self._work = self._model.work + _LEAST_WORK
        self._threads_own = threading.local()

    def native(self) -> NativeObjective:
        return NativeObjective(self._kernel.call, self._kernel.address, self._address, self._work)

    def _address(self) -> int:
        """Of the calling thread's own struct."""
        if not hasattr(self._threads_own, "struct"):
            validation = self._validation
            model = StructMemory(self._model.layout, **self._model_tables, **self._model.scratch())
            model.set(chosen=zeros(validation.n_features, np.int64), errors=zeros(validation.n_tests, np.uint32))
            model.set(scores=zeros(validation.n_classes * WIDTH, np.float64))
            self._threads_own.struct = _ThreadStruct(model, self._tables)
        return self._threads_own.struct.address


@cache
def _kernel() -> Native:
    def score_subsets(address: int, bits_address: int, count: int, values_address: int) -> int:
        scorer = _scorer_at(address)
        values = doubles_at(values_address)
        for row in range(count):
            size = _list_chosen(scorer, bits_at(bits_address + row * scorer.n_features))
            values[row] = _known_or_new_fitness(scorer, size) if size else math.inf
        return 0

    return native(score_subsets)


@inline
def _list_chosen(scorer: Struct, bits: Pointer) -> int:
    """Returns how many they are."""
    size = 0
    in_whole_lanes = scorer.n_features & -WIDTH  # the caller's bits have no padding
    for start in range(0, in_whole_lanes, WIDTH):
        ones = mask_bits(load_bits(bits, start)) + 0
        while ones:
            scorer.chosen[size] = start + trailing_zeros(ones)
            size += 1
            ones &= ones - 1
    for feature in range(in_whole_lanes, scorer.n_features):
        scorer.chosen[size] = feature
        size += bits[feature] != 0
    return size


@inline
def _known_or_new_fitness(scorer: Struct, size: int) -> float:
    low = 0
    high = 0
    for place in range(size):
        low ^= scorer.keys[2 * scorer.chosen[place]]
        high ^= scorer.keys[2 * scorer.chosen[place] + 1]
    value = recall(scorer.memo, scorer.last_bucket, low, high)
    if value != UNKNOWN:
        return value

    call(scorer.model_kernel, scorer.model, size)
    value = size * scorer.feature_penalty[0]
    for group in range(scorer.n_groups):
        errors = 0
        for test in range(scorer.group_starts[group], scorer.group_starts[group + 1]):
            errors += scorer.errors[test]
        value += errors * scorer.weights[group]
    remember(scorer.memo, scorer.last_bucket, low, high, value)
    return value
