"""The result of a single optimisation."""

import html
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from torch import Tensor

from .._support.drawing import COLOURS, axes_for, finish
from .config import Config

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_SHOWN_ONES = 40


class Rise(NamedTuple):
    """A new best of a search."""

    evaluation: int  # counted from 1
    value: float
    violation: float


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The best candidate that a search or a solver found.

    Attributes:
        bits: a bool tensor [n_bits] on the CPU. If no candidate was feasible, it is the one with the least violation.
        value: the objective value of `bits`, or NaN if they are not feasible.
        feasible: whether `bits` have a valid value and satisfy all constraints.
        violation: the constraint violation of `bits`. It is infinite if no candidate had a valid value.
        evaluations: the number of candidates that were evaluated.
        stop_reason: why the search ended. Only "optimal" means that optimality was proved.
        seed: the random seed. With the same other arguments, it repeats the search.
        config: the settings of the swarm. For the hybrid, these are the settings of its first swarm only.
        upper_bound: from `solve_exact`, a value that no feasible selection exceeds.
        rises: the evaluation number, value and violation of each improvement. `history` and `plot` show them.
        names: the names of the selected items or features, if the problem has names.
        algorithm: "hybrid" for the default search of `maximize` and `minimize`, which is not the paper's algorithm;
            "bpso" for one swarm with the settings in `config`; "exact" or "greedy" for the knapsack solvers. It is
            None in a solution that was pickled before version 0.3.0.
    """

    bits: Tensor
    value: float
    feasible: bool
    violation: float
    evaluations: int
    stop_reason: str
    seed: int | None = None
    config: Config | None = None
    upper_bound: float | None = None
    rises: tuple[Rise, ...] = ()
    names: tuple[str, ...] = ()
    algorithm: str | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, bits: Tensor, value: float, violation: float, **details: Any) -> Self:
        """A solution that shows its value only if it is feasible."""
        return cls(bits, value if violation == 0 else math.nan, violation == 0, violation, **details)

    @property
    def indices(self) -> list[int]:
        """The indices of the bits that are 1."""
        return self.bits.nonzero().flatten().tolist()

    def history(self) -> "DataFrame":
        """List each improvement of the best candidate.

        Returns:
            A row for each, with its `evaluation` (from 1), `value` (NaN if infeasible) and `violation`. If the
                engine evaluates whole iterations at once, `evaluation` is the last one of the iteration.
        """
        import pandas as pd

        frame = pd.DataFrame(list(self.rises), columns=list(Rise._fields))
        return frame.assign(value=frame["value"].where(frame["violation"] == 0))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the best feasible value against the evaluations.

        Args:
            ax: the Matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        if not self.rises:
            raise ValueError(
                "this solution has no history: it is from an exact or greedy solver, or had no valid value"
            )
        ax = axes_for(ax)
        history = self.history()
        evaluations = [*history["evaluation"], self.evaluations]
        values = [*history["value"], self.value]
        ax.plot(evaluations, values, drawstyle="steps-post", color=COLOURS[len(ax.lines) % len(COLOURS)])
        return finish(ax, "Evaluations", "Best value so far", "")

    def _outcome(self) -> str:
        if self.feasible:
            return f"value={self.value:.15g}"
        return "no valid value" if math.isinf(self.violation) else f"infeasible, violation={self.violation:.6g}"

    def __repr__(self) -> str:
        bound = "" if self.upper_bound in (None, self.value) else f"upper_bound={self.upper_bound:.15g}, "
        algorithm = "" if self.algorithm is None else f", algorithm={self.algorithm!r}"
        return (
            f"Solution({self._outcome()}, ones={len(self.indices)}/{len(self.bits)}, "
            f"{bound}evaluations={self.evaluations}, stop_reason={self.stop_reason!r}{algorithm})"
        )

    def _repr_html_(self) -> str:
        ones = self.names or self.indices
        shown = ", ".join(map(str, ones[:_SHOWN_ONES])) + (", …" if len(ones) > _SHOWN_ONES else "")
        rows = {
            "value": self._outcome().removeprefix("value="),
            "ones": f"{len(self.indices)} of {len(self.bits)}: {shown}",
            "evaluations": f"{self.evaluations:,}",
            "upper bound": self.upper_bound,
            "stop reason": self.stop_reason,
            "seed": self.seed,
            "algorithm": self.algorithm,
            "first swarm" if self.algorithm == "hybrid" else "config": self.config and self.config.label,
        }
        cells = (
            f"<tr><th>{name}</th><td style='text-align:left'>{html.escape(str(text))}</td></tr>"
            for name, text in rows.items()
            if text is not None
        )
        return f"<table>{''.join(cells)}</table>"
