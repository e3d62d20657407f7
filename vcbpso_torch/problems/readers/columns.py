"""Which column of a table is which: as the user says, or else by the words in its title."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from .rows import Row

Capacity = float | Sequence[float] | Mapping[str, float]
Column = str | int

_PROFIT_WORDS = {"profit", "value"}
_WEIGHT_WORDS = {"weight", "mass", "volume", "size", "cost"}
_NAME_WORDS = ("name", "item", "label", "title", "description", "id")
_QUANTITY_WORDS = {"quantity", "quantitie", "qty", "piece", "pc", "copie"}
_MAYBE_QUANTITY_WORDS = {"count", "stock"}  # but not in "page count" or "stock code"
_FILLER_WORDS = {"in", "on", "of", "hand", "item", "unit", "max", "maximum", "available", "level", "total", "current"}
NO_HEADER = (
    "no header row names a 'profit' or 'value' column and a 'weight' column; say which is which, by title or by "
    "position from 0 (profit= and weight=, or --profit and --weight)"
)


@dataclass(frozen=True)
class Choices:
    """What the user said about a file. `doubts` collects what they should be warned of."""

    capacity: Capacity | None
    profit: Column | None
    weights: tuple[Column, ...]
    name: Column | None
    quantity: Column | bool | None
    decimal: str | None
    keep_totals: bool
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def checked(cls, capacity: Any, profit: Any, weight: Any, name: Any, quantity: Any, *rest: Any) -> Self:
        weights = tuple(weight) if isinstance(weight, list | tuple) else () if weight is None else (weight,)
        if isinstance(capacity, Mapping):
            if weights:
                raise ValueError("capacity names the weight columns already; leave weight out")
            weights = tuple(capacity)
        for column in (profit, *weights, name, None if quantity is False else quantity):
            if isinstance(column, bool) or not isinstance(column, str | numbers.Integral | None):
                raise TypeError(f"a column is named by its title or its position from 0, got {column!r:.80}")
        return cls(capacity, profit, weights, name, quantity, *rest)

    @property
    def are_positions(self) -> bool:
        """Whether a table needs no header."""
        return bool(self.weights) and all(_position(column) is not None for column in (self.profit, *self.weights))


class Columns(NamedTuple):
    profit: int
    weights: list[int]
    quantity: int | None
    name: int | None

    @property
    def numeric(self) -> list[int]:
        return [self.profit, *self.weights, *([] if self.quantity is None else [self.quantity])]


def is_header(row: Row, choices: Choices) -> bool:
    """Whether a row's titles give a profit and a weight."""

    def candidates(wanted: Column | None, words: set[str]) -> set[int]:
        return set(_titled(row, words) if wanted is None else _named(row, wanted))

    profits = candidates(choices.profit, _PROFIT_WORDS)
    if isinstance(choices.capacity, Mapping) or choices.weights:  # a wrong name gets its own message
        weights = set(range(len(row.cells))) if choices.profit is None else candidates(choices.weights[0], set())
    else:
        weights = candidates(None, _WEIGHT_WORDS)
    return bool(profits and weights and len(profits | weights) > 1)


def find_columns(header: Row, rows: list[Row], choices: Choices) -> Columns:
    named_weights = [column_for(header, wanted, "weight") for wanted in choices.weights]
    name = None if choices.name is None else column_for(header, choices.name, "name")
    quantity = None
    if choices.quantity is not None and choices.quantity is not False:
        quantity = column_for(header, choices.quantity, "quantity")
    if choices.profit is None:
        found = [each for each in _titled(header, _PROFIT_WORDS) if each not in (*named_weights, name, quantity)]
        profit = _only(header, found or _titled(header, _PROFIT_WORDS), "profit")
    else:
        profit = column_for(header, choices.profit, "profit")
    weights = named_weights or [c for c in _titled(header, _WEIGHT_WORDS) if c not in (profit, name, quantity)]
    if not named_weights and len({header.cells[column].lower() for column in weights}) < len(weights):
        raise ValueError(f"line {header.line}: the columns {titles(header, weights)} need different names")
    if choices.quantity is None:
        quantity = _quantity_column(header, rows, [profit, *weights, name], choices)
    guessed = [profit] * (choices.profit is None) + ([] if named_weights else weights)
    if quantity is not None and (totals := [column for column in guessed if "total" in _words(header.cells[column])]):
        raise ValueError(
            f"line {header.line}: {titles(header, totals)} may be for all copies together; name the columns for one "
            "copy (--profit, --weight), or take each row as one item (quantity=False, or --quantity none)"
        )
    if name is None:
        titled = [column for word in _NAME_WORDS for column in _titled(header, {word})]
        with_text = [column for column, cell in enumerate(rows[0].cells) if _has_letters(cell)]
        name = next((each for each in titled + with_text if each not in (profit, *weights, quantity)), None)
    return Columns(profit, weights, quantity, name)


