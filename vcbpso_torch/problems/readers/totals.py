"""Finding the rows of a table that are no items, but sums of them."""

import re
from typing import NamedTuple

import numpy as np

_TOTAL_LABEL = re.compile(r"(?i)\W*(?:grand |sub-? ?)?(?:totals?|sum)\W*")  # says nothing else
_TOTAL_WORD = re.compile(r"(?i)total|\bsum|gesamt|somme|\ball\b|overall|combined|итог|合计|合計|^\W*$")
_CHANCE_ROWS = 4  # below this, an item can be the sum of the others by chance
_EXACT = 1e-14
_ROUNDED = 5e-3  # a labelled total may be of the numbers before they were rounded


class Entries(NamedTuple):
    """A table's rows, before it is known which of them are items."""

    numbers: np.ndarray  # [rows, columns]: the profit, the weights, and any quantity; NaN for a blank
    labels: list[str]
    lines: list[int]
    has_quantity: bool


def total_rows(entries: Entries, doubts: list[str]) -> list[int]:
    """A first or last row that is the sum of the items, whatever its label; and labelled subtotals."""
    labels = entries.labels
    last = len(labels) - 1
    if last == 0:
        return []
    subtotals = [place for place in range(1, last) if "total" in labels[place].lower()]
    totals: list[int] = []
    for place in [*subtotals, last, 0]:
        label = labels[place]
        line = entries.lines[place]
        others = np.delete(entries.numbers, [*totals, place], axis=0)
        if 0 < place < last:
            others = others[: place - len(totals)]  # a subtotal is only of the items above it
        if _is_total(entries, place, others, totals):
            looks_like_one = any(labels) and _TOTAL_WORD.search(label)  # so does a blank among names
            if len(others) < _CHANCE_ROWS and not looks_like_one:
                doubts.append(
                    f"line {line} is the sum of the other rows, and was taken for their total; if it is an item, "
                    "pass keep_totals=True (--keep-totals)"
                )
            totals.append(place)
        elif _TOTAL_LABEL.fullmatch(label):
            raise ValueError(
                f"line {line}: {label!r} is not the sum of the other rows; remove it, or pass keep_totals=True "
                "(--keep-totals) if it is an item"
            )
    return totals


def _is_total(entries: Entries, place: int, others: np.ndarray, earlier_totals: list[int]) -> bool:
    label = entries.labels[place]
    says_total = "total" in label.lower() or _TOTAL_LABEL.fullmatch(label)
    if len(others) < 2 and not says_total:  # or two equal items would be one and its total
        return False
    is_labelled = bool(label and _TOTAL_WORD.search(label))
    stated = entries.numbers[place]
    if _is_sum(stated, others, entries.has_quantity, is_labelled):
        return True
    if not (is_labelled and earlier_totals):
        return False
    section = entries.numbers[earlier_totals[-1] + 1 : place]
    return _is_sum(stated, section, entries.has_quantity, is_labelled)


def _is_sum(stated: np.ndarray, parts: np.ndarray, has_quantity: bool, is_labelled: bool) -> bool:
    if not len(parts) or not np.nansum(stated) > 0:
        return False
    items = np.nan_to_num(parts)
    sums = [items.sum(axis=0)]
    may_be_blank = np.full(len(stated), is_labelled)
    if has_quantity:  # the total may be of all copies, and need not count them
        quantities = items[:, -1]
        sums.append(np.append(quantities @ items[:, :-1], quantities.sum()))
        may_be_blank[-1] = True
    matches = np.isclose(sums, stated, rtol=_ROUNDED if is_labelled else _EXACT, atol=0).any(axis=0)
    return bool(matches.any() and (matches | (np.isnan(stated) & may_be_blank)).all())
