"""Where tasks run: in this thread, on several devices, or on an executor."""

import queue
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent import futures
from functools import partial
from typing import NamedTuple

import torch

from .._support.call_group import CallGroup
from .._support.devices import Device
from .._support.identity.fingerprint import Fingerprinter
from .._support.workers import Workers, submit_or_call
from .chunks import ChunkResult, Job, Task, TaskResult
from .scheduler import Scheduler
from .worker import Tick, run_task

_TASKS_PER_WORKER = 2  # one at work, one waiting


class PendingRuns(NamedTuple):
    """The runs that are missing, and who gets them."""

    scheduler: Scheduler
    receive: Callable[[Job, ChunkResult], None]

    def deliver(self, task: Task, outcome: TaskResult) -> None:
        for chunk, result in zip(task.chunks, outcome.results, strict=False):
            self.receive(chunk.job, result)
        self.scheduler.learn(task, outcome)


def run_here(pending: PendingRuns, device: Device | None, tick: Tick) -> None:
    for task in iter(pending.scheduler.take, None):
        pending.deliver(task, run_task(task, device, tick))


def run_on_devices(pending: PendingRuns, devices: Sequence[torch.device], tick: Tick) -> None:
    idle: queue.SimpleQueue[torch.device] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)
    stopping = threading.Event()

    def stop_if_asked(runs: float) -> None:
        if stopping.is_set():
            raise futures.CancelledError

    def work(task: Task) -> TaskResult:
        device = idle.get()
        try:
            return run_task(task, device, stop_if_asked)
        finally:
            idle.put(device)

    with futures.ThreadPoolExecutor(len(devices), thread_name_prefix="vcbpso-device") as pool, CallGroup() as calls:
        try:
            _keep_busy(pending, calls, lambda task: submit_or_call(pool, work, task), lambda: len(devices), tick)
        finally:
            stopping.set()


def run_on_workers(
    pending: PendingRuns,
    workers: Workers,
    device: Device | None,
    fingerprinters: Mapping[int, Fingerprinter],
    tick: Tick,
) -> None:
    """The fingerprinters are those of any checkpoints, by their jobs' places."""

    def submit(task: Task) -> futures.Future:
        return workers.submit(run_task, task, device, fingerprinter=fingerprinters.get(task.chunks[0].job.place))

    with workers.new_group() as calls:
        _keep_busy(pending, calls, submit, workers.count, tick)


def _keep_busy(
    pending: PendingRuns,
    calls: CallGroup,
    submit: Callable[[Task], futures.Future],
    workers: Callable[[], int],
    tick: Tick,
) -> None:
    """Each task is made up only when there is room for it, so by what the earlier ones have shown."""

    def receive(task: Task, outcome: TaskResult) -> None:
        pending.deliver(task, outcome)
        tick(sum(result.swarms for result in outcome.results))

    while True:
        count = workers()
        while len(calls) < _TASKS_PER_WORKER * count:
            task = pending.scheduler.take(count)
            if task is None:
                break
            calls.add(submit(task), partial(receive, task))
        if not calls:
            return
        calls.receive_next()