def column_for(header: Row, wanted: Column, role: str) -> int:
    if len(found := _named(header, wanted)) != 1:
        every = titles(header, range(len(header.cells)))
        raise ValueError(
            f"line {header.line}: the {role} column {wanted!r} is not just one of {every}; positions count from 0"
        )
    return found[0]


def titles(header: Row, columns: Sequence[int]) -> str:
    return ", ".join(repr(header.cells[column]) if header.cells[column] else f"column {column}" for column in columns)


def _quantity_column(header: Row, rows: list[Row], taken: list[int | None], choices: Choices) -> int | None:
    found = []
    for column in _titled(header, _QUANTITY_WORDS | _MAYBE_QUANTITY_WORDS):
        words, cells = _words(header.cells[column]), [cell for row in rows for cell in row.cells[column : column + 1]]
        if column in taken or not any(cells):
            continue
        is_plain = words & _QUANTITY_WORDS or not words - _MAYBE_QUANTITY_WORDS - _FILLER_WORDS
        if all(_has_letters(cell) and not cell[0].isdigit() for cell in cells if cell):
            continue  # such as the names of stocks
        if is_plain:
            found.append(column)
        elif all(cell.isdigit() for cell in cells):
            choices.doubts.append(
                f"passed over {titles(header, [column])}; if it holds quantities pass quantity={header.cells[column]!r}"
                " (--quantity), and if not, quantity=False (--quantity none)"
            )
    return _only(header, found, "quantity") if found else None


def _only(header: Row, columns: list[int], role: str) -> int:
    if len(columns) > 1:
        raise ValueError(
            f"line {header.line}: {titles(header, columns)} could each be the {role}; name one ({role}=, or --{role})"
        )
    return columns[0]


def _named(header: Row, wanted: Column) -> list[int]:
    exact = [
        c for c, title in enumerate(header.cells) if isinstance(wanted, str) and title.lower() == wanted.strip().lower()
    ]
    if exact or (position := _position(wanted)) is None:
        return (
            exact
            or [c for c in _titled(header, _words(str(wanted))) if _words(str(wanted)) <= _words(header.cells[c])]
            or _titled(header, _words(str(wanted)))
        )
    return [position] if 0 <= position < len(header.cells) else []


def _position(column: Any) -> int | None:
    return int(column) if isinstance(column, numbers.Integral) or str(column).isdecimal() else None


def _has_letters(cell: str) -> bool:
    return bool(re.search(r"[^\W\d_]", cell))


def _words(title: str) -> set[str]:
    """A title's words in the singular, without its unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"[(\[].*", "", title))
    return {word.removesuffix("s") if word != "mass" else word for word in re.findall(r"[^\W\d_]+", spaced.lower())}


def _titled(header: Row, words: set[str]) -> list[int]:
    """The columns that have one of these words, apart from ratios such as "value per weight"."""
    found = []
    for column, title in enumerate(header.cells):
        title = re.sub(r"(?i)(?:[ _]per[ _]|\s*/\s*)(?:unit|item|piece|copy|pc)\b", "", re.sub(r"[(\[].*", "", title))
        if _words(title) & words and "per" not in _words(title) and "/" not in title:
            found.append(column)
    return found
