"""Checking the values and the violations that a problem's functions return."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..._support.checks import as_numbers, as_outcome, as_tensor, plain_floats, refuse_oversized, total_violation

_ONE_AT_A_TIME = "pass batched=False if it takes one candidate at a time"
SEVERAL_OBJECTIVES = (
    "several objectives are not supported: add them up with weights, or give all but one as constraints, in violation"
)


def batch_values(name: str, returned: Any, bits: Tensor) -> Any:
    """One half of an `Evaluations`, for bool [N, n_bits]."""
    return _for_batch(name, returned, bits, _one_value_each)


def batch_violations(name: str, returned: Any, bits: Tensor) -> Any:
    """Likewise. They may have a column for each constraint."""
    return _for_batch(name, returned, bits, _one_violation_each)


def single_value(name: str, returned: Any) -> Tensor:
    """A copy of one candidate's value, as []. It stays on its device, and on a GPU `stacked` checks its size."""
    value = as_tensor(name, returned)
    if math.prod(value.shape) != 1:
        raise ValueError(f"{name} must have shape [], got {list(value.shape)}; {SEVERAL_OBJECTIVES}")
    number = as_numbers(name, value.reshape(()), (), value.device)
    return number.to(torch.int64 if _is_unchecked(number) else torch.float64, copy=True)


def single_violation(name: str, returned: Any) -> Tensor:
    """Float64 [], from a number or from one for each constraint."""
    return total_violation(name, as_tensor(name, returned).flatten())


def stacked(name: str, parts: list[Tensor], device: torch.device) -> Tensor:
    """What a function gave for each candidate. The host waits for a GPU only if they differ in kind, and once."""
    if len({(part.dtype, part.device) for part in parts}) == 1:
        return torch.stack(parts)
    if unchecked := list(filter(_is_unchecked, parts)):
        refuse_oversized(name, torch.stack(unchecked))
    dtype = torch.bool if parts[0].dtype == torch.bool else torch.float64
    return torch.stack([part.to(device, dtype, non_blocking=part.is_cpu) for part in parts])


def _is_unchecked(number: Tensor) -> bool:
    return number.dtype == torch.int64 and not number.is_cpu


def _for_batch(name: str, returned: Any, bits: Tensor, one_each: Callable[[str, Tensor, Tensor], Tensor]) -> Any:
    count = bits.shape[0]
    plain = plain_floats(returned, count) if bits.is_cpu else None
    if plain is not None:
        return plain
    numbers = one_each(name, as_tensor(name, returned), bits)
    return as_outcome(name, numbers, count, bits.device)


def _one_value_each(name: str, values: Tensor, bits: Tensor) -> Tensor:
    count = bits.shape[0]
    if values.shape != (count,):
        has_several = values.ndim == 2 and count in values.shape and values.numel() > count
        advice = f"; {SEVERAL_OBJECTIVES}" if has_several else _advice(values, bits)
        raise ValueError(f"{name} must have shape [{count}], got {list(values.shape)}{advice}")
    return values


def _one_violation_each(name: str, violations: Tensor, bits: Tensor) -> Tensor:
    count = bits.shape[0]
    if violations.ndim == 2 and len(violations) == count:
        violations = total_violation(name, violations)
    if violations.shape != (count,):
        is_transposed = violations.ndim == 2 and violations.shape[1] == count
        advice = "; stack the constraints along axis 1" if is_transposed else _advice(violations, bits)
        shapes = f"[{count}] or [{count}, constraints]"
        raise ValueError(f"{name} must have shape {shapes}, got {list(violations.shape)}{advice}")
    return violations


def _advice(numbers: Tensor, bits: Tensor) -> str:
    """A function of one candidate gives a single number, or takes the rows for its bits and gives one a column."""
    return f"; {_ONE_AT_A_TIME}" if numbers.shape in ((), bits.shape[1:]) else ""
