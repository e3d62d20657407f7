"""Finding the rows of a table that are no items, but sum up others."""

import numpy as np

from .by_labels import totals_by_marks
from .by_numbers import totals_by_sums
from .entries import Entries, Total
from .sums import Arithmetic

__all__ = ["Entries", "total_rows"]


def total_rows(entries: Entries, caveats: list[str]) -> list[int]:
    """Their places in order, with those of the headings of their groups."""
    if len(entries.rows) == 1:
        return []
    is_blank = np.isnan(entries.numbers).all(axis=1)
    totals = _totals(entries, np.flatnonzero(~is_blank))
    is_total = np.zeros(len(entries.rows), dtype=bool)
    is_total[[total.place for total in totals]] = True
    _refuse_wrong_totals(entries, is_total)

    unsure = sorted(entries.rows[total.place].line for total in totals if not total.is_sure)
    if unsure:
        others = f" (and {len(unsure) - 1:,} more)" if len(unsure) > 1 else ""
        caveats.append(
            f"line {unsure[0]}{others} is the sum or the mean of other rows, and was read as their total; if it is "
            "an item, pass keep_totals=True (--keep-totals)"
        )
    if len(totals) > 1:
        for place in np.flatnonzero(is_blank):  # a row without numbers may head a group
            is_total[place] = place == 0 or is_total[place - 1]
    return np.flatnonzero(is_total).tolist()


def _totals(entries: Entries, places: np.ndarray) -> list[Total]:
    if len(places) < 2:
        return []
    arithmetic = Arithmetic(entries)

    def without(totals: list[Total]) -> np.ndarray:
        return np.setdiff1d(places, [total.place for total in totals], assume_unique=True)

    by_sums = totals_by_sums(entries, arithmetic, places)
    if by_sums and all(total.is_sure for total in by_sums):
        return by_sums + totals_by_marks(entries, arithmetic, without(by_sums))  # groups may have means
    by_marks = totals_by_marks(entries, arithmetic, places) or totals_by_marks(entries, arithmetic, places[::-1])
    if not by_marks:
        return by_sums
    # The rest may show a grand total that has no mark, or that stands at the other end.
    return by_marks + totals_by_sums(entries, arithmetic, without(by_marks))


def _refuse_wrong_totals(entries: Entries, is_total: np.ndarray) -> None:
    """Unless an item lacks a number, which is then the cause, and has its own error."""
    labels = {place: entries.plain_label(place) for place in np.flatnonzero(~is_total).tolist()}
    blanks = np.isnan(entries.numbers[[place for place, label in labels.items() if label is None]])
    if (blanks.any(axis=1) & ~blanks.all(axis=1)).any():
        return
    for place, label in labels.items():
        if label is not None:
            raise ValueError(
                f"line {entries.rows[place].line}: {label!r} is not the sum of the other rows; remove it, or pass "
                "keep_totals=True (--keep-totals) if it is an item"
            )
