"""DataFrames whose printed form shows the results. Import them only when needed, since this imports pandas."""

import html
import shutil
import textwrap
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from ..core.config import SETTINGS

# Columns are hidden in these groups. The settings go first, because the label names them.
_LEAST_IMPORTANT_FIRST = (
    list(SETTINGS),
    ["a", "b", "median", "worst", "ones"],
    ["converged", "convergence_round"],
    ["ci_low", "ci_high"],
    *([name] for name in ("runs", "violation", "first_best_round", "p", "effect", "pujv", "best", "success_rate")),
    ["std"],
    ["feasible"],
)


class ResultFrame(pd.DataFrame):
    """When pandas cannot show all columns, it hides those in the middle, which are the results here.

    This frame hides the least important columns instead, and names them. Its data are always complete.
    """

    _SETTINGS = SETTINGS  # the note does not name these one by one

    @property
    def _constructor(self) -> type:
        return type(self)

    def __reduce__(self) -> tuple:
        """A pickle holds a plain DataFrame, so it opens without this library."""
        return pd.DataFrame, (), self.__getstate__()

    def __repr__(self) -> str:
        most_columns = pd.get_option("display.max_columns")
        if not self._is_known() or most_columns is None or len(self.columns) <= most_columns:
            return super().__repr__()
        is_terminal = most_columns == 0  # pandas's value for "as many as fit"
        width = (None if is_terminal else pd.get_option("display.width")) or shutil.get_terminal_size().columns

        def fits(frame: pd.DataFrame) -> bool:
            return len(_as_text(frame).partition("\n")[0]) <= width

        shown = self._reduced(fits)
        # pandas wraps a table that is only just narrow enough, so it is told the width only if it must wrap.
        table = _as_text(shown, line_width=None if fits(shown) else width)
        return "\n".join([table, *textwrap.wrap(self._note(shown), width)])

    def _repr_html_(self) -> str | None:
        most_columns = pd.get_option("display.max_columns")
        if not self._is_known() or not most_columns:
            return super()._repr_html_()
        shown = self._reduced(lambda frame: len(frame.columns) <= most_columns)
        table = shown._repr_html_()  # noqa: SLF001 - Jupyter's protocol
        note = self._note(shown)
        return f"{table}<p>{html.escape(note)}</p>" if table and note else table

    def _is_known(self) -> bool:
        """A frame that the user has reshaped may have other columns, and is then left to pandas."""
        return not self.empty and self.columns.nlevels == 1 and self._has_expected_columns()

    def _has_expected_columns(self) -> bool:
        return "label" in self or "label_a" in self

    def _least_important_first(self) -> Iterable[list[str]]:
        return _LEAST_IMPORTANT_FIRST

    def _reduced(self, fits: Callable[[pd.DataFrame], bool]) -> pd.DataFrame:
        shown = pd.DataFrame(self)
        for names in self._least_important_first():
            if fits(shown):
                break
            shown = shown.drop(columns=names, errors="ignore")
        return shown

    def _note(self, shown: pd.DataFrame) -> str:
        hidden = [name for name in self.columns if name not in shown]
        names = [name for name in hidden if name not in self._SETTINGS]
        if len(names) < len(hidden):
            names.append("the settings")
        return f"Columns not shown: {', '.join(names)}" if names else ""


class TrialFrame(ResultFrame):
    """The trials of `tune`. Their results stay visible, together with as many parameters as fit."""

    _SETTINGS = ()

    def _has_expected_columns(self) -> bool:
        return all(name in self for name in ("value", "state", "error", "seconds"))

    def _least_important_first(self) -> Iterable[list[str]]:
        return [[name] for name in reversed(self.columns) if name not in ("value", "state", "violation")]


def _as_text(frame: pd.DataFrame, **options: Any) -> str:
    rows = {name: pd.get_option(f"display.{name}") for name in ("max_rows", "min_rows")}
    return frame.to_string(show_dimensions="truncate", **rows, **options)
