"""Where loads run: in this thread, on several devices, or on an executor."""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import NamedTuple

import torch

from .._support.devices import Device
from .._support.workers import Workers, has_failed, result_of, submit_or_call
from .chunks import ChunkResult, Job, Load, TaskResult
from .scheduler import Scheduler
from .worker import Tick, run_load

_LOADS_PER_WORKER = 2  # one at work, one waiting


class PendingRuns(NamedTuple):
    """The runs that are missing, and who gets them."""

    scheduler: Scheduler
    receive: Callable[[Job, ChunkResult], None]

    def hand_in(self, load: Load, outcome: TaskResult) -> None:
        for chunk, part in zip(load.chunks, outcome.parts, strict=False):
            self.receive(chunk.job, part)
        self.scheduler.learn(load, outcome)


def run_here(pending: PendingRuns, device: torch.device, tick: Tick) -> None:
    for load in iter(pending.scheduler.take, None):
        pending.hand_in(load, run_load(load, device, tick))


def run_on_devices(pending: PendingRuns, devices: Sequence[torch.device], tick: Tick) -> None:
    idle: queue.SimpleQueue[torch.device] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)
    stopping = threading.Event()

    def stop_if_asked(runs: float) -> None:
        if stopping.is_set():
            raise futures.CancelledError

    def work(load: Load) -> TaskResult:
        device = idle.get()
        try:
            return run_load(load, device, stop_if_asked)
        finally:
            idle.put(device)

    with futures.ThreadPoolExecutor(len(devices), thread_name_prefix="vcbpso-device") as pool:
        try:
            _keep_busy(pending, lambda load: submit_or_call(pool, work, load), lambda: len(devices), tick)
        finally:
            stopping.set()


def run_on_workers(pending: PendingRuns, workers: Workers, device: Device | None, tick: Tick) -> None:
    _keep_busy(pending, lambda load: workers.submit(run_load, load, device), workers.count, tick)


def _keep_busy(
    pending: PendingRuns, submit: Callable[[Load], futures.Future], workers: Callable[[], int], tick: Tick
) -> None:
    """Each load is made up only when there is room for it, so by what the earlier ones have shown."""
    flying: dict[futures.Future, Load] = {}
    try:
        while True:
            count = workers()
            while len(flying) < _LOADS_PER_WORKER * count:
                load = pending.scheduler.take(count)
                if load is None:
                    break
                flying[submit(load)] = load
            if not flying:
                return
            # The timeout lets Ctrl-C through on Windows.
            landed, _ = futures.wait(flying, timeout=0.5, return_when=futures.FIRST_COMPLETED)
            for future in sorted(landed, key=has_failed):
                outcome = result_of(future)
                pending.hand_in(flying.pop(future), outcome)
                tick(sum(part.swarms for part in outcome.parts))
    finally:
        for future in flying:
            future.cancel()
