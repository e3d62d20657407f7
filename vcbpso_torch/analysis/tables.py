"""The table that papers print, and its markup in LaTeX, Markdown and HTML."""

import html
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import real
from . import statistics
from .results import Results, paired_tests
from .selections import BASELINE_TITLES

if TYPE_CHECKING:
    from pandas import DataFrame

_MARKS = ("+", "≈", "−")
_MOST_DECIMALS = 15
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


class Marking(NamedTuple):
    """How the cells of a table are tested."""

    baseline: int  # a config's index
    alpha: float
    by: str


class Measure(NamedTuple):
    """How one of `Results.measures` is shown."""

    header: str
    short_header: str
    scale: float
    digits: int


def measure_of(results: Results, name: str) -> Measure:
    if name == "features":
        return Measure("features kept", "features", 1, 1)
    assert results.feature_selection is not None
    metric = results.feature_selection.selection_design().metric
    if metric.is_percentage:
        return Measure(f"held-out {metric.title}, %", "held-out %", 100, 1)
    return Measure(f"held-out {metric.title}", "held-out", 1, 3)


class PrintedTable(NamedTuple):
    """The first row and the first column are headings."""

    rows: list[list[Cell]]
    caption: str
    note: str | None = None  # a caveat that every form shows, even one that hides the caption


Table = PrintedTable  # only for users' pickles, which ask for it by this name


def build(
    instances: Mapping[str, Results], labels: Sequence[str], ranks: np.ndarray, marking: Marking, seconds: bool
) -> PrintedTable:
    """`ranks` is [instances, configs]."""
    alpha = real("alpha", marking.alpha, 0, 1)
    baseline = marking.baseline
    has_selections = any(results.measures for results in instances.values())
    rows = [list(map(Cell, ["", *labels, *(BASELINE_TITLES.values() if has_selections else ())]))]
    all_marks = []
    for (name, results), places in zip(instances.items(), ranks, strict=True):
        marks = _marks(results, marking)
        all_marks.append(marks)
        if results.measures:
            rows += _selection_rows(name, results, marks, marking.by)
        else:
            rows.append([Cell(name), *_cells(results.summary(), places, marks)])

    means = ranks.mean(axis=0)
    rows.append([Cell("Mean rank"), *(Cell(f"{rank:.2f}", is_best=rank == means.min()) for rank in means)])
    counts = ["/".join(str(own.count(mark)) for mark in _MARKS) for own in zip(*all_marks, strict=True)]
    counts[baseline] = "baseline"
    rows.append(list(map(Cell, ["/".join(_MARKS), *counts])))
    if seconds:
        rows.append(_seconds_row(instances.values()))

    rows = [row + [Cell("")] * (len(rows[0]) - len(row)) for row in rows]
    is_too_wide = len(labels) > max(_MOST_COLUMNS, len(instances) + 2)
    if is_too_wide:
        rows = [list(column) for column in zip(*rows, strict=True)]
    caption = (
        f"Mean ± standard deviation of the feasible runs, with their count if some were not; the best is bold. "
        f"+ and − are better and worse than {labels[baseline]}, and ≈ is neither "
        f"(paired Wilcoxon, Holm, p < {alpha:g})."
    )
    if has_selections:
        caption += f" Ranks and tests go by the {'fitness' if marking.by == 'value' else 'held-out score'} alone."
    return PrintedTable(rows, caption)


def _marks(results: Results, marking: Marking) -> list[str]:
    """For each config, how its runs compare with the baseline's."""
    better, alike, worse = _MARKS
    marks = [""] * len(results.configs)
    if len(marks) == 1:
        return marks
    for test in paired_tests(results, marking.baseline, marking.by):
        if test.p_holm >= marking.alpha:
            marks[test.a] = alike
        else:
            marks[test.a] = better if test.effect > 0 else worse
    return marks


def _cells(summary: "DataFrame", places: np.ndarray, marks: list[str]) -> Iterator[Cell]:
    """The configs with the lowest place are the best."""
    digits = decimals(summary["mean"], summary["std"])
    for row, place, mark in zip(summary.itertuples(), places, marks, strict=True):
        if row.feasible == 0:
            yield Cell("infeasible", mark=mark)
            continue
        text = f"{row.mean:.{digits}f}"
        if not math.isnan(row.std):
            text += f" ± {row.std:.{digits}f}"
        if row.feasible < 1:
            text += f" ({round(row.feasible * row.runs)}/{row.runs})"
        yield Cell(text, is_best=bool(place == places.min()), mark=mark)


def _selection_rows(name: str, results: Results, marks: list[str], by: str) -> Iterator[list[Cell]]:
    """The fitness, the features and any held-out score. The row by which the configs are ranked has the marks."""
    no_marks = [""] * len(marks)
    baselines = results.baselines.values()
    summary = results.summary()
    places = summary["mean"].fillna(math.inf).round(_MOST_DECIMALS).to_numpy()
    digits = decimals(summary["mean"], summary["std"])
    of_baselines = [Cell(_mean_and_deviation(runs.fitness, digits, is_fixed=True)) for runs in baselines]
    yield [Cell(f"{name}: fitness"), *_cells(summary, places, marks if by == "value" else no_marks), *of_baselines]

    for key, numbers in results.measures.items():
        measure = measure_of(results, key)
        is_score = key != "features"
        runs = [row[finished] * measure.scale for row, finished in zip(numbers, results.finished.numpy(), strict=True)]
        means = [round(float(own.mean()), 9) for own in runs]
        best = max(means) if is_score else min(means)
        cells = [Cell(f"{name}: {measure.header}")]
        for own, mean, mark in zip(runs, means, marks if is_score and by != "value" else no_marks, strict=True):
            cells.append(Cell(_mean_and_deviation(own, measure.digits), mean == best, mark))
        for baseline in baselines:
            own = (baseline.held_out if is_score else baseline.features) * measure.scale
            cells.append(Cell(_mean_and_deviation(own, measure.digits, is_fixed=True)))
        yield cells


