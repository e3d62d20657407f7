"""Telling a batched function from one of a single candidate, when the candidates are as many as the bits.

Given such a square, a function of one candidate takes the rows for its bits, and returns the right count of numbers.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._support.checks import as_tensor
from ...engines.state import Evaluations

_ERRORS_OF_SHAPE = (AssertionError, IndexError, RuntimeError, TypeError, ValueError)


def scored_in_two_parts(
    score: Callable[[Sequence[Tensor]], Evaluations], copies: Sequence[Tensor]
) -> Evaluations | None:
    """Neither part is square. It is None if one failed, and the copies are then as they were."""
    count = len(copies[0])
    cut = min(count // 2 + 1, count - 1)
    try:
        first = _kept(score([copy[:cut].clone() for copy in copies]))
        second = score([copy[cut:].clone() for copy in copies])
    except _ERRORS_OF_SHAPE:
        return None
    return Evaluations(*map(_joined, first, second))


def refuse_those_of_one_candidate(functions: Iterable[Callable[[Tensor], Any]], bits: Tensor) -> None:
    """For when a part has failed. A batched function may have failed too, if it is written for one size of batch."""
    count, n_bits = bits.shape
    candidate = bits[0]
    for function in functions:
        shape_for_one = _shape_from(function, candidate.clone())
        if shape_for_one is None or math.prod(shape_for_one) != 1:
            continue
        shape_for_fewer = _shape_from(function, candidate.repeat(count - 1, 1))
        if shape_for_fewer is None or math.prod(shape_for_fewer[:1]) != count - 1:
            raise ValueError(
                f"a function gives a number for one candidate, but not N numbers for a batch, [N, {n_bits}]; "
                "pass batched=False if it takes one candidate at a time"
            )


def _shape_from(function: Callable[[Tensor], Any], bits: Tensor) -> torch.Size | None:
    with suppress(Exception):
        return as_tensor("its values", function(bits)).shape
    return None


def _kept(evaluations: Evaluations) -> Evaluations:
    """A function may write its next numbers into the same array."""
    return Evaluations(*(numbers if numbers is None else _joined(numbers) for numbers in evaluations))


def _joined(*parts: Any) -> Any:
    if parts[0] is None:
        return None
    return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else torch.cat(parts)
