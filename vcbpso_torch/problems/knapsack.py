"""The 0/1 knapsack, with one or several constraints, and the paper's instance generators."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from .._support.checks import EXACT_LIMIT, as_bits, as_tensor, one_of, real, whole
from .._support.devices import guard_against_fork
from ..core.items import Items, scale_of
from ..core.rng import resolve_seed
from ..solution import Solution
from .greedy import take_greedily
from .problem import Problem

KINDS = ("UCI", "WCI", "SCI", "ISCI")
MAX_ITEMS = 10_000_000


class Bundles(NamedTuple):
    """What the bits stand for where items have quantities: bit i is `copies[i]` of the item `item[i]`."""

    item: list[int]
    copies: list[int]
    n_items: int
    names: list[str] | None


class Knapsack(Problem):
    """Choose the items of most profit whose weights fit.

    Args:
        profits: [n], none negative.
        weights: [n], or [m, n] for m constraints; none negative.
        capacity: a number, or m of them.
        name: names the instance in results.
        item_names: a name for each item.
        optimum: the best profit, where it is known.
        quantities: how many copies there are of each item. They are put in bundles of 1, 2, 4 and so on, from which
            any count can be made. Bits, `profits`, `weights` and `item_names` are then those of the bundles, and
            `counts` gives a selection by item.

    `profits` and `weights` are kept as int64 tensors if they are whole, else as float64. `notes` says how a file was
    read.
    """

    bundles: Bundles | None = None
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        profits: Any,
        weights: Any,
        capacity: Any,
        *,
        name: str = "knapsack",
        item_names: Sequence[str] | None = None,
        optimum: float | None = None,
        quantities: Any = None,
    ) -> None:
        guard_against_fork()
        gains, loads, limits = (
            _amounts("profits", profits),
            _amounts("weights", weights),
            _amounts("capacity", capacity),
        )
        if gains.ndim != 1 or not 1 <= gains.size <= MAX_ITEMS:
            raise ValueError(f"profits must be a list of 1 to {MAX_ITEMS:,} numbers, got shape {list(gains.shape)}")
        if loads.ndim not in (1, 2) or len(loads) == 0:
            raise ValueError(f"weights must have shape [n] or [m, n], got {list(loads.shape)}")
        if loads.shape[-1] != len(gains):
            raise ValueError(f"unequal lengths: {len(gains)} profits but {loads.shape[-1]} weights")
        table = np.atleast_2d(loads)
        if limits.ndim > 1 or limits.size != len(table):
            raise ValueError(f"{len(table)} rows of weights need as many capacities, got shape {list(limits.shape)}")
        if item_names is not None and len(item_names) != len(gains):
            raise ValueError(f"unequal lengths: {len(gains)} profits but {len(item_names)} item_names")
        if quantities is not None:
            self.bundles = item, copies, _, names = _bundled(quantities, table, limits.reshape(-1), item_names)
            gains, table = _times(gains, item, copies), np.array([_times(row, item, copies) for row in table])
            loads = table if loads.ndim == 2 else table[0]
            item_names = names and [
                f"{count} × " * (count > 1) + names[i] for i, count in zip(item, copies, strict=True)
            ]
        for role, total in (("profits", gains.sum()), ("weights", table.sum(axis=1).max())):
            if total >= EXACT_LIMIT:
                raise ValueError(f"{role} add up to {total:.6g}; sums are exact only below 2**53, so use a larger unit")
        super().__init__(self._profit, len(gains), violation=self._excess, name=name)
        self.profits = _compact(gains)
        self.weights = _compact(loads)
        self.capacity: Any = _compact(limits).item() if loads.ndim == 1 else _compact(limits).reshape(-1)
        self.item_names = None if item_names is None else tuple(map(str, item_names))
        self.optimum = None if optimum is None else real("optimum", optimum, 0)
        self._items = Items.from_numbers(gains, table, limits.reshape(-1))

    @classmethod
    def random(
        cls, kind: str, n_items: int, seed: int | None = None, *, data_range: int = 1000, capacity_share: float = 0.5
    ) -> Self:
        """An instance of section 5.1: "UCI", "WCI", "SCI" or "ISCI", with R = data_range and S = capacity_share."""
        one_of("instance kind", kind, KINDS)
        n_items = whole("n_items", n_items, 1, MAX_ITEMS)
        spread = whole("data_range", data_range, 1, 2**40) // 10
        seed = resolve_seed(seed)
        # NumPy promises to keep a bit generator's raw output, but not Generator.integers'.
        first, second = (np.random.PCG64(seed).random_raw((2, n_items)) >> np.uint64(1)).astype(np.int64)
        weights = 1 + first % data_range
        if kind == "UCI":
            profits = 1 + second % data_range
        elif kind == "WCI":
            lowest = np.maximum(weights - spread, 1)
            profits = lowest + second % (weights + spread - lowest + 1)
        elif kind == "SCI":
            profits = weights + spread
        else:
            profits, weights = weights, weights + spread
        capacity = int(real("capacity_share", capacity_share, 0, 1) * int(weights.sum()))
        return cls(profits, weights, capacity, name=f"{kind}-{n_items}-seed{seed}")

    @property
    def items(self) -> Items:
        """The numbers as integers, for the engines and solvers."""
        return self._items

    def __repr__(self) -> str:
        return f"Knapsack({self.name!r}, items={self.n_bits}, constraints={len(self._items.capacities)})"

    def evaluate(self, bits: Any) -> tuple[Tensor, Tensor]:
        """The profits and excess weights, float64 [...], of bool [..., n]."""
        guard_against_fork()
        bits = as_bits("bits", bits)
        if bits.shape[-1:] != (self.n_bits,):
            raise ValueError(f"bits must have shape [..., {self.n_bits}], got {list(bits.shape)}")
        return self._items.to(bits.device).score(bits)

    def counts(self, bits: Any) -> list[int]:
        """How many of each item the bits [n] of a selection take."""
        chosen = as_bits("bits", bits).cpu().numpy()
        if chosen.shape != (self.n_bits,):
            raise ValueError(f"bits must have shape [{self.n_bits}], got {list(chosen.shape)}")
        if self.bundles is None:
            return chosen.astype(int).tolist()
        counts = np.zeros(self.bundles.n_items, dtype=np.int64)
        np.add.at(counts, self.bundles.item, chosen * np.array(self.bundles.copies))
        return counts.tolist()

    def greedy(self) -> Solution:
        """Take each item that still fits, in order of profit per weight."""
        items = self._items
        bits = take_greedily(items.rows.numpy()[1:], items.capacities.numpy(), items.ratio_order().numpy())
        return self.solution(bits, "greedy")

    def solution(self, bits: np.ndarray, stop_reason: str, **details: Any) -> Solution:
        """The `Solution` for a selection that a solver made."""
        chosen = torch.from_numpy(bits)
        value, excess = self.evaluate(chosen)
        return Solution.of(chosen, float(value), float(excess), evaluations=0, stop_reason=stop_reason, **details)

    def _profit(self, bits: Tensor) -> Tensor:
        return self.evaluate(bits)[0]

    def _excess(self, bits: Tensor) -> Tensor:
        return self.evaluate(bits)[1]


def _bundled(quantities: Any, weights: np.ndarray, capacities: np.ndarray, names: Sequence[str] | None) -> Bundles:
    counts = _amounts("quantities", quantities)
    if counts.shape != weights.shape[1:]:
        raise ValueError(f"unequal lengths: {weights.shape[1]} profits but quantities of shape {list(counts.shape)}")
    if (fractions := np.flatnonzero(counts % 1)).size:
        raise ValueError(f"quantities[{fractions[0]}] must be a whole number, got {counts[fractions[0]]:g}")
    with np.errstate(over="ignore"):
        room = np.divide(capacities[:, None], weights, out=np.full(weights.shape, np.inf), where=weights > 0)
        fitting = np.floor(room.min(axis=0) * (1 + 1e-12))
    left = np.minimum(counts, np.clip(fitting, 1, EXACT_LIMIT)).astype(np.int64)
    if not 1 <= (total := int(np.frexp(left)[1].sum())) <= MAX_ITEMS:
        raise ValueError(f"the quantities make {total:,} bundles; there must be from 1 to {MAX_ITEMS:,}")
    item = np.repeat(np.arange(len(left)), np.frexp(left)[1])
    size = np.int64(1) << (np.arange(total) - np.searchsorted(item, item))
    copies = np.minimum(size, left[item] - size + 1)
    return Bundles(item.tolist(), copies.tolist(), len(left), None if names is None else list(map(str, names)))


def _times(numbers: np.ndarray, item: list[int], copies: list[int]) -> np.ndarray:
    """Products as they are on paper: 3 × 0.1 is 0.3."""
    scale = scale_of(numbers)
    steps = np.rint(numbers * scale)
    return steps[item] * copies / scale if np.array_equal(steps / scale, numbers) else numbers[item] * copies


def _amounts(name: str, data: Any) -> np.ndarray:
    """Finite numbers that are not negative, as float64."""
    tensor = as_tensor(name, data).cpu()
    if tensor.dtype == torch.float32:
        # Read as the decimals that were typed: 0.1, not 0.10000000149. Whole numbers are exact as they are.
        narrow = tensor.numpy()
        array = np.where(narrow == np.rint(narrow), narrow, narrow.astype(str).astype(np.float64))
    else:
        array = tensor.double().numpy().copy()
    wrong = ~(np.isfinite(array) & (array >= 0))
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0].tolist())
        raise ValueError(f"{name}{list(place) or ''} must be finite and not negative, got {array[place]:g}")
    return array


def _compact(array: np.ndarray) -> Tensor:
    is_whole = (array == np.rint(array)).all() and array.max() <= EXACT_LIMIT
    return torch.from_numpy(array.astype(np.int64) if is_whole else array)
