"""Where chunks run: in this thread, on several devices, or on an executor."""

import itertools
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import NamedTuple

import torch

from .._support.devices import Device
from .._support.workers import Workers, has_failed, result_of, submit_or_call
from .job import Chunk, Job, Outcome, Part, Tick, run_chunk
from .plan import Planner

_CHUNKS_PER_WORKER = 2  # one at work, one waiting


class Task(NamedTuple):
    """One problem's missing runs."""

    job: Job
    planner: Planner
    receive: Callable[[Part], None]

    def hand_in(self, chunk: Chunk, outcome: Outcome) -> None:
        for part in outcome.parts:
            self.receive(part)
        self.planner.learn(chunk, outcome)


def run_here(tasks: Sequence[Task], device: torch.device, tick: Tick) -> None:
    for task, chunk in _chunks(tasks):
        task.hand_in(chunk, run_chunk(task.job, chunk, device, tick))


def run_on_devices(tasks: Sequence[Task], devices: Sequence[torch.device], tick: Tick) -> None:
    idle: queue.SimpleQueue[torch.device] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)
    stopping = threading.Event()

    def stop_if_asked(runs: float) -> None:
        if stopping.is_set():
            raise futures.CancelledError

    def work(job: Job, chunk: Chunk) -> Outcome:
        device = idle.get()
        try:
            return run_chunk(job, chunk, device, stop_if_asked)
        finally:
            idle.put(device)

    with futures.ThreadPoolExecutor(len(devices), thread_name_prefix="vcbpso-device") as pool:
        try:
            _keep_busy(tasks, lambda *what: submit_or_call(pool, work, *what), lambda: len(devices), tick)
        finally:
            stopping.set()


def run_on_workers(tasks: Sequence[Task], workers: Workers, device: Device | None, tick: Tick) -> None:
    _keep_busy(tasks, lambda *what: workers.submit(run_chunk, *what, device), workers.count, tick)


def _chunks(tasks: Sequence[Task]) -> Iterator[tuple[Task, Chunk]]:
    """Each is cut only when it is asked for, so by what the earlier ones have shown."""
    for task in tasks:
        while (chunk := task.planner.take()) is not None:
            yield task, chunk


def _keep_busy(
    tasks: Sequence[Task], submit: Callable[[Job, Chunk], futures.Future], workers: Callable[[], int], tick: Tick
) -> None:
    flying: dict[futures.Future, tuple[Task, Chunk]] = {}
    waiting = _chunks(tasks)
    try:
        while True:
            for task, chunk in itertools.islice(waiting, max(_CHUNKS_PER_WORKER * workers() - len(flying), 0)):
                flying[submit(task.job, chunk)] = task, chunk
            if not flying:
                return
            # The timeout lets Ctrl-C through on Windows.
            landed, _ = futures.wait(flying, timeout=0.5, return_when=futures.FIRST_COMPLETED)
            for future in sorted(landed, key=has_failed):
                task, chunk = flying.pop(future)
                task.hand_in(chunk, result_of(future))
                tick(chunk.swarms)
    finally:
        for future in flying:
            future.cancel()
