"""Plots of the transfer functions and their corrections."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch

from ..._support.drawing import COLOURS, DASHES, axes_for, finish, plain
from ...core.transfer import PAPER_TRANSFERS, Transfer, correct, probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def transfers(ax: "Axes | None" = None, *, names: Sequence[str | Transfer] = PAPER_TRANSFERS) -> "Axes":
    """Draw the transfer functions T(v), as in the paper's Figure 1.

    Args:
        ax: the Matplotlib axes to draw on; by default new ones.
        names: names of transfer functions, or `Transfer` objects; by default the paper's four.

    Returns:
        The axes.
    """
    ax = axes_for(ax)
    velocity = torch.linspace(-6, 6, 601, dtype=torch.float64, device="cpu")
    for place, name in enumerate(names):
        ax.plot(velocity.numpy(), probability(name, velocity).numpy(), label=plain(str(name)), **_style(place))
    return finish(ax, "Velocity v", "T(v)", "Transfer functions")


def corrections(ax: "Axes | None" = None, *, names: Sequence[str | Transfer] = PAPER_TRANSFERS) -> "Axes":
    """Draw the corrected velocity v' against v, as in the paper's Figure 2.

    Args:
        ax: the Matplotlib axes to draw on; by default new ones.
        names: names of V-shaped transfer functions, or `Transfer` objects; by default the paper's four.

    Returns:
        The axes.
    """
    ax = axes_for(ax)
    velocity = torch.linspace(-5, 5, 1001, dtype=torch.float64, device="cpu")
    velocity[len(velocity) // 2] = torch.nan  # a gap in the line, at the pole
    for place, name in enumerate(names):
        ax.plot(velocity.numpy(), correct(name, velocity).numpy(), label=plain(str(name)), **_style(place))
    ax.set_ylim(-5, 5)
    return finish(ax, "Velocity v before the flip", "Corrected velocity v'", "Velocity corrections")


def _style(place: int) -> dict[str, Any]:
    return {"color": COLOURS[place % len(COLOURS)], "ls": DASHES[place % len(DASHES)]}
