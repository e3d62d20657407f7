"""A user's own table of items."""

import re
from collections.abc import Mapping

import numpy as np

from ..knapsack import Knapsack
from .columns import NO_HEADER, Choices, Columns, find_columns, is_header, titles
from .rows import Row
from .sources import ItemTable
from .text import amount, decimal_mark

_TOTAL_LABEL = re.compile(r"(?i)\W*(?:grand |sub-? ?)?(?:totals?|sum)\W*")
_TOTAL_WORD = re.compile(r"(?i)total|\bsum|gesamt|somme|\ball\b|overall|combined|итог|合计|合計|^\W*$")
_CHANCE_ROWS = 4  # below this, an item can be the sum of the others by chance


def read_table(table: ItemTable, name: str, choices: Choices) -> Knapsack:
    header, rows = table.header, table.rows
    if not is_header(header, choices):
        raise ValueError(NO_HEADER)
    if not rows:
        raise ValueError(f"no items follow the header on line {header.line}")
    columns = find_columns(header, rows, choices)
    limits = _capacities(table, columns.weights, choices)
    _check_widths(table, max([columns.profit, *columns.weights]))
    cells = [[row.cells[c] if c < len(row.cells) else "" for c in columns.numeric] for row in rows]
    marked = ((row.line, cell) for row, own in zip(rows, cells, strict=True) for cell in own)
    decimal = choices.decimal or decimal_mark(marked, table.usual_decimal)
    roles = [header.cells[column] or f"column {column}" for column in columns.numeric]

    def numbers_of(place: int, blank: bool) -> list[float]:
        pairs = zip(cells[place], roles, strict=True)
        return [np.nan if blank and not cell else amount(cell, decimal, rows[place].line, role) for cell, role in pairs]

    numbers = np.array([numbers_of(place, blank=True) for place in range(len(rows))])
    labels = ["".join(row.cells[columns.name : columns.name + 1]) if columns.name is not None else "" for row in rows]
    totals = [] if choices.keep_totals else _total_rows(numbers, labels, rows, columns, choices)
    kept = np.delete(np.arange(len(rows)), totals)
    for place in kept[np.isnan(numbers[kept]).any(axis=1)][:1]:
        numbers_of(place, blank=False)
    quantities = None if columns.quantity is None else numbers[kept, -1]
    if quantities is not None and (quantities % 1).any():
        line, title = rows[kept[(quantities % 1 > 0).argmax()]].line, titles(header, columns.numeric[-1:])
        raise ValueError(f"line {line}: {title} is no whole number of copies; pass quantity=False (--quantity none)")

    loads, single = numbers[kept, 1 : 1 + len(limits)].T, len(limits) == 1
    names = None if columns.name is None else [labels[place] for place in kept]
    sizes = (loads[0], limits[0]) if single else (loads, limits)
    knapsack = Knapsack(numbers[kept, 0], *sizes, name=name, item_names=names, quantities=quantities)
    knapsack.notes = (*table.notes, *_notes(header, columns, [rows[place].line for place in totals]))
    return knapsack


def _total_rows(
    numbers: np.ndarray, labels: list[str], rows: list[Row], columns: Columns, choices: Choices
) -> list[int]:
    """A first or last row that is the sum of the items, whatever its label; and labelled subtotals."""
    totals: list[int] = []

    def is_sum(place: int, parts: np.ndarray, tolerance: float) -> bool:
        items, stated = np.nan_to_num(parts), numbers[place]
        sums = [items.sum(axis=0)]
        if columns.quantity is not None:
            sums.append(np.append(items[:, -1] @ items[:, :-1], items[:, -1].sum()))
        gaps = np.isnan(stated) & (tolerance > 1e-9 or np.arange(len(stated)) > len(columns.weights))
        matches = np.isclose(sums, stated, tolerance, 0).any(axis=0)
        return bool(len(items) and matches.any() and (matches | gaps).all() and np.nansum(stated) > 0)

    last = len(rows) - 1
    for place in [*(place for place in range(1, last) if "total" in labels[place].lower()), last, 0] if last else []:
        is_labelled = bool(labels[place] and _TOTAL_WORD.search(labels[place]))
        tolerance = 5e-3 if is_labelled else 1e-14  # a labelled total may be of the numbers before they were rounded
        others = np.delete(numbers, [*totals, place], axis=0)
        if 0 < place < last:
            others = others[: place - len(totals)]
        section = numbers[totals[-1] + 1 : place] if totals and is_labelled else others
        enough = len(others) > 1 or bool(_TOTAL_LABEL.fullmatch(labels[place])) or "total" in labels[place].lower()
        if enough and (is_sum(place, others, tolerance) or is_sum(place, section, tolerance)):
            if len(others) < _CHANCE_ROWS and not _TOTAL_WORD.search(labels[place] if any(labels) else "no label"):
                choices.doubts.append(
                    f"line {rows[place].line} is the sum of the other rows, and was taken for their total; if it is an "
                    "item, pass keep_totals=True (--keep-totals)"
                )
            totals.append(place)
        elif _TOTAL_LABEL.fullmatch(labels[place]):
            raise ValueError(
                f"line {rows[place].line}: {labels[place]!r} is not the sum of the other rows; remove it, or pass "
                "keep_totals=True (--keep-totals) if it is an item"
            )
    return totals


def _capacities(table: ItemTable, weights: list[int], choices: Choices) -> list[float]:
    capacity, named = choices.capacity, titles(table.header, weights)
    if capacity is None and (capacity := table.capacity) is None:
        raise ValueError(f"a table states no capacity; pass one for {named} (capacity=, or --capacity)")
    if isinstance(capacity, Mapping) and choices.capacity is None:
        capacity = [capacity.get(table.header.cells[column]) for column in weights]  # type: ignore[misc]
    limits = list(capacity.values()) if isinstance(capacity, Mapping) else np.ravel(capacity).tolist()
    if len(limits) != len(weights) or not limits:
        raise ValueError(
            f"line {table.header.line} has the weight columns {named}, but there are {len(limits)} capacities; "
            "give one for each, or name the columns that count (capacity={'weight': 15}, or --capacity weight=15)"
        )
    return limits


def _check_widths(table: ItemTable, last_needed: int) -> None:
    cells = table.header.cells
    width = (
        max([last_needed, *(column for column, title in enumerate(cells) if title)]) + 1 if any(cells) else len(cells)
    )
    for row in table.rows:
        if any(row.cells[width:]):
            raise ValueError(f"line {row.line} has more cells than the header's {width}; quote cells that hold a comma")
        stops_short = row is table.rows[-1] and table.may_be_cut and len(row.cells) < width
        if len(row.cells) <= last_needed or stops_short:
            raise ValueError(f"line {row.line} is cut off: it has {len(row.cells)} cells, and the header has {width}")


def _notes(header: Row, columns: Columns, total_lines: list[int]) -> list[str]:
    roles = {
        "profit": [columns.profit],
        "weight": columns.weights,
        "quantity": [columns.quantity],
        "name": [columns.name],
    }
    used = {role: [place for place in places if place is not None] for role, places in roles.items()}  # type: ignore[attr-defined]
    others = [
        c
        for c, title in enumerate(header.cells)
        if (title or not any(header.cells)) and c not in sum(used.values(), [])
    ]
    passed = [titles(header, others)] * bool(others) + [f"the total on line {line}" for line in sorted(total_lines)]
    chosen = "; ".join(f"{role} from {titles(header, places)}" for role, places in used.items() if places)
    return [chosen, *([f"passed over {', '.join(passed)}"] if passed else [])]
