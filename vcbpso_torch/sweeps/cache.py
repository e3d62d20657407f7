"""A sweep's cache: each process evaluates a candidate once, for as long as its cache holds it."""

import hashlib
import os
import threading
from collections import OrderedDict
from collections.abc import Sequence
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._support.checks import LateChecks
from ..problems.scoring import Scoring
from ..solving.cache import Outcome

MAX_CACHED = 500_000  # candidates, of all sweeps in a process; each takes about 330 bytes


class _Claim(NamedTuple):
    """What a thread is to do about each of some candidates."""

    known: dict[bytes, Outcome]
    awaited: dict[bytes, Future]  # another thread is at work on these
    own: list[bytes]
    future: Future  # gets the outcomes of its own, or none if it fails


class _LruCache:
    """When it is full, the least recently used candidates are evicted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._known: OrderedDict[bytes, Outcome] = OrderedDict()
        self._under_way: dict[bytes, Future] = {}

    def claim(self, keys: Sequence[bytes]) -> _Claim:
        claim = _Claim({}, {}, [], Future())
        with self._lock:
            for key in keys:
                if key in self._known:
                    self._known.move_to_end(key)
                    claim.known[key] = self._known[key]
                elif key in self._under_way:
                    claim.awaited[key] = self._under_way[key]
                else:
                    self._under_way[key] = claim.future
                    claim.own.append(key)
        return claim

    def settle(self, claim: _Claim, outcomes: dict[bytes, Outcome]) -> None:
        with self._lock:
            for key in claim.own:
                del self._under_way[key]
            self._known.update(outcomes)
            while len(self._known) > MAX_CACHED:
                self._known.popitem(last=False)
        claim.future.set_result(outcomes)

    def forget(self, token: bytes) -> None:
        with self._lock:
            for key in [key for key in self._known if key.startswith(token)]:
                del self._known[key]


_cache = _LruCache()


def _start_afresh() -> None:
    global _cache
    _cache = _LruCache()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)  # the threads that were at work do not come along


def new_token() -> bytes:
    """It keeps one call's candidates apart from all others', on workers too."""
    return os.urandom(12)


def forget(token: bytes) -> None:
    _cache.forget(token)


class CachedScoring(Scoring):
    """Another scoring, which gets only the candidates that are new.

    `place` is the problem's in its study, and `instance` tells apart the runs of a problem that varies by run.
    """

    def __init__(self, scoring: Scoring, token: bytes, place: int, instance: int = 0) -> None:
        self.repair = scoring.repair
        self.workload = scoring.workload
        self._scoring = scoring
        self._prefix = token + place.to_bytes(4) + instance.to_bytes(4)

    def repaired(self, bits: Tensor, late: LateChecks | None = None) -> Tensor:
        return self._scoring.repaired(bits, late)

    def outcomes(self, bits: Tensor) -> tuple[Tensor, Tensor]:
        keys = [self._key(row) for row in np.packbits(bits.cpu().numpy(), axis=1)]
        rows = {key: row for row, key in enumerate(keys)}
        outcomes: dict[bytes, Outcome] = {}
        missing = list(rows)
        while missing:
            claim = _cache.claim(missing)
            found = {}
            try:
                found = self._evaluated(claim.own, bits[[rows[key] for key in claim.own]])
            finally:
                _cache.settle(claim, found)
            outcomes |= claim.known | found
            for future in set(claim.awaited.values()):
                outcomes |= future.result()
            missing = [key for key in missing if key not in outcomes]  # those at which another thread has failed

        values, violations = np.array([outcomes[key] for key in keys]).T.copy()
        return torch.from_numpy(values).to(bits.device), torch.from_numpy(violations).to(bits.device)

    def _key(self, packed: np.ndarray) -> bytes:
        return self._prefix + hashlib.blake2b(packed.tobytes(), digest_size=16).digest()

    def _evaluated(self, keys: list[bytes], bits: Tensor) -> dict[bytes, Outcome]:
        if not keys:
            return {}
        values, violations = self._scoring.outcomes(bits)
        return dict(zip(keys, map(Outcome, values.tolist(), violations.tolist()), strict=True))
