"""Which columns each bit of a feature search stands for."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor


class Units:
    """A bit for each group of columns, or single column, that is not always kept. Groups that overlap are one."""

    def __init__(
        self, names: Sequence[Any] | None, n_columns: int, keep: Any, groups: Any, least: int, most: int
    ) -> None:
        self._names, self._n_columns = None if names is None else list(names), n_columns
        owner = np.arange(n_columns)
        for group in groups.values() if isinstance(groups, Mapping) else () if groups is None else groups:
            if isinstance(group, str) or not isinstance(group, Iterable):
                raise TypeError(f"feature_groups must be a list of lists of columns, but holds {group!r}")
            joined = owner[self._places("feature_groups", group)]
            owner[np.isin(owner, joined)] = joined.min(initial=n_columns)
        self._kept = np.isin(owner, owner[self._places("keep", [] if keep is None else keep)])
        free = np.unique(owner[~self._kept])
        self.members = [np.flatnonzero(owner == unit).tolist() for unit in free]
        self.count = max(len(free), 1)  # with nothing to choose, one bit that is always set
        self._unit_of = np.minimum(np.searchsorted(free, owner), self.count - 1)
        self._sizes = np.array([len(each) for each in self.members] or [0])
        self._least, self._most = max(least - int(self._kept.sum()), 0), min(most, n_columns) - int(self._kept.sum())
        if self._most < 0:
            raise ValueError(f"keep holds {self._kept.sum()} columns with their groups, but max_features is {most}")
        # Bit s of an entry is set if the units from there on can make s columns.
        self._reachable = [1]
        for size in self._sizes[::-1].tolist() if self._sizes.max() > 1 else ():
            self._reachable.insert(0, self._reachable[0] | self._reachable[0] << size)
        if self._sizes.max() > 1 and not self._can_end_well(self._reachable[0], 0):
            raise ValueError(f"no choice of whole feature_groups has from {least} to {most} columns")

    def support(self, bits: np.ndarray) -> np.ndarray:
        return self._kept | bits[self._unit_of]

    def options(self) -> dict[str, Any]:
        """What keeps a search within the limits on the number of columns, and starts it from all of them."""
        start = {"initial": np.ones(self.count, dtype=bool)} if self._sizes.sum() <= self._most else {}
        if self._sizes.max() > 1:
            return {"repair": self._within_limits, **start}
        return {"min_ones": self._least if self.members else 1, "max_ones": max(self._most, not self.members), **start}

    def _within_limits(self, candidates: Tensor) -> np.ndarray:
        """Each bit stays as it is if the limits can then still be met."""
        bits = candidates.numpy()
        totals = bits @ self._sizes
        for row in np.flatnonzero((totals < self._least) | (totals > self._most)):
            taken = 0
            for unit, size in enumerate(self._sizes.tolist()):
                bits[row, unit] ^= not self._can_end_well(
                    self._reachable[unit + 1], taken + size * int(bits[row, unit])
                )
                taken += size * int(bits[row, unit])
        return bits

    def _can_end_well(self, reachable: int, taken: int) -> bool:
        return bool((reachable << taken >> self._least) % (2 << self._most - self._least))

    def _places(self, role: str, columns: Any) -> list[int]:
        places = []
        for column in [columns] if isinstance(columns, str | numbers.Integral) else columns:
            is_index = isinstance(column, numbers.Integral) and not isinstance(column, bool)
            if is_index and -self._n_columns <= int(column) < self._n_columns:
                places.append(int(column) % self._n_columns)
            elif not is_index and self._names is not None and column in self._names:
                places.append(self._names.index(column))
            else:
                known = (
                    f"its columns include {self._names[:12]}"
                    if self._names
                    else f"it has {self._n_columns} unnamed columns"
                )
                raise ValueError(f"{role} names the column {column!r}, which X lacks; {known}")
        return places
