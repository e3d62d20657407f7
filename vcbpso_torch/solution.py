"""One answer."""

import html
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from torch import Tensor

from ._support.drawing import COLOURS, axes_for, finish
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
    """The best candidate that a search or solver found.

    Attributes:
        bits: bool [n_bits], on the CPU. If none was feasible, the candidate of least violation.
        value: the objective at `bits`; NaN if they are not feasible.
        feasible: whether `bits` have a valid value and break no constraint.
        violation: how far `bits` are from feasible; infinite if no candidate had a valid value.
        evaluations: how many candidates the objective was given.
        stop_reason: why it ended. Only "optimal" claims a proof.
        seed: what repeats a search, with the same other arguments.
        config: the settings of its swarm, or of its first.
        upper_bound: from `solve_exact`, a value that no feasible selection exceeds.
        rises: the evaluation, value and violation of each new best; `history` and `plot` show them.
        names: those of the chosen items or features, if the problem names them.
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

    @classmethod
    def of(cls, bits: Tensor, value: float, violation: float, **details: Any) -> Self:
        """A solution that shows its value only if it is feasible."""
        return cls(bits, value if violation == 0 else math.nan, violation == 0, violation, **details)

    @property
    def indices(self) -> list[int]:
        """The places of the ones."""
        return self.bits.nonzero().flatten().tolist()

    def history(self) -> "DataFrame":
        """List each new best.

        Returns:
            A row for each, with its `evaluation` (from 1), `value` (NaN if infeasible) and `violation`. Where the
                engine scores whole rounds, `evaluation` is the last of the round.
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
        return (
            f"Solution({self._outcome()}, ones={len(self.indices)}/{len(self.bits)}, "
            f"{bound}evaluations={self.evaluations}, stop_reason={self.stop_reason!r})"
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
            "config": self.config and self.config.label,
        }
        cells = (
            f"<tr><th>{name}</th><td style='text-align:left'>{html.escape(str(text))}</td></tr>"
            for name, text in rows.items()
            if text is not None
        )
        return f"<table>{''.join(cells)}</table>"
