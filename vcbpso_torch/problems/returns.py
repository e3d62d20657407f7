"""Checking the values and the violations that a problem's functions return."""

import math
from typing import Any

import torch
from torch import Tensor

from .._support.checks import as_outcome, as_tensor, as_values, plain_floats, total_violation

_ONE_AT_A_TIME = "pass batched=False if it takes one candidate at a time"
SEVERAL_OBJECTIVES = (
    "several objectives are not supported: add them up with weights, or give all but one as constraints, in violation"
)


def batch_values(name: str, returned: Any, bits: Tensor) -> Any:
    """One half of a `Told`, for bool [N, n_bits]."""
    count = bits.shape[0]
    plain = plain_floats(returned, count) if bits.is_cpu else None
    if plain is not None:
        return plain
    values = as_tensor(name, returned)
    if values.shape != (count,):
        has_several = values.ndim == 2 and count in values.shape and values.numel() > count
        advice = f"; {SEVERAL_OBJECTIVES}" if has_several else _advice(values, bits)
        raise ValueError(f"{name} must have shape [{count}], got {list(values.shape)}{advice}")
    return as_outcome(name, values, count, bits.device)


def batch_violations(name: str, returned: Any, bits: Tensor) -> Any:
    """Likewise. They may have a column for each constraint."""
    count = bits.shape[0]
    plain = plain_floats(returned, count) if bits.is_cpu else None
    if plain is not None:
        return plain
    violations = as_tensor(name, returned)
    if violations.ndim == 2 and len(violations) == count:
        violations = total_violation(name, violations)
    if violations.shape != (count,):
        is_transposed = violations.ndim == 2 and violations.shape[1] == count
        advice = "; stack the constraints along axis 1" if is_transposed else _advice(violations, bits)
        shapes = f"[{count}] or [{count}, constraints]"
        raise ValueError(f"{name} must have shape {shapes}, got {list(violations.shape)}{advice}")
    return as_outcome(name, violations, count, bits.device)


def single_value(name: str, returned: Any, device: torch.device) -> Tensor:
    """Float64 [], for one candidate."""
    value = as_tensor(name, returned)
    if math.prod(value.shape) != 1:
        raise ValueError(f"{name} must have shape [], got {list(value.shape)}; {SEVERAL_OBJECTIVES}")
    return as_values(name, value.reshape(()), (), device)


def single_violation(name: str, returned: Any, device: torch.device) -> Tensor:
    """Likewise, from a number or from one for each constraint."""
    return total_violation(name, as_tensor(name, returned).flatten()).to(device)


def _advice(numbers: Tensor, bits: Tensor) -> str:
    """A function of one candidate gives a single number, or takes the rows for its bits and gives one a column."""
    return f"; {_ONE_AT_A_TIME}" if numbers.shape in ((), bits.shape[1:]) else ""
