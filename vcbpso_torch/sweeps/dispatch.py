"""Where chunks run: in this thread, on several devices, or on an executor."""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent import futures

import torch

from .._support.devices import Device
from .._support.workers import Workers, has_failed, result_of, submit_or_call
from .job import Chunk, Job, Outcome, Part, Tick, run_chunk
from .plan import Planner

Receiver = Callable[[Part], None]
_CHUNKS_PER_WORKER = 2  # one at work, one waiting


def run_here(job: Job, planner: Planner, device: torch.device, receive: Receiver, tick: Tick) -> None:
    while (chunk := planner.take()) is not None:
        _hand_in(planner, chunk, run_chunk(job, chunk, device, tick), receive)


def run_on_devices(job: Job, planner: Planner, devices: Sequence[torch.device], receive: Receiver, tick: Tick) -> None:
    idle: queue.SimpleQueue[torch.device] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)
    stopping = threading.Event()

    def stop_if_asked(runs: float) -> None:
        if stopping.is_set():
            raise futures.CancelledError

    def work(chunk: Chunk) -> Outcome:
        device = idle.get()
        try:
            return run_chunk(job, chunk, device, stop_if_asked)
        finally:
            idle.put(device)

    with futures.ThreadPoolExecutor(len(devices), thread_name_prefix="vcbpso-device") as pool:
        try:
            _keep_busy(planner, lambda chunk: submit_or_call(pool, work, chunk), lambda: len(devices), receive, tick)
        finally:
            stopping.set()


def run_on_workers(
    job: Job, planner: Planner, workers: Workers, device: Device | None, receive: Receiver, tick: Tick
) -> None:
    _keep_busy(planner, lambda chunk: workers.submit(run_chunk, job, chunk, device), workers.count, receive, tick)


def _keep_busy(
    planner: Planner,
    submit: Callable[[Chunk], futures.Future],
    workers: Callable[[], int],
    receive: Receiver,
    tick: Tick,
) -> None:
    flying: dict[futures.Future, Chunk] = {}
    try:
        while True:
            room = _CHUNKS_PER_WORKER * workers()
            while len(flying) < room and (chunk := planner.take()) is not None:
                flying[submit(chunk)] = chunk
            if not flying:
                return
            # The timeout lets Ctrl-C through on Windows.
            landed, _ = futures.wait(flying, timeout=0.5, return_when=futures.FIRST_COMPLETED)
            for future in sorted(landed, key=has_failed):
                chunk = flying.pop(future)
                _hand_in(planner, chunk, result_of(future), receive)
                tick(chunk.swarms)
    finally:
        for future in flying:
            future.cancel()


def _hand_in(planner: Planner, chunk: Chunk, outcome: Outcome, receive: Receiver) -> None:
    for part in outcome.parts:
        receive(part)
    planner.learn(chunk, outcome)
