"""Calling a problem's functions, and checking what they return."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from .._support.checks import LateChecks, as_bits, as_outcome, as_tensor, as_values, plain_floats
from ..tensors.state import Compiled, Told
from .compiled import is_compiled, usable_arguments

BitFunction = Callable[..., Any]
_DEVICE_TROUBLE = re.compile(r"same device|device type tensor|on (?:the expected )?device|cuda\.\w+Tensor")


class Functions(Protocol):
    """What is needed of a `Problem`."""

    objective: Any
    violation: BitFunction | None
    batched: bool
    args: tuple
    n_bits: int
    min_ones: int
    max_ones: int

    def evaluate(self, bits: Any) -> Any: ...

    def compiled(self) -> Compiled | None: ...


def call_functions(problem: Functions, copies: Sequence[Tensor]) -> Told:
    """The numbers for bool [N, n_bits], given a copy of them for each function."""
    return _with_violations(problem, _numbers(problem, "objective", problem.objective, copies[0]), copies)


def call_evaluate(problem: Functions, copies: Sequence[Tensor]) -> Told:
    """Likewise from an `evaluate` of the user's. If it gives only values, the violation function gives the rest."""
    bits = copies[0]
    try:
        returned = problem.evaluate(bits)
    except (RuntimeError, TypeError) as error:
        _note_device_trouble(error, "evaluate", bits)
        raise
    values, violations = returned if _is_pair_of_arrays(returned) else (returned, None)
    values = as_outcome("evaluate's values", values, len(bits), bits.device)
    if violations is None:
        return _with_violations(problem, values, copies)
    return Told(values, as_outcome("evaluate's violations", violations, len(bits), bits.device))


def call_repair(problem: Functions, repair: BitFunction, bits: Tensor, late: LateChecks | None = None) -> Tensor:
    """Bool [N, n_bits] after the repair function, which may edit them, checked against the limits on ones."""
    checks = late or LateChecks()
    if problem.batched:
        repaired = _repaired(problem, repair, bits, checks)
    else:
        repaired = torch.stack([_repaired(problem, repair, row, checks) for row in bits])
    if problem.min_ones > 0 or problem.max_ones < problem.n_bits:
        ones = repaired.sum(dim=1)
        limits = f"min_ones={problem.min_ones} to max_ones={problem.max_ones}"
        message = f"repair returned a candidate with {{:g}} ones, outside {limits}"
        checks.refuse((ones < problem.min_ones) | (ones > problem.max_ones), ones, message)
    if late is None:
        checks.finish()
    return repaired


def as_float_tensors(told: Told, device: torch.device) -> tuple[Tensor, Tensor]:
    """The values and the violations as float64 [N], where a feasible candidate's violation is exactly 0."""
    shape = (len(told.values),)
    values = as_values("the objective's values", told.values, shape, device)
    if told.violations is None:
        return values, torch.zeros_like(values)
    return values, as_values("the violation's values", told.violations, shape, device).clamp(min=0)


def _with_violations(problem: Functions, values: Any, copies: Sequence[Tensor]) -> Told:
    if problem.violation is None:
        return Told(values, None)
    if isinstance(values, np.ndarray):
        values = values.copy()  # both functions may write one buffer
    return Told(values, _numbers(problem, "violation", problem.violation, copies[1]))


def _is_pair_of_arrays(returned: Any) -> bool:
    """Two plain numbers are the values of two candidates."""
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        return False
    first = returned[0]
    return isinstance(first, tuple | list) or getattr(first, "ndim", 0) > 0


def _numbers(problem: Functions, role: str, function: BitFunction, bits: Tensor) -> Any:
    name = f"the {role}'s values"
    count = bits.shape[0]
    if problem.batched:
        values = _call(problem, role, function, bits)
        plain = plain_floats(values, count) if bits.is_cpu else None
        if plain is not None:
            return plain
        if getattr(values, "ndim", None) == 0 or isinstance(values, int | float):
            raise ValueError(
                f"{name} must have shape [{count}], got []; pass batched=False if it takes one candidate at a time"
            )
    elif is_compiled(function):
        with usable_arguments(role, function, problem.args, 1) as arguments:
            values = np.array([function(row, *arguments) for row in bits.cpu().numpy()])
    else:
        values = torch.stack([_single_number(name, _call(problem, role, function, row), bits.device) for row in bits])
    return as_outcome(name, values, count, bits.device)


def _single_number(name: str, data: Any, device: torch.device) -> Tensor:
    value = as_tensor(name, data)
    if math.prod(value.shape) == 1:
        value = value.reshape(())
    return as_values(name, value, (), device)


def _repaired(problem: Functions, repair: BitFunction, bits: Tensor, checks: LateChecks) -> Tensor:
    repaired = as_bits("the repaired bits", _call(problem, "repair", repair, bits), checks)
    if repaired.shape != bits.shape:
        raise ValueError(f"the repaired bits must have shape {list(bits.shape)}, got {list(repaired.shape)}")
    return repaired.to(bits.device)


def _call(problem: Functions, role: str, function: BitFunction, bits: Tensor) -> Any:
    if is_compiled(function):
        with usable_arguments(role, function, problem.args, bits.ndim) as arguments:
            returned = function(bits.cpu().numpy(), *arguments)
            return returned.copy() if isinstance(returned, np.ndarray) else returned  # it may be a work array
    try:
        return function(bits, *problem.args)
    except (RuntimeError, TypeError) as error:
        _note_device_trouble(error, role, bits)
        raise


def _note_device_trouble(error: Exception, role: str, bits: Tensor) -> None:
    is_explained = hasattr(error, "__notes__")  # as when `evaluate` calls the objective
    if is_explained or not _DEVICE_TROUBLE.search(str(error)):
        return
    remedy = "pass the device of your tensors as device=" if bits.is_cpu else "pass device='cpu'"
    error.add_note(
        f"The {role} function got its bits on {bits.device}. Move your tensors there with .to(bits.device), "
        f"use bits.cpu().numpy() for NumPy, or {remedy}."
    )
