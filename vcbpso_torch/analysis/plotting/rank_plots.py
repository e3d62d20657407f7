"""The critical difference diagram."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import real
from ..._support.drawing import COLOURS, axes_for, plain
from ...core.labels import short_labels
from .. import across
from ..study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_RANKED = 24
_LABEL_CHARACTERS = 50


def height_for(configs: int) -> float:
    """In inches."""
    return 2.0 + 0.24 * min(configs, MAX_RANKED)


def critical_difference(study: Study, ax: "Axes | None" = None, *, alpha: float = 0.05, by: str = "value") -> "Axes":
    """Draw a critical difference diagram. A bar joins configs that do not differ significantly by Nemenyi's test.

    Args:
        study: the study. If it has more than 24 configs, the best 24 are drawn.
        ax: the Matplotlib axes to draw on; by default new ones.
        alpha: the significance level of the test.
        by: "value", or "held_out_score" to judge feature selections on their held-out rows.

    Returns:
        The axes.
    """
    if not isinstance(study, Study):
        raise TypeError(f"critical_difference needs a Study, got {study!r:.80}")
    standings = study.standings(by=by)
    means = across.ranks(standings).mean(axis=0)
    test = across.friedman(standings)
    difference = across.critical_difference(test.instances, test.configs, real("alpha", alpha, 1e-6, 0.5))
    order = np.argsort(means, kind="stable")[:MAX_RANKED]
    shown = means[order]
    rows = np.arange(len(order))
    ax = axes_for(ax, height_for(len(order)))

    ax.plot(shown, rows, "o", color=COLOURS[0], zorder=3)
    for row, rank in enumerate(shown):
        ax.annotate(f"{rank:.2f}", (rank, row), (7, 0), textcoords="offset points", va="center", size="small")
    groups = _not_told_apart(shown, difference)
    span = max(shown[-1], 1 + difference) - 1
    for place, group in enumerate(groups):
        x = 1 + span * (1.14 + 0.025 * place)  # to the right of all ranks and their numbers
        ax.plot([x, x], [group[0] - 0.2, group[-1] + 0.2], color="black", lw=3, solid_capstyle="butt")
    ax.plot([1, 1 + difference], [-1, -1], "|-", color=COLOURS[1])
    ax.text(1 + difference / 2, -1.2, f"critical difference {difference:.2f}", ha="center", va="bottom", size="small")

    names, shared = short_labels(study.configs)
    ax.set_yticks(rows, [plain(names[index]) for index in order], size="small")
    ax.set(xlim=(1 - 0.04 * span, 1 + span * (1.17 + 0.025 * len(groups))), ylim=(len(order) - 0.4, -2.2))
    ax.set_xticks([tick for tick in ax.get_xticks() if 1 <= tick <= min(1 + span, test.configs)])
    basis = "" if by == "value" else ", by held-out score"
    lines = [
        f"Mean rank of {test.configs} configs on {test.instances} instances{basis}",
        "A bar joins configs that do not differ significantly",
    ]
    if shared:
        lines += textwrap.wrap(f"All have {shared}", _LABEL_CHARACTERS)
    if study.unequal_evaluations():
        lines.append("The numbers of evaluations differ, so the budgets are not equal")
    if study.shared_split():
        lines.append("The runs on a data set share one split of its rows")
    ax.set_xlabel("\n".join(lines))
    ax.grid(axis="y", alpha=0.25)
    if across.too_few(test.instances):
        ax.set_title("Too few instances for a test")
    else:
        ax.set_title(f"Friedman's test: p = {test.p:.2g}")
    return ax


def _not_told_apart(ranks: np.ndarray, difference: float) -> list[range]:
    """The longest stretches of the rising ranks that span less than the difference."""
    groups: list[range] = []
    for start, stop in enumerate(np.searchsorted(ranks, ranks + difference).tolist()):
        is_inside_the_last = bool(groups) and stop <= groups[-1].stop
        if stop - start > 1 and not is_inside_the_last:
            groups.append(range(start, stop))
    return groups
