"""The critical difference diagram."""

from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import real
from .._support.drawing import COLOURS, axes_for, plain
from ..config import labels
from . import across
from .study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_RANKED = 24


def critical_difference(study: Study, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
    """Each config's mean rank across instances. A bar joins those that Nemenyi's test cannot tell apart.

    Of more than 24 configs, the best are drawn.
    """
    if not isinstance(study, Study):
        raise TypeError(f"critical_difference needs a Study, got {study!r:.80}")
    standings, names = study.standings(), labels(study.configs)
    means, test = across.ranks(standings).mean(axis=0), across.friedman(standings)
    difference = across.critical_difference(test.instances, test.configs, real("alpha", alpha, 1e-6, 0.5))
    order = np.argsort(means, kind="stable")[:MAX_RANKED]
    shown, rows = means[order], np.arange(len(order))
    ax = axes_for(ax, height=1.6 + 0.24 * len(order))

    ax.plot(shown, rows, "o", color=COLOURS[0], zorder=3)
    for row, rank in enumerate(shown):
        ax.annotate(f"{rank:.2f}", (rank, row), (7, 0), textcoords="offset points", va="center", size="small")
    reach = np.searchsorted(shown, shown + difference) - 1
    groups = [
        (first, last) for first, last in enumerate(reach) if last > first and (first == 0 or last > reach[first - 1])
    ]
    span = max(shown[-1], 1 + difference) - 1
    for place, (first, last) in enumerate(groups):
        ax.plot(
            [1 + span * (1.14 + 0.025 * place)] * 2,
            [first - 0.2, last + 0.2],
            color="black",
            lw=3,
            solid_capstyle="butt",
        )
    ax.plot([1, 1 + difference], [-1, -1], "|-", color=COLOURS[1])
    ax.text(1 + difference / 2, -1.2, f"critical difference {difference:.2f}", ha="center", va="bottom", size="small")

    ax.set_yticks(rows, [plain(names[index]) for index in order], size="small")
    ax.set(xlim=(1 - 0.04 * span, 1 + span * (1.17 + 0.025 * len(groups))), ylim=(len(order) - 0.4, -2.2))
    ax.set_xticks([tick for tick in ax.get_xticks() if 1 <= tick <= min(1 + span, test.configs)])
    ax.set_xlabel(
        f"Mean rank of {test.configs} configs on {test.instances} instances; a bar joins those not told apart"
    )
    ax.grid(axis="y", alpha=0.25)
    ax.set_title(
        "Too few instances for a test" if across.too_few(test.instances) else f"Friedman's test: p = {test.p:.2g}"
    )
    return ax
