"""Dividing the missing runs of a sweep into tasks."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.config import Config, batch_key
from ..core.entries import Entry
from .chunks import Chunk, Job, Task, TaskResult
from .task_sizing import MemoryLimit, TaskSize, gpu_share_of, memory_share_of, take_task

TASK_SECONDS = 0.5
_MAX_GROWTH = 8
# Bit updates of pooled knapsacks. By calculation, an A100 takes a quarter of a second and ten seconds.
_FIRST_TIMED_WORK = 2 * 10**10
_UNTIMED_WORK = 10**12  # so that an interrupted study has something to show
_WORST_CASE_SECONDS = 60.0
_KNAPSACKS = "knapsacks"


@dataclass
class _QueueTiming:
    """What is known about the tasks of one queue."""

    size: TaskSize
    quickest: float = math.inf


class Scheduler:
    """Hands out tasks. If `timed`, they are sized to take TASK_SECONDS, else as large as `limit` allows.

    Where a job's engine `pools`, all knapsacks wait in one queue, and their tasks are never too small to fill a GPU.
    The configs of another problem share a queue if they have equally many rounds and the same instance.
    Otherwise each batch has its own. So has each algorithm, whose tasks are single runs.
    """

    def __init__(self, limit: MemoryLimit, timed: bool, pools: Callable[[Job], bool]) -> None:
        self._limit = limit
        self._timed = timed
        self._pools = pools
        self._queues: dict[Hashable, deque[Chunk]] = {}
        self._timings: dict[Hashable, _QueueTiming] = {}

    def add(self, chunks: Iterable[Chunk]) -> None:
        # In a pool, neighbours of one shape are read back from the device together.
        for chunk in sorted(
            chunks, key=lambda chunk: (chunk.particles, chunk.rounds) if self._pools(chunk.job) else ()
        ):
            self._queue_of(chunk).append(chunk)

    def take(self, workers: int = 1) -> Task | None:
        if not self._queues:
            return None
        key, queue = next(iter(self._queues.items()))
        if queue[0].is_of_an_algorithm:
            task = take_task(queue, False, lambda chunk: 1, TaskSize())
        else:
            task = take_task(queue, self._pools(queue[0].job), self._limit, self._size_for(key, workers))
        if not queue:
            del self._queues[key]
        return task

    def learn(self, task: Task, outcome: TaskResult) -> None:
        """What the outcome lacks waits again."""
        if not outcome.results:
            self._stop_pooling(task)
            return
        done, undone = _split(task, outcome)
        for chunk in reversed(undone):
            self._queue_of(chunk).appendleft(chunk)
        key = _queue_key(task.chunks[0], task.is_pooled)
        timing = self._timing_of(key)
        if undone:
            timing.size = timing.size._replace(memory_share=memory_share_of(done, self._limit))
        if self._timed:
            timing.size = timing.size._replace(work=_next_work(timing, done, outcome.seconds))
            timing.quickest = min(timing.quickest, outcome.seconds)

    def _size_for(self, key: Hashable, workers: int) -> TaskSize:
        size = self._timing_of(key).size
        if key == _KNAPSACKS and workers > 1:
            fair_share = sum(chunk.work for chunk in self._queues[key]) // workers
            return size._replace(work=min(size.work, fair_share))
        return size

    def _stop_pooling(self, declined: Task) -> None:
        waiting = [chunk for queue in self._queues.values() for chunk in queue]
        self._pools = lambda job: False
        self._queues.clear()
        self.add([*declined.chunks, *waiting])

    def _queue_of(self, chunk: Chunk) -> deque[Chunk]:
        return self._queues.setdefault(_queue_key(chunk, self._pools(chunk.job)), deque())

    def _timing_of(self, key: Hashable) -> _QueueTiming:
        if key not in self._timings:
            if key == _KNAPSACKS:
                size = TaskSize(work=_FIRST_TIMED_WORK if self._timed else _UNTIMED_WORK, gpu_share=1.0)
            elif self._timed:
                size = TaskSize(work=0)  # nothing is known of the cost, so one swarm goes first
            else:
                size = TaskSize()
            self._timings[key] = _QueueTiming(size)
        return self._timings[key]


def missing_chunks(job: Job, entries: Sequence[Entry], finished: np.ndarray) -> list[Chunk]:
    """The unfinished runs of bool [configs, runs], as few rectangles of configs that share a batch."""
    members = defaultdict(list)
    # Along each row, the edges are in turn where a stretch of unfinished runs starts and where it stops.
    rows, edges = np.nonzero(np.diff(finished, prepend=True, append=True))
    for index, start, stop in zip(rows[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        step = 1 if job.problem.varies_by_run() else stop - start
        for first in range(start, stop, step):
            members[_batch_of(entries[index], index), range(first, first + step)].append(index)
    return [
        Chunk(job, np.array(indices), tuple(entries[index] for index in indices), runs)
        for (_, runs), indices in members.items()
    ]


def _batch_of(entry: Entry, index: int) -> Hashable:
    return batch_key(entry) if isinstance(entry, Config) else index


def _queue_key(chunk: Chunk, is_pooled: bool) -> Hashable:
    if not is_pooled or chunk.is_of_an_algorithm:
        return chunk.job.place, _batch_of(chunk.entries[0], chunk.indices[0])
    if chunk.job.scoring.is_knapsack:
        return _KNAPSACKS
    return chunk.job.place, chunk.instance, chunk.rounds, chunk.configs[0].repair


def _split(task: Task, outcome: TaskResult) -> tuple[Task, list[Chunk]]:
    """What was done of a task, and what was not."""
    last = len(outcome.results) - 1
    begun, *rest = task.chunks[last].split(*outcome.results[last].shape)
    return task._replace(chunks=(*task.chunks[:last], begun)), [*rest, *task.chunks[last + 1 :]]


def _next_work(timing: _QueueTiming, done: Task, seconds: float) -> int:
    rate = done.work / seconds
    grown = max(timing.size.work, _MAX_GROWTH * done.work)
    if timing.size.gpu_share:
        return int(min(rate * TASK_SECONDS, grown))
    # Where even the smallest task is slow, fixed costs may be the cause, and a larger one is nearly free.
    work = min(rate * max(TASK_SECONDS, 2 * min(timing.quickest, seconds)), grown)
    if done.is_pooled and timing.quickest == math.inf:
        # A GPU may run all the swarms that fill it as quickly as one. At worst it takes as long for each.
        filling_work = done.work / gpu_share_of(done)
        work = max(work, min(filling_work, rate * _WORST_CASE_SECONDS))
    return int(work)
