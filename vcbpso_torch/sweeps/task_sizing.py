"""Forming one task from the chunks in a queue."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ..engines.gpu.tiling import GPU_THREADS, threads_of_a_swarm
from .chunks import Chunk, Task

MemoryLimit = Callable[[Chunk], int]  # how many of the chunk's swarms fit the device's memory, with nothing else there
_ANY_WORK = 2**200
_IDLE_PARTICLES = 16  # a chunk's last program, which may be all but empty, takes the memory of so many
_CONSTRAINTS_PER_PARTICLE = 8  # so many rows of items take the memory of one
_ROUNDING = 1e-6


class TaskSize(NamedTuple):
    """A task grows until it has both the `work` and the `gpu_share`, or until it fills its `memory_share`."""

    memory_share: float = 1.0  # a share of the device's memory
    work: int = _ANY_WORK  # bit updates
    gpu_share: float = 0.0  # of the threads that fill a GPU


def take_task(waiting: deque[Chunk], is_pooled: bool, limit: MemoryLimit, size: TaskSize) -> Task:
    """Takes it from the front of the queue. It has at least one swarm."""
    memory_share, work, gpu_share = size
    chunks: list[Chunk] = []
    while waiting:
        whole = waiting[0]
        if chunks:
            memory_share -= _overhead(whole) / limit(whole)
        fitting = int(memory_share * limit(whole) + _ROUNDING)
        wanted = max(round(work / whole.swarm_work), math.ceil(gpu_share / _swarm_gpu_share(whole)))
        swarms = min(fitting, wanted)
        if chunks and swarms < 1:
            break
        chunk, *rest = waiting.popleft().split_off(max(swarms, 1))
        waiting.extendleft(reversed(rest))
        chunks.append(chunk)
        if rest or not is_pooled:
            break
        memory_share -= chunk.swarms / limit(chunk)
        work -= chunk.work
        gpu_share -= chunk.swarms * _swarm_gpu_share(chunk)
    return Task(tuple(chunks), is_pooled)


def memory_share_of(task: Task, limit: MemoryLimit) -> float:
    """The share of the device's memory that it takes."""
    first, *others = task.chunks
    return first.swarms / limit(first) + sum((chunk.swarms + _overhead(chunk)) / limit(chunk) for chunk in others)


def gpu_share_of(task: Task) -> float:
    return sum(chunk.swarms * _swarm_gpu_share(chunk) for chunk in task.chunks)


def _swarm_gpu_share(chunk: Chunk) -> float:
    scoring = chunk.job.scoring
    repaired = scoring.constraints if chunk.repairs else 0
    return threads_of_a_swarm(chunk.particles, chunk.job.problem.n_bits, scoring.is_knapsack, repaired) / GPU_THREADS


def _overhead(chunk: Chunk) -> float:
    """The memory that one more chunk takes beside that of its swarms, counted in those swarms."""
    constraints = chunk.job.scoring.constraints
    return (_IDLE_PARTICLES + constraints / _CONSTRAINTS_PER_PARTICLE) / chunk.particles
