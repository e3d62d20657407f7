"""When a search ends."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from .._support.checks import direction_sign, real, whole
from ..core.solution import Solution
from .incumbent import Best, Incumbent
from .options import Options


def deadline_after(time_limit: float | None) -> float:
    """On the clock `time.monotonic`."""
    if time_limit is None:
        return math.inf
    return time.monotonic() + real("time_limit", time_limit, 0)


@dataclass(frozen=True)
class StopRules:
    deadline: float
    target_score: float | None
    patience: int | None
    callback: Callable[[Solution], Any] | None

    @classmethod
    def checked(cls, options: Options, direction: str) -> Self:
        target = options.get("target")
        patience = options.get("patience")
        callback = options.get("callback")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, got {callback!r:.80}")
        return cls(
            deadline=deadline_after(options.get("time_limit")),
            target_score=None if target is None else direction_sign(direction) * real("target", target),
            patience=None if patience is None else whole("patience", patience, 1),
            callback=callback,
        )

    @property
    def need_each_iteration(self) -> bool:
        return self.target_score is not None or self.patience is not None or self.callback is not None

    def is_on_target(self, best: Best) -> bool:
        return self.target_score is not None and best.is_feasible and best.score >= self.target_score

    def is_late(self) -> bool:
        return time.monotonic() >= self.deadline


class Patience:
    """Runs out after so many iterations without improvement, if they had `iteration_size` evaluations on average."""

    def __init__(self, iterations: int, iteration_size: int) -> None:
        self._iterations = iterations
        self._iteration_size = iteration_size
        self._improvements = 0
        self._idle_iterations = 0

    def runs_out(self, incumbent: Incumbent) -> bool:
        """To be asked once after each iteration."""
        has_improved = len(incumbent.improvements) > self._improvements
        self._improvements = len(incumbent.improvements)
        self._idle_iterations = 0 if has_improved else self._idle_iterations + 1
        idle_evaluations = incumbent.count - incumbent.improved_at
        return self._idle_iterations >= self._iterations and idle_evaluations >= self._iterations * self._iteration_size
