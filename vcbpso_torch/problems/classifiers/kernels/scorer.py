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
from ..metrics import Metric
from ..validation import Predictor
from . import metrics
from .common import Prepared, shared_tables, zeros
from .memo import UNKNOWN, memo_tables, recall, remember

_FIELDS = {
    **dict.fromkeys(("n_features", "n_classes", "n_terms", "last_bucket", "model", "model_kernel"), types.int64),
    **dict.fromkeys(("chosen", "starts", "keys", "memo", "class_counts", "hits", "sizes"), structs.LONGS),
    **dict.fromkeys(("weights", "feature_penalty", "numbers", "values", "scales"), structs.DOUBLES),
    **dict.fromkeys(("predicted", "true_classes"), structs.WORDS),
}
_LAYOUT = StructType("Scorer", _FIELDS)
_scorer_at = converter_to(_LAYOUT)
_LEAST_WORK = 200


class _ThreadStruct(StructMemory):
    """The struct of one thread, with its model's."""

    def __init__(self, model: StructMemory, tables: dict) -> None:
        shared = {name: model.kept[name] for name in ("chosen", "predicted", "numbers")}
        super().__init__(_LAYOUT, **tables, **shared, model=model.address, true_classes=model.kept["truth"])
        self.set(hits=zeros(tables["n_classes"], np.int64), sizes=zeros(tables["n_classes"], np.int64))
        self.model = model


class KernelScorer:
    """The fitness is `feature_penalty` for each feature, and each of the metric's terms times its weight."""

    def __init__(self, predictor: Predictor, metric: Metric, weights: np.ndarray, feature_penalty: float) -> None:
        validation = predictor.validation
        self._validation = validation
        self._model: Prepared = import_module(f".{predictor.kernel}", __package__).prepared(predictor)
        self._model_tables = shared_tables(predictor) | self._model.tables
        self._kernel = _kernel(metric.kernel)
        self._tables = memo_tables(validation.n_features) | {
            "n_features": validation.n_features,
            "n_classes": validation.n_classes,
            "n_terms": len(weights),
            "starts": metric.starts,
            "weights": weights,
            "feature_penalty": np.array([feature_penalty]),
            "model_kernel": self._model.kernel.address,
            **{name: table for name, table in metric.tables().items() if name in _FIELDS},
        }
        self._threads_own = threading.local()

    @property
    def native(self) -> NativeObjective:
        work = self._model.work + _LEAST_WORK
        return NativeObjective(self._kernel.call, self._kernel.address, lambda: self._struct().address, work)

    def predicted_classes(self, subset: np.ndarray) -> np.ndarray:
        model = self._struct().model
        chosen = np.flatnonzero(subset)
        model.kept["chosen"][: len(chosen)] = chosen
        self._model.kernel.call(model.address, len(chosen))
        return model.kept["predicted"][: self._validation.n_tests].astype(np.int64)

    def _struct(self) -> _ThreadStruct:
        """The calling thread's own."""
        if not hasattr(self._threads_own, "struct"):
            validation = self._validation
            model = StructMemory(self._model.layout, **self._model_tables, **self._model.scratch())
            model.set(
                chosen=zeros(validation.n_features, np.int64),
                scores=zeros(validation.n_classes * WIDTH, np.float64),
                predicted=zeros(validation.n_tests, np.uint32),
                numbers=zeros(validation.n_tests, np.float64),
            )
            self._threads_own.struct = _ThreadStruct(model, self._tables)
        return self._threads_own.struct


@cache
def _kernel(metric: str) -> Native:
    term_of = getattr(metrics, metric)

    @inline
    def known_or_new_fitness(scorer: Struct, size: int) -> float:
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
        for term in range(scorer.n_terms):
            value += term_of(scorer, term) * scorer.weights[term]
        remember(scorer.memo, scorer.last_bucket, low, high, value)
        return value

    def score_subsets(address: int, bits_address: int, count: int, values_address: int) -> int:
        scorer = _scorer_at(address)
        values = doubles_at(values_address)
        for row in range(count):
            size = _list_chosen(scorer, bits_at(bits_address + row * scorer.n_features))
            values[row] = known_or_new_fitness(scorer, size) if size else math.inf
        return 0

    return native(score_subsets, metric)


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
