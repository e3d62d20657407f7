"""A knapsack as the engines see it: integers, whose sums are exact in any order on any device."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from .._support.checks import EXACT_LIMIT

REPAIR_PASSES = 2
PADDING = 32
_MAX_DECIMALS = 15
_MAX_DENOMINATOR = 10_000
_MAX_SPREAD = 2**20


@dataclass(frozen=True, eq=False)
class Items:
    """Row 0 holds the profits and each further row one constraint's weights, all multiplied by the row's scale."""

    rows: Tensor  # [1 + m, n]; int32 if every row's total fits, else int64
    capacities: Tensor  # [m], of the same dtype
    scales: Tensor  # float64 [1 + m]

    @classmethod
    def from_numbers(cls, profits: np.ndarray, weights: np.ndarray, capacities: np.ndarray) -> Self:
        numbers = _with_huge_items_reduced(np.vstack([profits, weights]), capacities)
        weights = numbers[1:]
        # Capacity beyond the total weight changes nothing, and could overflow.
        limits = np.minimum(capacities, 2 * weights.sum(axis=1))
        scales = np.array([scale_of(row) for row in numbers])
        rows = np.rint(numbers * scales[:, None]).astype(np.int64)
        nearest = np.rint(limits * scales[1:])
        totals = rows.sum(axis=1)
        on_grid = (rows[1:] / scales[1:, None] == weights).all(axis=1)
        # Where the weights are exact, a capacity between two steps rounds down.
        nearest[on_grid & (nearest / scales[1:] > limits)] -= 1
        for k in np.flatnonzero(~on_grid):
            nearest[k] = _tolerant_capacity(weights[k], limits[k], scales[k + 1]) or nearest[k]
        limits = np.minimum(nearest, totals[1:])
        dtype = np.int32 if totals.max() < 2**31 else np.int64
        return cls(*map(torch.from_numpy, (rows.astype(dtype), limits.astype(dtype), scales)))

    def to(self, device: torch.device) -> "Items":
        """The items on a device, to which they are sent only once."""
        if device == self.rows.device:
            return self
        if device not in self._copies:
            self._copies[device] = Items(self.rows.to(device), self.capacities.to(device), self.scales.to(device))
        return self._copies[device]

    @cached_property
    def _copies(self) -> dict[torch.device, "Items"]:
        return {}

    def __getstate__(self) -> dict[str, Tensor]:
        # A worker may have no such device.
        return {"rows": self.rows, "capacities": self.capacities, "scales": self.scales}

    def reordered(self, order: Tensor) -> "Items":
        return Items(self.rows.index_select(1, order), self.capacities, self.scales)

    @cached_property
    def padded_rows(self) -> Tensor:
        """With zeros up to a multiple of PADDING, so that a kernel needs no mask."""
        return torch.nn.functional.pad(self.rows, (0, -self.rows.shape[1] % PADDING))

    @cached_property
    def _columns(self) -> Tensor:
        # CUDA has no integer matmul, and neither TF32 nor autocast touches float64.
        return self.rows.double().T

    @cached_property
    def all_outcomes(self) -> Tensor:
        """`score` of every selection, as [2^n, 2]. Bit k of a row's number is item k."""
        n_items = self.rows.shape[1]
        numbers = torch.arange(2**n_items, device=self.rows.device)
        selections = (numbers[:, None] >> torch.arange(n_items, device=self.rows.device)) & 1
        return torch.stack(self.score(selections.bool()), dim=1)

    def ratio_order(self) -> Tensor:
        """Item indices by falling profit per weight, each constraint's weight counted as a share of its capacity."""
        rows = self.rows.numpy()
        share = (rows[1:] / np.maximum(self.capacities.numpy(), 0.5)[:, None]).sum(axis=0)
        ratio = np.divide(rows[0], share, out=np.full(len(share), np.inf), where=share > 0)
        # Items that can never fit go last, or repair would drop everything behind them.
        ratio[(rows[1:] > self.capacities.numpy()[:, None]).any(axis=0)] = -1
        return torch.from_numpy(np.argsort(-ratio, kind="stable"))

    def score(self, bits: Tensor) -> tuple[Tensor, Tensor]:
        """The profit and the summed excess weight, float64 [...], of bool [..., n]."""
        sums = bits.view(torch.uint8).double() @ self._columns
        limits = torch.nn.functional.pad(self.capacities, (1, 0))  # the profit is then the excess over a limit of 0
        profit, *excesses = ((sums - limits).clamp_(min=0) / self.scales).unbind(-1)
        return profit.clone(memory_format=torch.contiguous_format), sum(excesses, torch.zeros_like(profit))

    def repair(self, bits: Tensor) -> Tensor:
        """Greedy repair of bool [..., n], for items in ratio order: drop the worst until the rest fit, then fill up."""
        limits = self.capacities.unbind()
        weights = self.rows.unbind()[1:]
        bits = _fitting_prefix(bits, weights, limits)
        for _ in range(REPAIR_PASSES):
            slack = [limit - (bits * row).sum(-1, keepdim=True) for row, limit in zip(weights, limits, strict=True)]
            candidates = bits.logical_not()
            for row, room in zip(weights, slack, strict=True):
                candidates &= row <= room
            bits = bits | _fitting_prefix(candidates, weights, tuple(slack))
        return bits


def _fitting_prefix(chosen: Tensor, weights: tuple[Tensor, ...], limits: tuple[Tensor, ...]) -> Tensor:
    """The chosen items up to the first at which a running total passes its limit."""
    kept = chosen
    for row, limit in zip(weights, limits, strict=True):
        kept = kept & ((chosen * row).cumsum(-1, dtype=row.dtype) <= limit)
    return kept


def _with_huge_items_reduced(numbers: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """Where a row must be rounded, items that never fit are reduced if the others would lose their precision."""
    fits = (numbers[1:] <= capacities[:, None]).all(axis=0)
    for row, floor in zip(numbers, [0.0, *capacities], strict=True):
        matters = max(row[fits].sum(), floor)
        if row.sum() <= _MAX_SPREAD * matters:
            continue
        scale = scale_of(row)
        if not np.array_equal(np.rint(row * scale) / scale, row):
            row[:] = np.minimum(row, 2 * matters) if matters else np.sign(row)
    return numbers


def _tolerant_capacity(weights: np.ndarray, capacity: float, scale: float) -> float | None:
    """For fractions such as thirds, a capacity past the rounding of their sums, so that an exact fit is feasible."""
    denominator = 1
    while True:  # until it is a common one of all weights
        off = weights[np.abs(np.rint(weights * denominator) / denominator - weights) > weights * 2**-52]
        if not len(off):
            break
        grown = math.lcm(denominator, Fraction(off[0]).limit_denominator(_MAX_DENOMINATOR).denominator)
        if not denominator < grown <= _MAX_DENOMINATOR:
            return None
        denominator = grown
    noise = len(weights) + 2  # the most by which rounding moves a sum
    steps = math.floor(capacity * denominator * (1 + 2**-50))
    is_tight = scale / denominator > 4 * noise and abs(steps / denominator - capacity) * scale < noise
    return np.rint(steps / denominator * scale) + noise if is_tight and steps else None


def scale_of(row: np.ndarray) -> float:
    """The power of ten that makes the row whole; failing that, the power of two that keeps the most digits."""
    total = float(row.sum())
    for decimals in range(_MAX_DECIMALS + 1):
        scale = 10.0**decimals
        if total * scale >= EXACT_LIMIT:
            break
        if np.array_equal(np.rint(row * scale) / scale, row):
            return scale
    _, digits = math.frexp(total)
    return 2.0 ** min(52 - digits, 1000)
