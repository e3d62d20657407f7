"""Calling a problem's functions."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from ..._support.checks import EXACT_LIMIT, LateChecks, as_bits, as_tensor, as_values, refuse_oversized
from ...engines.state import Compiled, Evaluations
from .compiled import CompiledFunction, is_compiled
from .hints import explain
from .returns import batch_values, batch_violations, single_value, single_violation, stacked

BitFunction = Callable[..., Any]


class _Role(NamedTuple):
    name: str
    of_batch: Callable[[str, Any, Tensor], Any]  # these check what its function returns
    of_one: Callable[[str, Any], Tensor]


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


class Calls:
    """The calls of one search, or of one chunk of a sweep."""

    def __init__(self, problem: Functions) -> None:
        self._problem = problem
        self._compiled: dict[str, CompiledFunction] = {}  # by role

    def functions(self, copies: Sequence[Tensor]) -> Evaluations:
        """The numbers for bool [N, n_bits], given a copy of them for each function."""
        return self._with_violations(self._numbers(_OBJECTIVE, self._problem.objective, copies[0]), copies)

    def evaluate(self, copies: Sequence[Tensor]) -> Evaluations:
        """Likewise from a user's `evaluate`. If it gives only values, the violation function gives the rest."""
        bits = copies[0]
        returned = _explained("evaluate", self._problem.evaluate, as_given(self._problem, bits))
        values, violations = returned if _is_pair_of_arrays(returned) else (returned, None)
        values = batch_values("evaluate's values", values, bits)
        if violations is None:
            return self._with_violations(values, copies)
        return Evaluations(values, batch_violations("evaluate's violations", violations, bits))

    def repair(self, repair: BitFunction, bits: Tensor, late: LateChecks | None) -> Tensor:
        """Bool [N, n_bits] after the repair function, which may edit them, checked against the limits on ones."""
        problem = self._problem
        checks = late or LateChecks()
        given = as_given(problem, bits)
        if problem.batched:
            repaired = self._repaired(repair, given, checks).to(bits.device)
        elif is_compiled(repair):
            rows = list(map(self._as_compiled("repair", repair, 1), _in_numpy(given)))
            repaired = _checked_repair(rows, given, checks).to(bits.device)
        else:
            rows = [self._repaired(repair, row, checks) for row in given]
            repaired = stacked("the repaired bits", rows, bits.device).to(bits.device)
        if problem.min_ones > 0 or problem.max_ones < problem.n_bits:
            ones = repaired.sum(dim=1)
            limits = f"min_ones={problem.min_ones} to max_ones={problem.max_ones}"
            message = f"repair returned a candidate with {{:g}} ones, outside {limits}"
            checks.refuse((ones < problem.min_ones) | (ones > problem.max_ones), ones, message)
        if late is None:
            checks.finish()
        return repaired

    def compiled_outcome(self, bits: np.ndarray) -> tuple[float, float]:
        """The value and the violation of one candidate, without tensors, if the problem's `compiled` is not None."""
        value = self._number("objective", self._problem.objective, bits)
        if self._problem.violation is None:
            return value, 0.0
        return value, max(self._number("violation", self._problem.violation, bits), 0.0)

    def _number(self, role: str, function: BitFunction, bits: np.ndarray) -> float:
        number = self._as_compiled(role, function, 1)(bits.copy())
        if type(number) is int and abs(number) > EXACT_LIMIT:
            refuse_oversized(f"the {role}'s values", as_tensor(role, number))
        return number

    def _with_violations(self, values: Any, copies: Sequence[Tensor]) -> Evaluations:
        if self._problem.violation is None:
            return Evaluations(values, None)
        values = values.copy() if isinstance(values, np.ndarray) else values.clone()  # both may write one buffer
        return Evaluations(values, self._numbers(_VIOLATION, self._problem.violation, copies[1]))

    def _numbers(self, role: _Role, function: BitFunction, bits: Tensor) -> Any:
        name = f"the {role.name}'s values"
        given = as_given(self._problem, bits)
        if self._problem.batched:
            returned = self._call(role.name, function, given)
        elif is_compiled(function):
            returned = np.array(list(map(self._as_compiled(role.name, function, 1), _in_numpy(given))))
        else:
            numbers = [role.of_one(name, self._call(role.name, function, row)) for row in given]
            returned = stacked(name, numbers, bits.device)
        return role.of_batch(name, returned, bits)

    def _repaired(self, repair: BitFunction, given: Any, checks: LateChecks) -> Tensor:
        """A copy, since the function may return a buffer that it or another function writes next."""
        return _checked_repair(self._call("repair", repair, given), given, checks).clone()

    def _call(self, role: str, function: BitFunction, given: Any) -> Any:
        if is_compiled(function):
            return self._as_compiled(role, function, given.ndim)(_in_numpy(given))
        return _explained(role, function, given, *self._problem.args)

    def _as_compiled(self, role: str, function: BitFunction, dimensions: int) -> CompiledFunction:
        if role not in self._compiled:
            self._compiled[role] = CompiledFunction(role, function, self._problem.args, dimensions, self._problem.numpy)
        return self._compiled[role]


def as_given(problem: Functions, bits: Tensor) -> Any:
    """The bits in the form that its functions take."""
    return bits.cpu().numpy().astype(np.int64) if problem.numpy else bits


def as_float_tensors(evaluations: Evaluations, device: torch.device) -> tuple[Tensor, Tensor]:
    """The values and the violations as float64 [N], where a feasible candidate's violation is exactly 0."""
    shape = (len(evaluations.values),)
    values = as_values("the objective's values", evaluations.values, shape, device)
    if evaluations.violations is None:
        return values, torch.zeros_like(values)
    return values, as_values("the violation's values", evaluations.violations, shape, device).clamp(min=0)


def _checked_repair(returned: Any, given: Any, checks: LateChecks) -> Tensor:
    repaired = as_bits("the repaired bits", returned, checks)
    if repaired.shape != given.shape:
        raise ValueError(f"the repaired bits must have shape {list(given.shape)}, got {list(repaired.shape)}")
    return repaired


def _is_pair_of_arrays(returned: Any) -> bool:
    """Two plain numbers are the values of two candidates."""
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        return False
    first = returned[0]
    return isinstance(first, tuple | list) or getattr(first, "ndim", 0) > 0


def _explained(role: str, function: BitFunction, given: Any, *arguments: Any) -> Any:
    try:
        return function(given, *arguments)
    except Exception as error:
        explain(error, role, function, given)
        raise


def _in_numpy(given: Any) -> np.ndarray:
    return given.cpu().numpy() if isinstance(given, Tensor) else given
