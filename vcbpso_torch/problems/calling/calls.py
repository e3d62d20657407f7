"""Calling a problem's functions."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from ..._support.checks import LateChecks, as_bits, as_values
from ...engines.state import Compiled, Evaluations
from .compiled import is_compiled, usable_arguments
from .hints import explain
from .returns import batch_values, batch_violations, single_value, single_violation

BitFunction = Callable[..., Any]


class _Role(NamedTuple):
    name: str
    of_batch: Callable[[str, Any, Tensor], Any]  # these check what its function returns
    of_one: Callable[[str, Any, torch.device], Tensor]


_OBJECTIVE = _Role("objective", batch_values, single_value)
_VIOLATION = _Role("violation", batch_violations, single_violation)


class Functions(Protocol):
    """What is needed of a `Problem`."""

    objective: Any
    violation: BitFunction | None
    batched: bool
    numpy: bool
    args: tuple
    n_bits: int
    min_ones: int
    max_ones: int

    def evaluate(self, bits: Any) -> Any: ...

    def compiled(self) -> Compiled | None: ...


def call_functions(problem: Functions, copies: Sequence[Tensor]) -> Evaluations:
    """The numbers for bool [N, n_bits], given a copy of them for each function."""
    return _with_violations(problem, _numbers(problem, _OBJECTIVE, problem.objective, copies[0]), copies)


def call_evaluate(problem: Functions, copies: Sequence[Tensor]) -> Evaluations:
    """Likewise from an `evaluate` of the user's. If it gives only values, the violation function gives the rest."""
    bits = copies[0]
    returned = _explained("evaluate", problem.evaluate, as_given(problem, bits))
    values, violations = returned if _is_pair_of_arrays(returned) else (returned, None)
    values = batch_values("evaluate's values", values, bits)
    if violations is None:
        return _with_violations(problem, values, copies)
    return Evaluations(values, batch_violations("evaluate's violations", violations, bits))


def call_repair(problem: Functions, repair: BitFunction, bits: Tensor, late: LateChecks | None = None) -> Tensor:
    """Bool [N, n_bits] after the repair function, which may edit them, checked against the limits on ones."""
    checks = late or LateChecks()
    given = as_given(problem, bits)
    if problem.batched:
        repaired = _repaired(problem, repair, given, checks).to(bits.device)
    else:
        repaired = torch.stack([_repaired(problem, repair, row, checks).to(bits.device) for row in given])
    if problem.min_ones > 0 or problem.max_ones < problem.n_bits:
        ones = repaired.sum(dim=1)
        limits = f"min_ones={problem.min_ones} to max_ones={problem.max_ones}"
        message = f"repair returned a candidate with {{:g}} ones, outside {limits}"
        checks.refuse((ones < problem.min_ones) | (ones > problem.max_ones), ones, message)
    if late is None:
        checks.finish()
    return repaired


def as_given(problem: Functions, bits: Tensor) -> Any:
    """The bits in the form that its functions take."""
    return bits.cpu().numpy().astype(np.int64) if problem.numpy else bits


def as_float_tensors(told: Evaluations, device: torch.device) -> tuple[Tensor, Tensor]:
    """The values and the violations as float64 [N], where a feasible candidate's violation is exactly 0."""
    shape = (len(told.values),)
    values = as_values("the objective's values", told.values, shape, device)
    if told.violations is None:
        return values, torch.zeros_like(values)
    return values, as_values("the violation's values", told.violations, shape, device).clamp(min=0)


def _with_violations(problem: Functions, values: Any, copies: Sequence[Tensor]) -> Evaluations:
    if problem.violation is None:
        return Evaluations(values, None)
    if isinstance(values, np.ndarray):
        values = values.copy()  # both functions may write one buffer
    return Evaluations(values, _numbers(problem, _VIOLATION, problem.violation, copies[1]))


def _is_pair_of_arrays(returned: Any) -> bool:
    """Two plain numbers are the values of two candidates."""
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        return False
    first = returned[0]
    return isinstance(first, tuple | list) or getattr(first, "ndim", 0) > 0


def _numbers(problem: Functions, role: _Role, function: BitFunction, bits: Tensor) -> Any:
    name = f"the {role.name}'s values"
    given = as_given(problem, bits)
    if problem.batched:
        returned = _call(problem, role.name, function, given)
    elif is_compiled(function):
        with usable_arguments(role.name, function, problem.args, 1, problem.numpy) as arguments:
            returned = np.array([np.copy(function(row, *arguments)) for row in _in_numpy(given)])
    else:
        numbers = [role.of_one(name, _call(problem, role.name, function, row), bits.device) for row in given]
        returned = torch.stack(numbers)
    return role.of_batch(name, returned, bits)


def _repaired(problem: Functions, repair: BitFunction, given: Any, checks: LateChecks) -> Tensor:
    repaired = as_bits("the repaired bits", _call(problem, "repair", repair, given), checks)
    if repaired.shape != given.shape:
        raise ValueError(f"the repaired bits must have shape {list(given.shape)}, got {list(repaired.shape)}")
    return repaired


def _call(problem: Functions, role: str, function: BitFunction, given: Any) -> Any:
    if not is_compiled(function):
        return _explained(role, function, given, *problem.args)
    with usable_arguments(role, function, problem.args, given.ndim, problem.numpy) as arguments:
        returned = function(_in_numpy(given), *arguments)
        return returned.copy() if isinstance(returned, np.ndarray) else returned  # it may be a work array


def _explained(role: str, function: BitFunction, given: Any, *arguments: Any) -> Any:
    try:
        return function(given, *arguments)
    except Exception as error:
        explain(error, role, function, given)
        raise


def _in_numpy(given: Any) -> np.ndarray:
    return given.cpu().numpy() if isinstance(given, Tensor) else given
