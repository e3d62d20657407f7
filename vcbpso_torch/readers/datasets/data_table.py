"""A data set as any kind of file gives it: columns of numbers or of text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..rows import Column, check_columns

_MOST_LISTED = 5


@dataclass(frozen=True)
class Reading:
    """What the user said about a file."""

    target: Column | None
    ignored: tuple[Column, ...]
    has_header: bool | None
    decimal: str | None
    groups: Column | None = None

    def __post_init__(self) -> None:
        check_columns(self.target, self.groups, *self.ignored)


class Field(NamedTuple):
    """One column. Its values are float64 with NaN where one is missing, or objects: text, and "" for that."""

    position: int
    header: str | None  # None if the table has no header
    values: np.ndarray
    fault: str | None = None  # why it cannot be a feature, though it may be the target or be left out
    caveat: str | None = None  # on how it was read
    is_typed: bool = True  # else its values are still the file's cells, which may be numbers

    @property
    def name(self) -> str:
        return self.header or f"x{self.position}"

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    @property
    def is_missing(self) -> np.ndarray:
        return self.values == "" if self.is_text else np.isnan(self.values)


def untyped_field(position: int, header: str | None, cells: Sequence[str]) -> Field:
    return Field(position, header, np.array(cells, dtype=object), is_typed=False)


class DataTable(NamedTuple):
    fields: list[Field]
    lines: Sequence[int]  # of the rows
    notes: Sequence[str] = ()
    caveats: Sequence[str] = ()
    usual_decimal: str | None = "."
    absent_value: float | None = None  # of a column that a sparse file never mentions
    n_test_rows: int = 0  # so many last rows are from the user's test set

    def named(self, wanted: Column) -> Field:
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
