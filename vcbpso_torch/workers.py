"""One interface to a `concurrent.futures.Executor` or a Dask client."""

import os
import pickle
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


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
        if isinstance(self._pool, ThreadPoolExecutor):
            return self._pool.submit(function, *arguments)
        return self._pool.submit(_call_pickled, _pickled((function, arguments)))


def _pickled(call: tuple) -> bytes:
    """By value, since a process pool's own pickler would move the caller's tensors to shared memory."""
    try:
        from cloudpickle import dumps
    except ImportError:
        dumps = pickle.dumps
    try:
        return dumps(call)
    except Exception as error:
        raise TypeError(
            f"the objective cannot be sent to other processes ({error}); "
            "define it at the top of a module, or use a ThreadPoolExecutor"
        ) from error


def _call_pickled(call: bytes) -> Any:
    function, arguments = pickle.loads(call)
    return function(*arguments)
