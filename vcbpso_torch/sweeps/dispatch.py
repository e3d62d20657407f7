"""Where chunks run: in this thread, on several devices, or on an executor."""

import os
import pickle
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any

import torch

from ..devices import Device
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
            _keep_busy(planner, lambda chunk: pool.submit(work, chunk), lambda: len(devices), receive, tick)
        finally:
            stopping.set()


def check_executor(executor: Any) -> None:
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask client, got {executor!r:.80}")


def run_on_executor(
    job: Job, planner: Planner, executor: Any, device: Device | None, receive: Receiver, tick: Tick
) -> None:
    is_dask = hasattr(executor, "get_executor")
    pool = executor.get_executor(pure=False) if is_dask else executor
    parcel = job if isinstance(executor, futures.ThreadPoolExecutor) else _pickled(job)

    def workers() -> int:
        if is_dask:  # asked each time, since a cluster can grow
            return max(1, sum(executor.nthreads().values()))
        return getattr(executor, "_max_workers", None) or os.cpu_count() or 1

    _keep_busy(planner, lambda chunk: pool.submit(_run_parcel, parcel, chunk, device), workers, receive, tick)


def _pickled(job: Job) -> bytes:
    """Pickled once, and by value: a process pool would move the problem's tensors to shared memory."""
    try:
        from cloudpickle import dumps
    except ImportError:
        dumps = pickle.dumps
    try:
        return dumps(job)
    except Exception as error:
        raise TypeError(
            f"the problem {job.problem.name!r} cannot be sent to other processes ({error}); "
            "define its functions at the top of a module, or use a ThreadPoolExecutor"
        ) from error


def _run_parcel(parcel: Job | bytes, chunk: Chunk, device: Device | None) -> Outcome:
    return run_chunk(pickle.loads(parcel) if isinstance(parcel, bytes) else parcel, chunk, device)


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
            for future in sorted(landed, key=lambda future: future.cancelled() or future.exception() is not None):
                chunk = flying.pop(future)
                _hand_in(planner, chunk, future.result(), receive)
                tick(chunk.swarms)
    finally:
        for future in flying:
            future.cancel()


def _hand_in(planner: Planner, chunk: Chunk, outcome: Outcome, receive: Receiver) -> None:
    for part in outcome.parts:
        receive(part)
    planner.learn(chunk, outcome)
