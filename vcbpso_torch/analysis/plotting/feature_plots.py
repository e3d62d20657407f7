"""Plots of the subsets that a sweep of a feature selection found."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._support.checks import whole
from ..._support.drawing import COLOURS, axes_for, finish, label_sizes, reference_line, shortened
from ...problems.feature_selection import FeatureSelection
from ...problems.features.columns import any_by_column
from ..results import Results
from ..selections import BASELINE_TITLES, held_out_column, known_mean
from ..study import Study
from .panels import panels
from .sweep_plots import chosen_configs, is_corrected, leading_configs, legend_labels, line_styles

MOST_BARS = 30
_BASELINE_MARKERS = {"filter": "D", "all": "s"}


def feature_shares(
    results: Results | Study, ax: Any = None, *, configs: Sequence[int] | None = None, most: int = MOST_BARS
) -> Any:
    """Draw each feature's selection frequency over the runs, the highest first. A category has one bar.

    Args:
        results: the results of a sweep or study of a `FeatureSelection`.
        ax: the Matplotlib axes to draw on, or for a study an array of them; by default new ones.
        configs: the indices of the configs whose runs count; by default all.
        most: how many features to draw.

    Returns:
        The axes. A study gets a panel for each instance, and an array of them.
    """
    if isinstance(results, Study):
        return panels(
            results, ax, partial(feature_shares, configs=configs, most=most), height_for(whole("most", most, 1))
        )
    problem = _selection_of(results)
    chosen = chosen_configs(results, configs)
    subsets = results.best_bits[chosen][results.finished[chosen]].numpy()
    if not len(subsets):
        raise ValueError("these configs have no finished run")
    columns = problem.source_columns()
    shares = any_by_column(subsets, columns).mean(axis=0)
    shown = np.argsort(-shares, kind="stable")[: whole("most", most, 1)]
    ax = axes_for(ax, height=height_for(len(shown)))
    ax.barh(range(len(shown)), shares[shown], color=COLOURS[0])
    ax.set_yticks(range(len(shown)), [shortened(columns[place].name) for place in shown], size="small")
    ax.set(xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6))
    cut = f": the top {len(shown)} of {len(shares):,} features" if len(shown) < len(shares) else ""
    return finish(
        ax, f"Share of the {len(subsets):,} runs that kept the feature{_split_note(results)}", "", results.name + cut
    )


def accuracy_by_size(results: Results | Study, ax: Any = None, *, configs: Sequence[int] | None = None) -> Any:
    """Draw each run's score against its number of features, beside the baselines.

    It is the problem's metric on the held-out rows. If there are none it is the cross-validated one, which is
    optimistic. A large dot is a config's mean, and is hollow if the config is uncorrected.

    Args:
        results: the results of a sweep or study of a `FeatureSelection`.
        ax: the Matplotlib axes to draw on, or for a study an array of them; by default new ones.
        configs: the indices of the configs to draw; by default all. The legend names the best eight.

    Returns:
        The axes. A study gets a panel for each instance, and an array of them.
    """
    if isinstance(results, Study):
        return panels(results, ax, partial(accuracy_by_size, configs=configs))
    problem = _selection_of(results)
    sizes = results.measures["features"]
    column = held_out_column(problem)
    accuracies = _shown_score(problem, results.best_value.numpy(), sizes, column and results.measures[column])
    finished = results.finished.numpy()
    chosen = chosen_configs(results, configs)
    named = leading_configs(results, chosen)
    others = [index for index in chosen if index not in named]

    ax = axes_for(ax)
    if others:
        done = finished[others]
        ax.scatter(sizes[others][done], accuracies[others][done], s=12, color="0.8", label=f"{len(others):,} others")
    names, shared_settings = legend_labels(results, named)
    styles = line_styles([results.configs[index] for index in named])
    for index, name, style in zip(named, names, styles, strict=True):
        kept = sizes[index, finished[index]]
        accuracy = accuracies[index, finished[index]]
        colour = style["color"]
        fill = "white" if is_corrected(results.configs[index]) is False else colour
        ax.scatter(kept, accuracy, s=12, color=colour, alpha=0.4, lw=0)
        ax.scatter(kept.mean(), accuracy.mean(), s=70, color=fill, edgecolors=colour, lw=2, zorder=3, label=name)
    for key, marker in _BASELINE_MARKERS.items():
        features, fitness, held_out = map(known_mean, results.baselines[key])
        score = _shown_score(problem, fitness, features, held_out)
        ax.scatter(features, score, s=70, marker=marker, c="none", edgecolors="black", label=BASELINE_TITLES[key])
    if column:
        constant = _shown_score(problem, None, None, known_mean(results.baselines["constant"].held_out))
        reference_line(ax, constant, BASELINE_TITLES["constant"])

    label_sizes(ax, problem.n_bits)
    metric = problem.selection_design().metric
    kind = f"{'Held-out' if column else 'Cross-validated'} {metric.title}{', %' if metric.is_percentage else ''}"
    title = f"{results.name}: runs, and their means"
    return finish(ax, f"Features kept{_split_note(results)}", kind, title, shared_settings)


def height_for(bars: int) -> float:
    return 1.3 + 0.2 * bars


def _selection_of(results: Results) -> FeatureSelection:
    if results.feature_selection is None:
        raise ValueError(f"this plot needs a sweep of a FeatureSelection, which {results.name!r} is not")
    return results.feature_selection


def _split_note(results: Results) -> str:
    """A second line for the label of an axis."""
    if _selection_of(results).varies_by_run():
        return "\nAll runs share one test set" if results.shared_split() else ""
    return "\nAll runs share one split of the rows" if results.shared_split() else ""


def _shown_score(problem: FeatureSelection, fitness: Any, sizes: Any, held_out: Any) -> Any:
    """With no rows held out, it is what the fitness says without its penalty."""
    scale = 100 if problem.selection_design().metric.is_percentage else 1
    if problem.held_out.any():
        return scale * held_out
    weighted_error = fitness - problem.penalty * sizes / problem.n_bits
    return scale * (1 - weighted_error / ((1 - problem.penalty) or np.nan))
