"""The values of recent subsets, which all threads share without a lock.

A subset goes by 128 bits: the exclusive or of a random key for each of its features. An entry holds a value and both
halves of that digest mixed with the value, so one that two threads wrote at once matches nothing.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...._support.jit.compiling import inline
from ....engines.cpu.structs import I64, Pointer
from .common import zeros

UNKNOWN = -1.0  # no fitness is negative
_MOST_BUCKET_BITS = 16
_WAYS = 5  # the entries of a bucket, which fill two lines of the cache
_ENTRY_WORDS = 3
_BUCKET_WORDS = 16
_TURN = _WAYS * _ENTRY_WORDS  # the word of a bucket that says which entry is the oldest


def memo_tables(n_features: int) -> dict[str, Any]:
    buckets = 2 ** min(n_features, _MOST_BUCKET_BITS)
    keys = np.random.PCG64(0).random_raw(2 * n_features).view(np.int64)
    return {"keys": keys, "memo": zeros(buckets * _BUCKET_WORDS, np.int64), "last_bucket": buckets - 1}


@intrinsic
def _bits_of(typing: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda context, builder, _, values: builder.bitcast(values[0], I64)


@intrinsic
def _value_of(typing: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda context, builder, _, values: builder.bitcast(values[0], ir.DoubleType())


@inline
def recall(memo: Pointer, last_bucket: int, low: int, high: int) -> float:
    bucket = (low & last_bucket) * _BUCKET_WORDS
    for entry in range(bucket, bucket + _TURN, _ENTRY_WORDS):
        bits = memo[entry]
        if memo[entry + 1] ^ bits == low and memo[entry + 2] ^ bits == high:
            return _value_of(bits)
    return UNKNOWN


@inline
def remember(memo: Pointer, last_bucket: int, low: int, high: int, value: float) -> None:
    bucket = (low & last_bucket) * _BUCKET_WORDS
    way = memo[bucket + _TURN]
    memo[bucket + _TURN] = way + 1 if way + 1 < _WAYS else 0
    entry = bucket + way * _ENTRY_WORDS
    bits = _bits_of(value)
    memo[entry] = bits
    memo[entry + 1] = low ^ bits
    memo[entry + 2] = high ^ bits