def _mean_and_deviation(numbers: np.ndarray, digits: int, is_fixed: bool = False) -> str:
    """Numbers that are fixed by the split show no deviation if they are all equal."""
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return "–"
    has_deviation = len(known) > 1 and not (is_fixed and np.ptp(known) == 0)
    return f"{known.mean():.{digits}f}" + (f" ± {known.std(ddof=1):.{digits}f}" if has_deviation else "")


def _seconds_row(instances: Iterable[Results]) -> list[Cell]:
    seconds = np.hstack([results.seconds.numpy() for results in instances])
    means = statistics.mean(seconds, ~np.isnan(seconds))
    return [Cell("Seconds per run"), *(Cell("–" if math.isnan(mean) else f"{mean:.3g}") for mean in means)]


def decimals(means: Sequence[float], deviations: Sequence[float]) -> int:
    """Enough for two digits of a typical deviation; failing that, for four of the means."""
    sizes = np.abs(means)
    rounding_noise = 1e-12 * np.nan_to_num(sizes, posinf=0).max()
    for numbers, digits in ((np.asarray(deviations), 2), (sizes, 4)):
        usable = numbers[np.isfinite(numbers) & (numbers > rounding_noise)]
        if len(usable):
            leading_place = math.floor(math.log10(np.median(usable)))
            return min(max(digits - 1 - leading_place, 0), _MOST_DECIMALS)
    return 0


def latex(table: PrintedTable) -> str:
    def escaped(text: str) -> str:
        # Two hyphens in a row would become a dash.
        return "-{}".join("".join(map(_in_latex, part)) for part in re.split("-(?=-)", _one_line(text)))

    def mark(sign: str) -> str:
        return {"+": "$^{+}$", "−": "$^{-}$", "≈": r"$^{\approx}$"}[sign]

    head, *body = (" & ".join(row) + r" \\" for row in _marked_up(table, escaped, r"\textbf{%s}", mark))
    columns = "l" + "r" * (len(table.rows[0]) - 1)
    lines = [f"% {escaped(table.caption)}", rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body]
    lines.append(r"\hline")
    if table.note:
        lines.append(rf"\multicolumn{{{len(columns)}}}{{p{{0.8\linewidth}}}}{{\footnotesize {escaped(table.note)}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def markdown(table: PrintedTable) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", html.escape(_one_line(text), quote=False))

    head, *body = _marked_up(table, escaped, "**%s**", " {}".format)
    lines = [f"| {' | '.join(row)} |" for row in [head, ["---"] + ["---:"] * (len(head) - 1), *body]]
    return "\n".join([*lines, "", escaped(_full_caption(table)), ""])


def web_page(table: PrintedTable) -> str:
    """Each cell carries its column's heading, which a narrow page shows beside it."""
    head, *body = _marked_up(table, html.escape, "<b>%s</b>", "<sup>{}</sup>".format)
    rows = []
    for name, *cells in body:
        data = "".join(f'<td title="{title}">{_as_one(cell)}</td>' for title, cell in zip(head[1:], cells, strict=True))
        rows.append(f"<tr><th>{name}</th>{data}</tr>")
    kind = "wide" if _least_width(table) > _PAGE_CHARACTERS else "plain"
    headings = "".join(f"<th>{title}</th>" for title in head)
    content = f"<thead><tr>{headings}</tr></thead><tbody>{''.join(rows)}</tbody>"
    return f'<p>{html.escape(_full_caption(table))}</p><table class="{kind}">{content}</table>'


def _full_caption(table: PrintedTable) -> str:
    return f"{table.caption} {table.note}" if table.note else table.caption


def _as_one(cell: str) -> str:
    """A stacked cell lays out its children one below the other."""
    return f"<span>{cell}</span>" if "<" in cell else cell


def _least_width(table: PrintedTable) -> int:
    """In characters, if headings break at their spaces."""
    width = 0
    for heading, *cells in zip(*table.rows, strict=True):
        unbroken = [*heading.text.split(), *(cell.text for cell in cells)]
        width += max(map(len, unbroken), default=0) + 3
    return width


def _marked_up(
    table: PrintedTable, escaped: Callable[[str], str], bold: str, mark: Callable[[str], str]
) -> list[list[str]]:
    def text(cell: Cell) -> str:
        content = escaped(cell.text)
        if cell.is_best:
            content = bold % content
        return content + mark(cell.mark) if cell.mark else content

    return [list(map(text, row)) for row in table.rows]


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _in_latex(character: str) -> str:
    """What pdfLaTeX has no glyph for is given by its code."""
    base, *accents = list(unicodedata.normalize("NFD", character))
    if character in _LATEX or (base.isascii() and ord(character) < 0x100 and set(accents) <= set(_PLAIN_ACCENTS)):
        return _LATEX.get(character, character)
    return f"{{[}}U+{ord(character):04X}]"
