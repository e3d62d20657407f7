"""The table that papers print, and its markup in LaTeX, Markdown and HTML."""

import html
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._support.checks import real
from .._support.moved import answer_to_old_name
from .results import Results

_MOST_COLUMNS = 6
_PAGE_CHARACTERS = 115
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "*": "{*}",
    "`": "{}`{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "≈": r"$\approx$",
    "–": "--",
    "—": "---",
    "’": "'",
    **{letter: letter for letter in "ßøØæÆœŒłŁ"},
}
_PLAIN_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u0327"


class Cell(NamedTuple):
    text: str
    is_best: bool = False
    mark: str = ""


class PrintedTable(NamedTuple):
    """The first row and the first column are headings."""

    rows: list[list[Cell]]
    caption: str


answer_to_old_name(__name__, "Table", PrintedTable)


def build(
    instances: Mapping[str, Results], labels: Sequence[str], ranks: np.ndarray, baseline: int, alpha: float
) -> PrintedTable:
    rows, tallies = [list(map(Cell, ["", *labels]))], np.zeros((len(labels), 3), dtype=int)
    for (name, results), places in zip(instances.items(), ranks, strict=True):
        marks, summary = [""] * len(labels), results.summary()
        for test in results.compare(baseline).itertuples() if len(labels) > 1 else ():
            outcome = 1 if test.p_holm >= real("alpha", alpha, 0, 1) else 0 if test.effect > 0 else 2
            marks[test.a] = "+≈−"[outcome]
            tallies[test.a, outcome] += 1
        digits, cells = decimals(summary["mean"], summary["std"]), [Cell(name)]
        for row, place, mark in zip(summary.itertuples(), places, marks, strict=True):
            text = f"{row.mean:.{digits}f}" + ("" if math.isnan(row.std) else f" ± {row.std:.{digits}f}")
            share = f" ({round(row.feasible * row.runs)}/{row.runs})" * (row.feasible < 1)
            cells.append(
                Cell(text + share if row.feasible else "infeasible", bool(row.feasible and place == places.min()), mark)
            )
        rows.append(cells)
    means = ranks.mean(axis=0)
    rows.append([Cell("Mean rank"), *(Cell(f"{rank:.2f}", rank == means.min()) for rank in means)])
    counts = ("baseline" if config == baseline else "/".join(map(str, own)) for config, own in enumerate(tallies))
    rows.append(list(map(Cell, ["+/≈/−", *counts])))
    if len(labels) > max(_MOST_COLUMNS, len(instances) + 2):
        rows = list(map(list, zip(*rows, strict=True)))
    caption = (
        f"Mean ± standard deviation of the feasible runs, with their count if some were not; the best is bold. "
        f"+ and − are better and worse than {labels[baseline]}, and ≈ is neither "
        f"(paired Wilcoxon, Holm, p < {alpha:g})."
    )
    return PrintedTable(rows, caption)


def decimals(means: Sequence[float], deviations: Sequence[float]) -> int:
    """Enough for two digits of a typical deviation; failing that, for four of the means."""
    for numbers, digits in ((np.asarray(deviations), 2), (np.abs(means), 4)):
        if len(
            usable := numbers[np.isfinite(numbers) & (numbers > 1e-12 * np.nan_to_num(np.abs(means), posinf=0).max())]
        ):
            return min(max(digits - 1 - math.floor(math.log10(np.median(usable))), 0), 15)
    return 0


def latex(table: PrintedTable) -> str:
    def escaped(text: str) -> str:
        return "-{}".join("".join(map(_in_latex, part)) for part in re.split("-(?=-)", _one_line(text)))

    def mark(sign: str) -> str:
        return {"+": "$^{+}$", "−": "$^{-}$", "≈": r"$^{\approx}$"}[sign]

    head, *body = (" & ".join(row) + r" \\" for row in _marked_up(table, escaped, r"\textbf{%s}", mark))
    columns = "l" + "r" * (len(table.rows[0]) - 1)
    lines = [f"% {escaped(table.caption)}", rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def markdown(table: PrintedTable) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", html.escape(_one_line(text), quote=False))

    head, *body = _marked_up(table, escaped, "**%s**", " {}".format)
    lines = [f"| {' | '.join(row)} |" for row in [head, ["---"] + ["---:"] * (len(head) - 1), *body]]
    return "\n".join([*lines, "", escaped(table.caption), ""])


def web_page(table: PrintedTable) -> str:
    """Each cell carries its column's heading, which a narrow page shows beside it."""
    head, *body = _marked_up(table, html.escape, "<b>%s</b>", "<sup>{}</sup>".format)
    rows = []
    for name, *cells in body:
        data = "".join(f'<td title="{title}">{cell}</td>' for title, cell in zip(head[1:], cells, strict=True))
        rows.append(f"<tr><th>{name}</th>{data}</tr>")
    words = (
        [max(title.text.split() or [""], key=len), *(cell.text for cell in cells)]
        for title, *cells in zip(*table.rows, strict=True)
    )
    kind = "wide" if sum(max(map(len, column)) + 3 for column in words) > _PAGE_CHARACTERS else "plain"
    headings = "".join(f"<th>{title}</th>" for title in head)
    content = f"<thead><tr>{headings}</tr></thead><tbody>{''.join(rows)}</tbody>"
    return f'<p>{html.escape(table.caption)}</p><table class="{kind}">{content}</table>'


def _marked_up(
    table: PrintedTable, escaped: Callable[[str], str], bold: str, mark: Callable[[str], str]
) -> list[list[str]]:
    def text(cell: Cell) -> str:
        return (bold if cell.is_best else "%s") % escaped(cell.text) + (mark(cell.mark) if cell.mark else "")

    return [list(map(text, row)) for row in table.rows]


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _in_latex(character: str) -> str:
    """What pdfLaTeX has no glyph for is given by its code."""
    base, *accents = list(unicodedata.normalize("NFD", character))
    if character in _LATEX or (base.isascii() and ord(character) < 0x100 and set(accents) <= set(_PLAIN_ACCENTS)):
        return _LATEX.get(character, character)
    return f"{{[}}U+{ord(character):04X}]"
