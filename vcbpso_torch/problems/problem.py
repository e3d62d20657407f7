"""A user's objective and its constraints."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .._checks import as_bits, as_tensor, as_values, direction_sign, ones_range, whole

BitFunction = Callable[[Tensor], Any]


class Problem:
    """A function of bit strings to maximise or minimise.

    Args:
        objective: bool [N, n_bits] -> [N], as torch, NumPy or Python numbers. NaN marks an invalid candidate.
        n_bits: the length of a candidate.
        direction: "maximize" or "minimize".
        batched: if False, all three functions take one candidate, bool [n_bits], at a time.
        violation: how far each candidate is from feasible; 0 or less is feasible.
        repair: maps candidates to those to evaluate instead. The particles move there.
        min_ones, max_ones: limits on the number of ones, met by every candidate that is evaluated.
        name: names the problem in results and checkpoints; by default the objective's name.

    Each function gets its own copy of the bits, and may edit it.
    """

    def __init__(
        self,
        objective: BitFunction,
        n_bits: int,
        direction: str = "maximize",
        *,
        batched: bool = True,
        violation: BitFunction | None = None,
        repair: BitFunction | None = None,
        min_ones: int = 0,
        max_ones: int | None = None,
        name: str | None = None,
    ) -> None:
        for role, function in {"objective": objective, "violation": violation, "repair": repair}.items():
            if not callable(function) and (function is not None or role == "objective"):
                raise TypeError(f"{role} must be a function, got {function!r:.80}")
        direction_sign(direction)
        self.objective = objective
        self.n_bits = whole("n_bits", n_bits, 1)
        self.direction = direction
        self.batched = batched
        self.violation = violation
        self.repair = repair
        self.min_ones, self.max_ones = ones_range(self.n_bits, min_ones, max_ones)
        self.name: str = name or str(getattr(objective, "__name__", type(objective).__name__))

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n_bits={self.n_bits}, direction={self.direction!r})"

    def evaluate(self, bits: Any) -> tuple[Tensor, Tensor]:
        """The values and violations, float64 [N], of bool [N, n_bits]."""
        values, violations = self._measure(as_bits("bits", bits))
        return values, torch.zeros_like(values) if violations is None else violations

    def _measure(self, bits: Tensor) -> tuple[Tensor, Tensor | None]:
        values = self._numbers("objective", self.objective, bits)
        if self.violation is None:
            return values, None
        return values, self._numbers("violation", self.violation, bits).clamp(min=0)

    def _repaired(self, bits: Tensor) -> Tensor:
        """Bool [N, n_bits] after the repair function, checked against the limits on ones."""
        if self.repair is None:
            return bits
        if self.batched:
            result = _repair(self.repair, bits)
        else:
            result = torch.stack([_repair(self.repair, row) for row in bits])
        if self.min_ones > 0 or self.max_ones < self.n_bits:
            ones = result.sum(dim=1)
            outside = ones[(ones < self.min_ones) | (ones > self.max_ones)]
            if len(outside):
                raise ValueError(
                    f"repair returned a candidate with {int(outside[0])} ones, outside "
                    f"min_ones={self.min_ones} to max_ones={self.max_ones}"
                )
        return result

    def _numbers(self, role: str, function: BitFunction, bits: Tensor) -> Tensor:
        name = f"the {role}'s values"
        if not self.batched:
            return torch.stack([_single_number(name, function(row.clone()), bits.device) for row in bits])
        values = as_tensor(name, function(bits.clone()))
        if values.ndim == 0:
            raise ValueError(
                f"{name} must have shape [{len(bits)}], got []; pass batched=False if it takes one candidate at a time"
            )
        return as_values(name, values, bits.shape[:1], bits.device)


def _single_number(name: str, data: Any, device: torch.device) -> Tensor:
    value = as_tensor(name, data)
    return as_values(name, value.reshape(()) if math.prod(value.shape) == 1 else value, (), device)


def _repair(function: BitFunction, bits: Tensor) -> Tensor:
    result = as_bits("the repaired bits", function(bits.clone()))
    if result.shape != bits.shape:
        raise ValueError(f"the repaired bits must have shape {list(bits.shape)}, got {list(result.shape)}")
    return result.to(bits.device)
