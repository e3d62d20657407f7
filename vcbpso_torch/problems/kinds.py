"""The built-in kinds of problem that stored results can give back."""

from collections.abc import Callable

from .feature_selection import FEATURE_SELECTION_KIND, FeatureSelection
from .knapsack import KNAPSACK_KIND, Knapsack
from .problem import Problem
from .stored import StoredProblem

_MAKERS: dict[str, Callable[[StoredProblem, str, float | None], Problem]] = {
    KNAPSACK_KIND: Knapsack.from_stored,
    FEATURE_SELECTION_KIND: FeatureSelection.from_stored,
}


def rebuilt(stored: StoredProblem, name: str, optimum: float | None) -> Problem | None:
    """None for a problem of the user's own, whose code no file holds."""
    if stored.kind is None:
        return None
    return _MAKERS[stored.kind](stored, name, optimum)
