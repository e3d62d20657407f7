"""Which columns each bit of a feature search stands for."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

_NAMES_SHOWN = 12


class Units:
    """A bit for each group of columns, or single column, that is not always kept. Groups that overlap are one.

    `members` has the columns of each. A subset has from `least` to `most` columns, the kept ones included.
    """

    def __init__(
        self, names: Sequence[Any] | None, n_columns: int, keep: Any, groups: Any, least: int, most: int
    ) -> None:
        self._names = None if names is None else list(names)
        self._n_columns = n_columns
        roots = self._roots(groups)
        kept_columns = self._places("keep", [] if keep is None else keep)
        self._is_kept = np.isin(roots, roots[kept_columns])
        free_roots = np.unique(roots[~self._is_kept])
        self.members = [np.flatnonzero(roots == root).tolist() for root in free_roots]
        self.count = max(len(self.members), 1)  # with nothing to choose, one bit that is always set
        # A kept column gets some unit too, which makes no difference to it.
        self._unit_of_column = np.minimum(np.searchsorted(free_roots, roots), self.count - 1)
        self._sizes = np.array([len(columns) for columns in self.members] or [0])

        self.limits = [least, min(most, n_columns)]

        # From here on, the limits are on the columns that are chosen.
        n_kept = int(self._is_kept.sum())
        self._least = max(least - n_kept, 0)
        self._most = min(most, n_columns) - n_kept
        if self._most < 0:
            raise ValueError(f"keep holds {n_kept} columns with their groups, but max_features is {most}")
        self.has_groups = bool(self._sizes.max() > 1)
        self._reachable = _reachable_totals(self._sizes.tolist()) if self.has_groups else []
        if self.has_groups and not self._can_be_completed(next_unit=0, taken=0):
            raise ValueError(f"no choice of whole feature_groups has from {least} to {most} columns")

    def support(self, bits: np.ndarray) -> np.ndarray:
        return self._is_kept | bits[self._unit_of_column]

    def is_within_limits(self, bits: np.ndarray) -> bool:
        return self._least <= bits @ self._sizes <= self._most

    def limits_on_ones(self) -> tuple[int, int]:
        """With groups, a number of ones is no number of columns, and `brought_within_limits` is needed instead."""
        if self.has_groups:
            return 0, self.count
        return (self._least, self._most) if self.members else (1, 1)

    def start(self) -> np.ndarray | None:
        """All columns, if the limits allow that."""
        return np.ones(self.count, dtype=bool) if self._sizes.sum() <= self._most else None

    def _roots(self, groups: Any) -> np.ndarray:
        """For each column, the first of those that go with it."""
        roots = np.arange(self._n_columns)
        if groups is None:
            return roots
        if isinstance(groups, Mapping):
            groups = groups.values()
        for group in groups:
            if isinstance(group, str) or not isinstance(group, Iterable):
                raise TypeError(f"feature_groups must be a list of lists of columns, but holds {group!r}")
            joined = roots[self._places("feature_groups", group)]
            roots[np.isin(roots, joined)] = joined.min(initial=self._n_columns)
        return roots

    def brought_within_limits(self, candidates: np.ndarray) -> np.ndarray:
        """Each bit stays as it is if the limits can then still be met."""
        bits = candidates.copy()
        totals = bits @ self._sizes
        for row in np.flatnonzero((totals < self._least) | (totals > self._most)):
            taken = 0
            for unit, size in enumerate(self._sizes.tolist()):
                as_it_is = taken + size if bits[row, unit] else taken
                if not self._can_be_completed(unit + 1, as_it_is):
                    bits[row, unit] ^= True
                if bits[row, unit]:
                    taken += size
        return bits

    def _can_be_completed(self, next_unit: int, taken: int) -> bool:
        """Whether, with so many columns taken, the units from this one on can bring the total within the limits."""
        totals = self._reachable[next_unit] << taken
        allowed = (1 << self._most + 1) - (1 << self._least)
        return (totals & allowed) != 0

    def _places(self, role: str, columns: Any) -> list[int]:
        if isinstance(columns, str | numbers.Integral):
            columns = [columns]
        return [self._place(role, column) for column in columns]

    def _place(self, role: str, column: Any) -> int:
        if isinstance(column, numbers.Integral) and not isinstance(column, bool):
            if -self._n_columns <= int(column) < self._n_columns:
                return int(column) % self._n_columns
        elif self._names is not None and column in self._names:
            return self._names.index(column)
        if self._names:
            known = f"its columns include {self._names[:_NAMES_SHOWN]}"
        else:
            known = f"it has {self._n_columns} unnamed columns"
        raise ValueError(f"{role} names the column {column!r}, which X lacks; {known}")


def _reachable_totals(sizes: list[int]) -> list[int]:
    """For each unit and then the end, a set of totals as an integer: bit s says that those from there on can make s."""
    from_the_end = [1]  # no units make a total of 0
    for size in reversed(sizes):
        without = from_the_end[-1]
        from_the_end.append(without | without << size)
    return from_the_end[::-1]
