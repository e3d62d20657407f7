"""Calling a problem's functions, and checking what they return."""

import math
import re
from collections.abc import Callable
from typing import Any, Protocol

import torch
from torch import Tensor

from .._support.checks import LateChecks, as_bits, as_numbers, as_tensor, as_values
from ..core.state import Told

BitFunction = Callable[[Tensor], Any]
_DEVICE_TROUBLE = re.compile(r"same device|device type tensor|on (?:the expected )?device|cuda\.\w+Tensor")


class Functions(Protocol):
    """What is needed of a `Problem`."""

    objective: BitFunction
    violation: BitFunction | None
    repair: BitFunction | None
    batched: bool
    n_bits: int
    min_ones: int
    max_ones: int


def measure(problem: Functions, copies: Tensor, shared: bool = False) -> Told:
    """The numbers for bool [copies, N, n_bits]: a copy for each function, or one `shared` that must stay as it is."""
    values = _numbers(problem, "objective", problem.objective, copies[0].clone() if shared else copies[0])
    if problem.violation is None:
        return Told(values, None)
    return Told(values, _numbers(problem, "violation", problem.violation, copies[0].clone() if shared else copies[1]))


def repaired(problem: Functions, bits: Tensor, late: LateChecks | None = None) -> Tensor:
    """Bool [N, n_bits] after the repair function, which may edit them, checked against the limits on ones."""
    if problem.repair is None:
        return bits
    checks = late or LateChecks()
    if problem.batched:
        result = _repair(problem.repair, bits, checks)
    else:
        result = torch.stack([_repair(problem.repair, row, checks) for row in bits])
    if problem.min_ones > 0 or problem.max_ones < problem.n_bits:
        ones, limits = result.sum(dim=1), f"min_ones={problem.min_ones} to max_ones={problem.max_ones}"
        message = f"repair returned a candidate with {{:g}} ones, outside {limits}"
        checks.refuse((ones < problem.min_ones) | (ones > problem.max_ones), ones, message)
    if late is None:
        checks.finish()
    return result


def _numbers(problem: Functions, role: str, function: BitFunction, bits: Tensor) -> Tensor:
    name = f"the {role}'s values"
    if not problem.batched:
        return torch.stack([_single_number(name, _call(role, function, row), bits.device) for row in bits])
    values = as_tensor(name, _call(role, function, bits))
    if values.ndim == 0:
        raise ValueError(
            f"{name} must have shape [{len(bits)}], got []; pass batched=False if it takes one candidate at a time"
        )
    return as_numbers(name, values, bits.shape[:1], bits.device)


def _single_number(name: str, data: Any, device: torch.device) -> Tensor:
    value = as_tensor(name, data)
    return as_values(name, value.reshape(()) if math.prod(value.shape) == 1 else value, (), device)


def _repair(function: BitFunction, bits: Tensor, checks: LateChecks) -> Tensor:
    result = as_bits("the repaired bits", _call("repair", function, bits), checks)
    if result.shape != bits.shape:
        raise ValueError(f"the repaired bits must have shape {list(bits.shape)}, got {list(result.shape)}")
    return result.to(bits.device)


def _call(role: str, function: BitFunction, bits: Tensor) -> Any:
    try:
        return function(bits)
    except (RuntimeError, TypeError) as error:
        if _DEVICE_TROUBLE.search(str(error)):
            remedy = "pass the device of your tensors as device=" if bits.is_cpu else "pass device='cpu'"
            error.add_note(
                f"The {role} function got its bits on {bits.device}. Move your tensors there with .to(bits.device), "
                f"use bits.cpu().numpy() for NumPy, or {remedy}."
            )
        raise
