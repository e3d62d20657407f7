"""A data set as any kind of file gives it: columns of numbers or of text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._support.checks import counted
from ..rows import Column, check_columns

_MOST_LISTED = 5


@dataclass(frozen=True)
class Reading:
    """What the user said about a file."""

    target: Column | None
    ignored: tuple[Column, ...]
    has_header: bool | None
    decimal: str | None

    def __post_init__(self) -> None:
        check_columns(self.target, *self.ignored)


class Field(NamedTuple):
    """One column. Its values are float64 with NaN where one is missing, or objects: text, and "" for that."""

    position: int
    header: str | None  # None if the table has no header
    values: np.ndarray
    fault: str | None = None  # why it cannot be a feature, though it may be the target or be left out

    @property
    def name(self) -> str:
        return self.header or f"x{self.position}"

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    @property
    def is_missing(self) -> np.ndarray:
        return self.values == "" if self.is_text else np.isnan(self.values)


class Samples(NamedTuple):
    """The rows that have a class."""

    fields: list[Field]  # without the target
    labels: np.ndarray
    target_name: str
    notes: list[str]


class DataTable(NamedTuple):
    fields: list[Field]
    notes: Sequence[str] = ()

    def samples(self, reading: Reading) -> Samples:
        if len(self.fields) < 2:
            raise ValueError("it has fewer than two columns, but needs features and a class")
        target = self.fields[-1] if reading.target is None else self._named(reading.target)
        left_out = {target.position, *(self._named(column).position for column in reading.ignored)}
        has_class = ~target.is_missing
        if not has_class.any():
            raise ValueError(f"no row has a class in the column {target.name!r}")
        notes = [*self.notes, f"the classes are in the column {target.name!r}"]
        if not has_class.all():
            notes.append(f"left out {counted(np.count_nonzero(~has_class), 'row')} with no class")

        labels = target.values[has_class]
        if not target.is_text and (np.abs(labels) < 2**53).all() and (labels % 1 == 0).all():
            labels = labels.astype(np.int64)
        kept = [field for field in self.fields if field.position not in left_out]
        return Samples([field._replace(values=field.values[has_class]) for field in kept], labels, target.name, notes)

    def _named(self, wanted: Column) -> Field:
        """By its name, by that in any case, or by its position, which counts from the end if it is negative."""
        text = str(wanted).strip()
        found = []
        if isinstance(wanted, str):
            found = [field for field in self.fields if field.name == text]
            found = found or [field for field in self.fields if field.name.lower() == text.lower()]
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are called {wanted!r}; give a position, counted from 0")
        if found:
            return found[0]
        if text.removeprefix("-").isdecimal() and -len(self.fields) <= int(text) < len(self.fields):
            return self.fields[int(text)]
        names = [field.name for field in self.fields]
        shown = names if len(names) <= 4 * _MOST_LISTED else [*names[:_MOST_LISTED], "…", *names[-_MOST_LISTED:]]
        raise ValueError(f"there is no column {wanted!r}; the {len(names):,} columns are {', '.join(shown)}")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more
