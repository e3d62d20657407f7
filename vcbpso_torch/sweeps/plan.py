"""Cutting the missing runs of a sweep into chunks."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..config import Config, batch_key
from .job import Chunk, Outcome

CHUNK_SECONDS = 0.5
_MAX_GROWTH = 8


@dataclass
class _Pace:
    """What is known about the chunks of one batch key."""

    limit: int
    size: int
    quickest: float = math.inf


class Planner:
    """Hands out chunks. If `timed`, they are sized to take CHUNK_SECONDS, else as large as `limit` allows."""

    def __init__(
        self, configs: Sequence[Config], finished: np.ndarray, limit: Callable[[Config], int], timed: bool
    ) -> None:
        self._timed = timed
        self._waiting = _missing(configs, finished)[::-1]
        self._paces = {}
        for chunk in self._waiting:
            largest = limit(chunk.configs[0])
            self._paces[batch_key(chunk.configs[0])] = _Pace(largest, 1 if timed else largest)

    def take(self) -> Chunk | None:
        if not self._waiting:
            return None
        whole = self._waiting.pop()
        chunk, *rest = whole.carve(self._paces[batch_key(whole.configs[0])].size)
        self._waiting.extend(reversed(rest))
        return chunk

    def learn(self, chunk: Chunk, outcome: Outcome) -> None:
        pace = self._paces[batch_key(chunk.configs[0])]
        if len(outcome.parts) > 1:
            pace.limit = max(math.prod(part.shape) for part in outcome.parts)
        if self._timed:
            # Where even the smallest chunk is slow, fixed costs may be the cause, and a larger one is nearly free.
            pace.quickest = min(pace.quickest, outcome.seconds)
            affordable = int(chunk.swarms * max(CHUNK_SECONDS, 2 * pace.quickest) / outcome.seconds)
            pace.size = max(1, min(affordable, max(pace.size, _MAX_GROWTH * chunk.swarms)))
        pace.size = min(pace.size, pace.limit)


def _missing(configs: Sequence[Config], finished: np.ndarray) -> list[Chunk]:
    """The unfinished runs, as few rectangles of configs that share a batch."""
    members = defaultdict(list)
    for index, config in enumerate(configs):
        edges = np.flatnonzero(np.diff(finished[index], prepend=True, append=True)).tolist()
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            members[batch_key(config), range(start, stop)].append(index)
    return [
        Chunk(np.array(indices), tuple(configs[index] for index in indices), runs)
        for (_, runs), indices in members.items()
    ]
