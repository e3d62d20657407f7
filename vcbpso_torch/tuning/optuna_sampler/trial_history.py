"""What an Optuna study's earlier trials say: their bests, what has been tried, and a model of them."""

from collections import defaultdict
from typing import Any

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ...solving.candidates import Candidates, latest_best, sort_keys
from ...solving.moves import Move
from ...solving.surrogate import MAX_POINTS, Encoding, Surrogate, best_and_latest
from .branches import Branches
from .genes import Gene, Slot, laid_out

CONSTRAINTS = "constraints"  # where Optuna's own samplers keep what constraints_func gave
_WORST_VIOLATION = 1e300


class History:
    """The earlier trials, over the parameters that are sampled now. A row is a trial's place among them."""

    def __init__(self, genes: list[Gene], trials: list[FrozenTrial], direction: StudyDirection) -> None:
        self.slots = laid_out(genes)
        self.n_bits = sum(gene.n_bits for gene in genes)
        self.trials = trials
        self.is_complete = np.array([trial.state == TrialState.COMPLETE for trial in trials], dtype=bool)
        values = [trial.values[0] if trial.state == TrialState.COMPLETE else np.nan for trial in trials]
        sign = 1 if direction == StudyDirection.MAXIMIZE else -1
        self._keys = sort_keys(np.array(values), _violations(trials), sign)
        params = [dict(trial.params) for trial in trials]  # a running trial's may change in another thread
        self._branches = Branches(self.slots, params, self.is_complete)
        self._tried = self._tried_values(params)

    def decode(self, bits: np.ndarray) -> dict[str, Any]:
        return {gene.name: gene.decode(bits[part].tolist()) for gene, part in self.slots}

    def is_new(self, bits: np.ndarray) -> bool:
        params = self.decode(bits)
        return not any(_as_text(params, names) in values for names, values in self._tried.items())

    def best_of(self, rows: np.ndarray) -> int:
        """The latest of equals."""
        return int(rows[latest_best(self._keys[rows])])

    def read(self, row: int, otherwise: Move | None = None) -> Move:
        """A trial's bits and velocities. Where it lacks a parameter, they are those of `otherwise`, or else zeros."""
        if otherwise is None:
            otherwise = Move(np.zeros(self.n_bits, dtype=bool), np.zeros(self.n_bits))
        bits = otherwise.bits.copy()
        velocity = otherwise.velocity.copy()
        for gene, part in self.slots:
            if found := gene.read(self.trials[row]):
                bits[part], velocity[part] = found
        return Move(bits, velocity)

    def model(self) -> Surrogate:
        """Trials that failed or were pruned count as the worst."""
        ended = np.flatnonzero([trial.state.is_finished() for trial in self.trials])
        rows = ended[best_and_latest(self._keys[ended], MAX_POINTS)]
        bits = np.array([self.read(row).bits for row in rows])
        is_smooth = any(slot.gene.dimension.count > 2 for slot in self.slots)
        return Surrogate(Candidates(bits, self._keys[rows]), Encoding(self._branches.points, is_smooth))

    @property
    def has_neglected_branch(self) -> bool:
        """Whether some choice has had too few trials."""
        return self._branches.most_neglected is not None

    def steer_into_neglected_branch(self, positions: np.ndarray) -> None:
        """Set those of the bits [N, n_bits] that lead to that choice."""
        neglected = self._branches.most_neglected
        assert neglected is not None
        path = self.read(neglected.row_that_got_there).bits
        for slot in neglected.switches_above:
            positions[:, slot.part] = path[slot.part]
        positions[:, neglected.slot.part] = neglected.slot.gene.encode(neglected.value)

    def _tried_values(self, params: list[dict[str, Any]]) -> dict[tuple[str, ...], set[tuple[str, ...]]]:
        """For each set of parameters that a trial asked for, the values that they have had."""
        tried = defaultdict(set)
        for row, own in enumerate(params):
            names = _names_in(own, self.slots)
            # One that failed or still runs may not have asked for all its parameters, and then rules nothing out.
            if names and (self.is_complete[row] or not self._branches.another_asked_for_more(row)):
                tried[names].add(_as_text(own, names))
        return tried


def _names_in(params: dict[str, Any], slots: list[Slot]) -> tuple[str, ...]:
    return tuple(slot.gene.name for slot in slots if slot.gene.name in params)


def _as_text(params: dict[str, Any], names: tuple[str, ...]) -> tuple[str, ...]:
    """A choice may be unhashable, or NaN."""
    return tuple(repr(params[name]) for name in names)


def _violations(trials: list[FrozenTrial]) -> np.ndarray:
    """As Optuna has it, a trial that states no constraints is infeasible if any other states some."""
    stated = [_constraints(trial) for trial in trials]
    if not any(stated):
        return np.zeros(len(trials))
    totals = [sum(max(value, 0) for value in own) if own else _WORST_VIOLATION for own in stated]
    return np.minimum(totals, _WORST_VIOLATION)


def _constraints(trial: FrozenTrial) -> list[float]:
    if hasattr(trial, "constraints"):  # since Optuna 5
        return list(trial.constraints.values())
    return list(trial.system_attrs.get(CONSTRAINTS) or ())
