"""DataFrames whose printed form shows the results. Import them only when needed, since this imports pandas."""

import html
import shutil
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, Self

import pandas as pd

from ..core.config import SETTINGS

_RULE_COLUMNS = "vcbpso rule columns"  # a key of `attrs`
_NOTE = "vcbpso note"  # likewise
# Columns are hidden in these groups. The settings go even earlier, because the label names them.
_LEAST_IMPORTANT_FIRST = (
    ["a", "b", "median", "worst", "ones", "evaluations", "splits"],
    ["converged", "convergence_round"],
    ["ci_low", "ci_high"],
    *([name] for name in ("runs", "violation", "first_best_round", "p", "effect", "pujv", "best", "success_rate")),
    ["std"],
    ["feasible"],
    *([name] for name in ("constant_score", "all_score", "filter_score")),
)


class ResultFrame(pd.DataFrame):
    """When pandas cannot show all columns, it hides those in the middle, which are the results here.

    This frame hides the least important columns instead, and names them. Its data are always complete.
    """

    def with_rule_columns(self, names: list[str]) -> Self:
        """Notes which other columns are settings."""
        if names:
            self.attrs[_RULE_COLUMNS] = names
        return self

    def with_note(self, note: str | None) -> Self:
        """A sentence that is printed below the table."""
        if note is not None:
            self.attrs[_NOTE] = note
        return self

    def _settings(self) -> list[str]:
        """The note does not name these one by one."""
        return [*SETTINGS, *self.attrs.get(_RULE_COLUMNS, [])]

    @property
    def _constructor(self) -> type:
        return type(self)

    def __reduce__(self) -> tuple:
        """A pickle holds a plain DataFrame, so it opens without this library."""
        return pd.DataFrame, (), self.__getstate__()

    def __repr__(self) -> str:
        note = textwrap.wrap(self.attrs.get(_NOTE, ""), shutil.get_terminal_size().columns)
        return "\n".join([self._as_fitting_text(), *note])

    def _repr_html_(self) -> str | None:
        table = self._as_fitting_page()
        return f"{table}<p>{html.escape(self.attrs[_NOTE])}</p>" if table and _NOTE in self.attrs else table

    def _as_fitting_text(self) -> str:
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
        return "\n".join([table, *textwrap.wrap(self._hidden_columns(shown), width)])

    def _as_fitting_page(self) -> str | None:
        most_columns = pd.get_option("display.max_columns")
        if not self._is_known() or not most_columns:
            return super()._repr_html_()
        shown = self._reduced(lambda frame: len(frame.columns) <= most_columns)
        table = shown._repr_html_()  # noqa: SLF001 - Jupyter's protocol
        note = self._hidden_columns(shown)
        return f"{table}<p>{html.escape(note)}</p>" if table and note else table

    def _is_known(self) -> bool:
        """A frame that the user has reshaped may have other columns, and is then left to pandas."""
        return not self.empty and self.columns.nlevels == 1 and self._has_expected_columns()

    def _has_expected_columns(self) -> bool:
        return "label" in self or "label_a" in self

    def _least_important_first(self) -> Iterable[list[str]]:
        is_repeated = "held_out_accuracy" in self and self["held_out_accuracy"].equals(self.get("held_out_score"))
        return [self._settings(), ["held_out_score"] if is_repeated else [], *_LEAST_IMPORTANT_FIRST]

    def _reduced(self, fits: Callable[[pd.DataFrame], bool]) -> pd.DataFrame:
        shown = pd.DataFrame(self)
        for names in self._least_important_first():
            if fits(shown):
                break
            shown = shown.drop(columns=names, errors="ignore")
        return shown

    def _hidden_columns(self, shown: pd.DataFrame) -> str:
        hidden = [name for name in self.columns if name not in shown]
        names = [name for name in hidden if name not in self._settings()]
        if len(names) < len(hidden):
            names.append("the settings")
        return f"Columns not shown: {', '.join(names)}" if names else ""


class TrialFrame(ResultFrame):
    """The trials of `tune`. Their results stay visible, together with as many parameters as fit."""

    def _settings(self) -> list[str]:
        return []

    def _has_expected_columns(self) -> bool:
        return all(name in self for name in ("value", "state", "error", "seconds"))

    def _least_important_first(self) -> Iterable[list[str]]:
        return [[name] for name in reversed(self.columns) if name not in ("value", "state", "violation")]


def _as_text(frame: pd.DataFrame, **options: Any) -> str:
    rows = {name: pd.get_option(f"display.{name}") for name in ("max_rows", "min_rows")}
    return frame.to_string(show_dimensions="truncate", **rows, **options)
