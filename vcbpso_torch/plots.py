"""Plots of results and formulas. Each draws on the given Matplotlib axes, or on new ones, and returns them.

Those of results also take a study, and draw a panel for each instance.
"""

from .analysis.plotting.feature_plots import accuracy_by_size, feature_shares
from .analysis.plotting.formula_plots import corrections, transfers
from .analysis.plotting.rank_plots import critical_difference
from .analysis.plotting.sweep_plots import convergence, distances, distributions, heatmap

__all__ = [
    "accuracy_by_size",
    "convergence",
    "corrections",
    "critical_difference",
    "distances",
    "distributions",
    "feature_shares",
    "heatmap",
    "transfers",
]
