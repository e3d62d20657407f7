"""One interface to a `concurrent.futures.Executor` or a Dask client."""

import math
import os
import pickle
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from typing import Any, NamedTuple


class Workers:
    def __init__(self, executor: Any) -> None:
        if not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask client, got {executor!r:.80}")
        self._executor = executor
        self._is_dask = hasattr(executor, "get_executor")
        self._pool = executor.get_executor(pure=False) if self._is_dask else executor

    def count(self) -> int:
        """How many tasks can run at once, now: a cluster can grow."""
        if self._is_dask:
            return max(1, sum(self._executor.nthreads().values()))
        return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1

    def submit(self, function: Callable, *arguments: Any) -> Future:
        """Read the future with `result_of`."""
        if isinstance(self._pool, ThreadPoolExecutor):
            return self._pool.submit(function, *arguments)
        try:
            call = _pickled((function, arguments))
        except Exception as error:
            raise TypeError(
                f"the objective cannot be sent to other processes ({error}); "
                "create what cannot be pickled inside the objective, or use a ThreadPoolExecutor"
            ) from error
        return self._pool.submit(_call_pickled, call)

    def call(self, function: Callable, *arguments: Any) -> Any:
        return result_of(self.submit(function, *arguments))

    def as_they_end(
        self, function: Callable, inputs: Iterable, deadline: float = math.inf
    ) -> Iterator[tuple[int, Any]]:
        """Call it on each input, and yield each one's place and result.

        After an exception or the deadline, calls that have not begun are called off. Those that have ended are kept.
        """
        places: dict[Future, int] = {}
        try:
            for place, given in enumerate(inputs):
                places[self.submit(function, given)] = place
            for future in as_completed(list(places)):
                if future in places:
                    result = result_of(future)
                    yield places.pop(future), result
                if time.monotonic() >= deadline:
                    places = {future: place for future, place in places.items() if not future.cancel()}
                    if not places:
                        return
        except GeneratorExit:
            raise
        except BaseException:
            begun = [future for future in places if not future.cancel()]
            for future in begun:
                if future.done() and not has_failed(future):
                    yield places[future], result_of(future)
            raise


class _Sealed(NamedTuple):
    """What a worker returned or raised, as bytes. An executor that fails to unpickle it may never end its future."""

    content: bytes
    failure: str  # the traceback, if it raised


def has_failed(future: Future) -> bool:
    return future.cancelled() or future.exception() is not None or bool(getattr(future.result(), "failure", ""))


def result_of(future: Future) -> Any:
    result = future.result()
    if not isinstance(result, _Sealed):
        return result
    try:
        content = pickle.loads(result.content)
    except Exception as error:
        if result.failure:
            raise RuntimeError(
                f"a worker raised an exception that cannot be unpickled here:\n{result.failure}"
            ) from error
        raise RuntimeError(
            f"a worker gave a result that cannot be unpickled here ({error!r}); install the same versions on every node"
        ) from error
    if result.failure:
        content.add_note(f"On the worker:\n{result.failure}")
        raise content
    return content


def submit_or_call(pool: ThreadPoolExecutor, function: Callable, *arguments: Any) -> Future:
    """Once the main thread has ended, a pool takes no more work; it is then done in this thread."""
    try:
        return pool.submit(function, *arguments)
    except RuntimeError:
        future: Future = Future()
        future.set_result(function(*arguments))
        return future


def _pickled(content: Any) -> bytes:
    """By value. A pool's own pickler moves tensors to shared memory, and cannot send a notebook's functions."""
    import cloudpickle

    return cloudpickle.dumps(content)


def _call_pickled(call: bytes) -> _Sealed:
    try:
        function, arguments = pickle.loads(call)
        return _Sealed(_pickled(function(*arguments)), "")
    except Exception as error:
        failure = traceback.format_exc()
        try:
            return _Sealed(_pickled(error), failure)
        except Exception:
            return _Sealed(b"", failure)
