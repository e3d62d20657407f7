"""Plots of the transfers and their corrections."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch

from .._support.checks import one_of
from .._support.drawing import COLOURS, DASHES, axes_for, finish
from ..transfer import TRANSFERS, V_SHAPED, correct, probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def transfers(ax: "Axes | None" = None, *, names: Sequence[str] = V_SHAPED) -> "Axes":
    """T(v): the paper's Figure 1."""
    ax, velocity = axes_for(ax), torch.linspace(-6, 6, 601, dtype=torch.float64, device="cpu")
    for name in names:
        ax.plot(velocity.numpy(), probability(name, velocity).numpy(), label=name, **_transfer_style(name))
    return finish(ax, "Velocity v", "T(v)", "Transfer functions")


def corrections(ax: "Axes | None" = None, *, names: Sequence[str] = V_SHAPED) -> "Axes":
    """The corrected velocity v' against v: the paper's Figure 2."""
    ax, velocity = axes_for(ax), torch.linspace(-5, 5, 1001, dtype=torch.float64, device="cpu")
    velocity[500] = torch.nan  # the pole
    for name in names:
        ax.plot(velocity.numpy(), correct(name, velocity).numpy(), label=name, **_transfer_style(name))
    ax.set_ylim(-5, 5)
    return finish(ax, "Velocity v before the flip", "Corrected velocity v'", "Velocity corrections")


def _transfer_style(name: str) -> dict[str, Any]:
    place = TRANSFERS.index(one_of("transfer", name, TRANSFERS))
    return {"color": COLOURS[place], "ls": DASHES[place % len(DASHES)]}
