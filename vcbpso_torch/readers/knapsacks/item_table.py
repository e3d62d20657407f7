"""A knapsack's table as any kind of file gives it: rows of text cells."""

from collections.abc import Sequence
from typing import NamedTuple

from ..rows import Row


class ItemTable(NamedTuple):
    header: Row  # of empty names if the table has none
    rows: list[Row]
    usual_decimal: str | None = None
    may_be_cut: bool = False  # in its last row
    is_transposed: bool = False  # the file has a column for each item
    capacities: Sequence["StatedCapacity"] = ()
    notes: tuple[str, ...] = ()


class StatedCapacity(NamedTuple):
    """One that a file states."""

    column: str | None  # None if it is for the next weight column
    cell: str
    is_certain: bool = True  # else its key may mean something else, as "max_items" does
