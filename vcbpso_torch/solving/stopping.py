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
    def watch_each_round(self) -> bool:
        return self.target_score is not None or self.patience is not None or self.callback is not None

    def is_on_target(self, best: Best) -> bool:
        return self.target_score is not None and best.is_feasible and best.score >= self.target_score

    def is_late(self) -> bool:
        return time.monotonic() >= self.deadline


class Patience:
    """Runs out after so many rounds without a rise, if they also held `round_size` evaluations each on average."""

    def __init__(self, rounds: int, round_size: int) -> None:
        self._rounds = rounds
        self._round_size = round_size
        self._rises = 0
        self._idle_rounds = 0

    def runs_out(self, incumbent: Incumbent) -> bool:
        """To be asked once after each round."""
        has_improved = len(incumbent.rises) > self._rises
        self._rises = len(incumbent.rises)
        self._idle_rounds = 0 if has_improved else self._idle_rounds + 1
        idle_evaluations = incumbent.count - incumbent.last_rise
        return self._idle_rounds >= self._rounds and idle_evaluations >= self._rounds * self._round_size
