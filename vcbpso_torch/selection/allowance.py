"""The evaluations and the time that the searches of one call share."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch

from .._support.progress import working_time


class Allowance:
    """Each search gets the share of the remaining time that it has of the remaining evaluations."""

    def __init__(
        self, evaluations: int, time_limit: float | None, device: torch.device, tick: Callable[[float], None]
    ) -> None:
        self.device = device
        self._evaluations = evaluations
        self._deadline = math.inf if time_limit is None else working_time() + time_limit
        self._tick = tick

    @contextmanager
    def spending(self, evaluations: int) -> Iterator[float]:
        """Yields the seconds that so many evaluations may take, which may be infinite."""
        yield max(self._deadline - working_time(), 0.0) * evaluations / self._evaluations
        self._evaluations -= evaluations
        self._tick(evaluations)
