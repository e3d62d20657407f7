"""Calling a problem's functions, and checking what they return."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from .._support.checks import LateChecks, as_bits, as_outcome, as_tensor, as_values, plain_floats, refuse_oversized
from ..tensors.state import Told
from .compiled import compiled_arguments, is_compiled

BitFunction = Callable[..., Any]
_DEVICE_TROUBLE = re.compile(r"same device|device type tensor|on (?:the expected )?device|cuda\.\w+Tensor")


class Functions(Protocol):
    """What is needed of a `Problem`."""

    objective: BitFunction
    violation: BitFunction | None
    repair: BitFunction | None
    batched: bool
    args: tuple
    n_bits: int
    min_ones: int
    max_ones: int


class Caller:
    """Calls a problem's functions round after round. It never waits for a GPU, so some checks are left to the end."""

    def __init__(self, problem: Functions) -> None:
        self._problem = problem
        self._late = LateChecks()
        self.copies = 2 if problem.violation and not problem.repair else 1  # each function may edit its own

    def __call__(self, copies: Sequence[Tensor]) -> tuple[Told, Tensor | None]:
        """The outcome of the candidates, and the bits that were evaluated if they are other."""
        if self._problem.repair is None:
            return call_functions(self._problem, copies), None
        moved = repaired(self._problem, copies[0], self._late)
        return call_functions(self._problem, [moved], shared=True), moved

    def finish_checks(self, oversized: Tensor) -> None:
        """Raise what was found on the device. `oversized` has the engine's notes, as in `State`."""
        self._late.finish()
        for role, integers in zip(("objective", "violation"), oversized.view(-1, 2).unbind(1), strict=True):
            refuse_oversized(f"the {role}'s values", integers)


def call_functions(problem: Functions, copies: Sequence[Tensor], shared: bool = False) -> Told:
    """The numbers for bool [N, n_bits], given a copy for each function, or one `shared` that must stay as it is."""
    values = _numbers(problem, "objective", problem.objective, copies[0].clone() if shared else copies[0])
    if problem.violation is None:
        return Told(values, None)
    values = values.copy() if isinstance(values, np.ndarray) else values  # both functions may write one buffer
    return Told(values, _numbers(problem, "violation", problem.violation, copies[0].clone() if shared else copies[1]))


def repaired(problem: Functions, bits: Tensor, late: LateChecks | None = None) -> Tensor:
    """Bool [N, n_bits] after the repair function, which may edit them, checked against the limits on ones."""
    if problem.repair is None:
        return bits
    checks = late or LateChecks()
    if problem.batched:
        result = _repair(problem, problem.repair, bits, checks)
    else:
        result = torch.stack([_repair(problem, problem.repair, row, checks) for row in bits])
    if problem.min_ones > 0 or problem.max_ones < problem.n_bits:
        ones, limits = result.sum(dim=1), f"min_ones={problem.min_ones} to max_ones={problem.max_ones}"
        message = f"repair returned a candidate with {{:g}} ones, outside {limits}"
        checks.refuse((ones < problem.min_ones) | (ones > problem.max_ones), ones, message)
    if late is None:
        checks.finish()
    return result


def _numbers(problem: Functions, role: str, function: BitFunction, bits: Tensor) -> Any:
    name, count = f"the {role}'s values", bits.shape[0]
    if problem.batched:
        values = _call(problem, role, function, bits)
        if bits.is_cpu and (plain := plain_floats(values, count)) is not None:
            return plain
        if getattr(values, "ndim", None) == 0 or isinstance(values, int | float):
            raise ValueError(
                f"{name} must have shape [{count}], got []; pass batched=False if it takes one candidate at a time"
            )
    elif is_compiled(function):
        arguments = compiled_arguments(role, function, problem.args, 1)
        values = np.array([function(row, *arguments) for row in bits.cpu().numpy()])
    else:
        values = torch.stack([_single_number(name, _call(problem, role, function, row), bits.device) for row in bits])
    return as_outcome(name, values, count, bits.device)


def _single_number(name: str, data: Any, device: torch.device) -> Tensor:
    value = as_tensor(name, data)
    return as_values(name, value.reshape(()) if math.prod(value.shape) == 1 else value, (), device)


def _repair(problem: Functions, function: BitFunction, bits: Tensor, checks: LateChecks) -> Tensor:
    result = as_bits("the repaired bits", _call(problem, "repair", function, bits), checks)
    if result.shape != bits.shape:
        raise ValueError(f"the repaired bits must have shape {list(bits.shape)}, got {list(result.shape)}")
    return result.to(bits.device)


def _call(problem: Functions, role: str, function: BitFunction, bits: Tensor) -> Any:
    if is_compiled(function):
        return function(bits.cpu().numpy(), *compiled_arguments(role, function, problem.args, bits.ndim))
    try:
        return function(bits, *problem.args)
    except (RuntimeError, TypeError) as error:
        if _DEVICE_TROUBLE.search(str(error)):
            remedy = "pass the device of your tensors as device=" if bits.is_cpu else "pass device='cpu'"
            error.add_note(
                f"The {role} function got its bits on {bits.device}. Move your tensors there with .to(bits.device), "
                f"use bits.cpu().numpy() for NumPy, or {remedy}."
            )
        raise
