"""What "auto" runs: an accelerator for as long as it works, and the torch engine after that."""

import threading
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import torch
from torch import Tensor

from . import self_check
from .items import Items
from .pool import Member
from .pooling import PoolingEngine
from .state import Evaluations, State
from .torch_engine import Engine


class Guarded:
    """Stands in for an `Engine`. A kernel that fails to compile has changed nothing, so its call is made again.

    Each kernel of a GPU's engine must first equal the torch engine on a small case.
    """

    def __init__(self, accelerator: Callable[[torch.device], Engine], device: torch.device) -> None:
        self._device = device
        self._lock = threading.RLock()
        self._checked: set[Hashable] = set()
        self._engine = self._fallback = Engine()
        self._failure: str | None = None
        self._has_warned = False
        try:
            self._engine = accelerator(device)
        except Exception as error:
            self._failure = str(error)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)

    def __reduce__(self) -> tuple:
        from . import choose_engine

        return choose_engine, ("auto", self._device)

    def checked_for(self, members: Sequence[Member], device: torch.device) -> Engine:
        if self.failure_for(members, device) is not None:
            self._warn()
        return self._engine

    def failure_for(self, members: Sequence[Member], device: torch.device) -> str | None:
        engine = self._engine
        if isinstance(engine, PoolingEngine):
            for variant in engine.variants(members):
                self._check(variant, self_check.check_rounds, variant, device)
            if any(member.history_rounds for member in members):
                self._check("jumps", self_check.check_jumps, device)
        return self._failure

    def turn(self, state: State, evaluations: Evaluations | None, copies: int) -> Sequence[Tensor]:
        if self._engine.pools and "checked for turns" not in state.views:  # once is enough, and a turn must be quick
            self.checked_for([Member.of(state, None, False)], state.device)
            state.views["checked for turns"] = True
        return self._call("turn", state, evaluations, copies)

    def run_knapsack(self, state: State, items: Items, repair: bool, count: int) -> None:
        if self._engine.pools:
            self.checked_for([Member.of(state, items, repair)], state.device)
        self._call("run_knapsack", state, items, repair, count)

    def jumps(self, history: Tensor, rounds: range, dist: Tensor, dist_eff: Tensor, effective: bool) -> None:
        if self._engine.pools:
            self._check("jumps", self_check.check_jumps, history.device)
        self._call("jumps", history, rounds, dist, dist_eff, effective)

    def _check(self, code: Hashable, check: Callable, *arguments: Any) -> None:
        with self._lock:
            if code in self._checked or self._engine is self._fallback:
                return
            try:
                check(self._engine, *arguments)
            except (torch.OutOfMemoryError, MemoryError):
                raise
            except Exception as error:
                self._give_up(error)
            self._checked.add(code)

    def _call(self, method: str, *arguments: Any) -> Any:
        engine = self._engine
        if engine is self._fallback:
            self._warn()
        try:
            return getattr(engine, method)(*arguments)
        except (torch.OutOfMemoryError, MemoryError):
            raise
        except Exception as error:
            if engine is self._fallback or engine.pools:  # a GPU's kernel was compiled for its check
                raise
            self._give_up(error)
            return self._call(method, *arguments)

    def _give_up(self, error: Exception) -> None:
        with self._lock:
            if self._engine is not self._fallback:
                self._failure = str(error)
                self._engine = self._fallback

    def _warn(self) -> None:
        """Only once the torch engine is really used, since a sweep may go to another device instead."""
        with self._lock:
            if not self._has_warned:
                self._has_warned = True
                message = f"using the slower torch engine on {self._device}: {self._failure}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
