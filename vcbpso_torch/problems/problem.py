"""A user's objective and its constraints."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .._support.checks import as_bits, as_values, direction_sign, ones_range, whole
from ..tensors.state import Compiled
from .calls import BitFunction, call_functions
from .compiled import compiled_arguments, is_compiled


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
        args: further arguments of all three functions, after the bits.
        name: names the problem in results and checkpoints; by default the objective's name.

    Each function gets its own copy of the bits, and may edit it. One compiled with `numba.njit` gets NumPy arrays.
    With `batched=False` and no `repair`, the CPU engine then calls it inside its own rounds, on all threads.
    """

    args: tuple = ()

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
        args: Sequence[Any] = (),
    ) -> None:
        for role, function in {"objective": objective, "violation": violation, "repair": repair}.items():
            if not callable(function) and (function is not None or role == "objective"):
                raise TypeError(f"{role} must be a function, got {function!r:.80}")
        if not isinstance(args, tuple | list):
            raise TypeError(f"args must be a tuple, got {args!r:.80}; for one argument write args=(data,)")
        direction_sign(direction)
        self.args = tuple(args)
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

    def compiled(self) -> Compiled | None:
        """The functions, if an engine can call them from compiled code."""
        functions = {"objective": self.objective} | ({} if self.violation is None else {"violation": self.violation})
        if self.batched or self.repair is not None or not all(map(is_compiled, functions.values())):
            return None
        arguments = [compiled_arguments(role, function, self.args, 1) for role, function in functions.items()]
        return Compiled(self.objective, self.violation, arguments[0])

    def evaluate(self, bits: Any) -> tuple[Tensor, Tensor]:
        """The values and violations, float64 [N], of bool [N, n_bits]."""
        bits = as_bits("bits", bits)
        told = call_functions(self, [bits], shared=True)
        values = as_values("the objective's values", told.values, bits.shape[:1], bits.device)
        if told.violations is None:
            return values, torch.zeros_like(values)
        return values, as_values("the violation's values", told.violations, bits.shape[:1], bits.device).clamp(min=0)
