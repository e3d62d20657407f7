"""What `select_features` returns."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from torch import Tensor

from .._support.checks import counted
from .._support.drawing import COLOURS, axes_for, finish, label_sizes, reference_line
from ..analysis.selections import BASELINE_TITLES
from ..problems.classifiers.metrics import METRICS, printed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame, Series

TITLES = {"search": "selection", **BASELINE_TITLES}
_MOST_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False)
class SelectionResult:
    """What `select_features` returns.

    Attributes:
        bits: bool [features]; the subset to use.
        features: its names, in the order of the columns.
        frequencies: a Series by name, in the order of the columns; the share of the searches that chose each feature.
        columns: a row for each column of the table that the subset uses, the most frequent first. It has the column's
            `frequency` and its chosen `features`, of which only a category has several.
        by_size: a row for each size, with the `features` and the `bits` of its best subset. The cross-validated `score`
            is optimistic, and `is_pareto` says whether it beats all smaller subsets. `held_out_score` is the mean over
            the outer splits, each of which searches again. Above 100 features some sizes are left out.
        scores: a row for each outer split, with the held-out score of the whole procedure ("search"), the top-k
            "filter", "all" features and a "constant" guess.
        sizes: the numbers of features, in the same rows and columns as `scores`.
        recalls: a row for each class, with the share of its held-out rows that each of those four methods recognised.
            With no outer split it is cross-validated, and so optimistic. A regression has no rows.
        scoring: the name of the metric.
        name: the name of the problem.
    """

    bits: Tensor
    features: list[str]
    frequencies: "Series"
    columns: "DataFrame"
    by_size: "DataFrame"
    scores: "DataFrame"
    sizes: "DataFrame"
    recalls: "DataFrame"
    scoring: str
    name: str

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cross-validated and the held-out score of the best subset of each size, beside the baselines.

        Args:
            ax: the Matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        metric = METRICS[self.scoring]
        scale = 100 if metric.is_percentage else 1
        ax = axes_for(ax)
        optimistic = scale * self.by_size["score"]
        ax.plot(optimistic, color="0.6", ls="--", label="best of each size, cross-validated (optimistic)")
        ax.plot(optimistic[self.by_size["is_pareto"]], ".", color="0.4", label="its Pareto front")
        if len(self.scores):
            means = scale * self.scores.mean()
            sizes = self.sizes.mean()
            held_out = scale * self.by_size["held_out_score"].dropna()
            ax.plot(held_out, ".-", color=COLOURS[0], label="best of each size, held out")
            for method, marker, colour in (
                ("search", "o", COLOURS[1]),
                ("filter", "D", "black"),
                ("all", "s", "black"),
            ):
                style: dict[str, Any] = {"marker": marker, "color": colour, "ms": 9, "mew": 2, "mfc": "none", "ls": ""}
                ax.plot(sizes[method], means[method], label=f"{TITLES[method]}, held out", **style)
            reference_line(ax, means["constant"], TITLES["constant"])
        label_sizes(ax, len(self.bits))
        label = metric.title[0].upper() + metric.title[1:] + (", %" if metric.is_percentage else "")
        splits = f", means of {counted(len(self.scores), 'outer split')}" if len(self.scores) > 1 else ""
        return finish(ax, "Features kept", label, f"{self.name}: score by size{splits}")

    def __repr__(self) -> str:
        estimate = f", {self._estimate()}" if len(self.scores) else ""
        return f"SelectionResult({self.name!r}, {len(self.features):,} of {len(self.bits):,} features{estimate})"

    def _estimate(self) -> str:
        metric = METRICS[self.scoring]
        return f"held-out {metric.title} {printed(self.scores['search'].mean(), metric)}"

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(repr(self))}</p>"]
        if len(self.scores):
            table = self.scores.agg(["mean", "std"]).T.assign(features=self.sizes.mean()).rename(index=TITLES)
            parts.append(f"<p>On {counted(len(self.scores), 'outer split')}:</p>{table.round(3).to_html()}")
        shown = self.columns.assign(features=self.columns["features"].map(", ".join))
        if (shown["features"] == shown.index).all():
            shown = shown.drop(columns="features")
        return "".join([*parts, shown.to_html(max_rows=_MOST_SHOWN)])
