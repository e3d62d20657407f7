"""What "auto" runs: an accelerator for as long as it works, and the torch engine after that."""

import threading
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..core.items import Items
from ..core.state import State, Told
from . import self_check
from .torch_engine import Engine


class Guarded:
    """Stands in for an `Engine`. A kernel that fails to compile has changed nothing, so its call is made again.

    On a GPU, each kernel must first equal the torch engine on a tiny case.
    """

    def __init__(self, accelerator: Callable[[torch.device], Engine], device: torch.device) -> None:
        self._device, self._lock = device, threading.RLock()
        self._checked: set[Hashable] | None = None if device.type == "cpu" else set()
        self._engine = self._fallback = Engine()
        try:
            self._engine = accelerator(device)
        except Exception as error:
            self._warn(error)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)

    def __reduce__(self) -> tuple:
        from . import choose_engine

        return choose_engine, ("auto", self._device)

    def turn(self, state: State, told: Told | None, copies: int) -> Sequence[Tensor]:
        if self._checked is not None:
            dtypes = tuple(each is not None and each.dtype for each in told or ())
            self._check(
                (self._engine.variant(state), dtypes), self_check.check_turns, state, told and told.as_tensors()
            )
        return self._call("turn", state, told, copies)

    def run_knapsack(self, state: State, items: Items, repair: bool, count: int) -> None:
        variant = self._engine.variant(state), items.rows.dtype, len(items.capacities) > 1, repair
        self._check(variant, self_check.check_knapsack, state, items, repair)
        self._call("run_knapsack", state, items, repair, count)

    def jumps(self, history: Tensor, rounds: range, dist: Tensor, dist_eff: Tensor, effective: bool) -> None:
        self._check(effective, self_check.check_jumps, history.device, effective)
        self._call("jumps", history, rounds, dist, dist_eff, effective)

    def _check(self, variant: Hashable, check: Callable, *arguments: Any) -> None:
        if self._checked is None or variant in self._checked:
            return
        with self._lock:
            try:
                if self._engine is not self._fallback:
                    check(self._engine, *arguments)
            except (torch.OutOfMemoryError, MemoryError):
                raise
            except Exception as error:
                self._give_up(error)
            self._checked.add(variant)

    def _call(self, method: str, *arguments: Any) -> Any:
        engine = self._engine
        try:
            return getattr(engine, method)(*arguments)
        except (torch.OutOfMemoryError, MemoryError):
            raise
        except Exception as error:
            if engine is self._fallback or self._checked is not None:  # a GPU's kernel was compiled for its check
                raise
            self._give_up(error)
            return getattr(self._fallback, method)(*arguments)

    def _give_up(self, error: Exception) -> None:
        with self._lock:
            if self._engine is not self._fallback:
                self._engine = self._fallback
                self._warn(error)

    def _warn(self, error: Exception) -> None:
        warnings.warn(f"using the slower torch engine on {self._device}: {error}", RuntimeWarning, stacklevel=2)
