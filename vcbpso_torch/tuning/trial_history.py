"""What an Optuna study's earlier trials say: their bests, their branches, and a model of them."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..solving.evaluation import ranking
from ..solving.surrogate import MAX_POINTS, Observations, Surrogate, best_and_latest
from .genes import Gene

CONSTRAINTS = "constraints"  # where Optuna's own samplers keep what constraints_func gave
_BRANCH_TRIALS_PER_PARAMETER = 4


class History:
    """The earlier trials, over the parameters that are sampled now."""

    def __init__(self, genes: list[Gene], trials: list[FrozenTrial], direction: StudyDirection) -> None:
        ends = np.cumsum([gene.n_bits for gene in genes]).tolist()
        self.parts = [(gene, slice(end - gene.n_bits, end)) for gene, end in zip(genes, ends, strict=True)]
        self.n_bits, self.trials = ends[-1], trials
        self.is_complete = np.array([trial.state == TrialState.COMPLETE for trial in trials], dtype=bool)
        values = np.array(
            [trial.values[0] if done else np.nan for trial, done in zip(trials, self.is_complete, strict=True)]
        )
        stated = [_violation(trial) for trial in trials]
        unstated = 1e300 if any(each is not None for each in stated) else 0.0  # as Optuna has it, those are infeasible
        violations = np.array([unstated if each is None else min(each, 1e300) for each in stated])
        self._keys = ranking(values, violations, 1 if direction == StudyDirection.MAXIMIZE else -1)
        params = [dict(trial.params) for trial in trials]
        self._has = np.array([[gene.name in own for gene in genes] for own in params], dtype=bool).reshape(
            -1, len(genes)
        )
        self._params, self._tried = params, defaultdict(set)
        for own, has, trial in zip(params, self._has, trials, strict=True):
            # One that failed or still runs may not have asked for all its parameters, so it rules out fewer points.
            if has.any() and (
                trial.state == TrialState.COMPLETE or not (self._has[:, has].all(1) & self._has[:, ~has].any(1)).any()
            ):
                names = tuple(gene.name for gene in genes if gene.name in own)
                self._tried[names].add(tuple(repr(own[name]) for name in names))

    def decode(self, bits: np.ndarray) -> dict[str, Any]:
        return {gene.name: gene.decode(bits[part].tolist()) for gene, part in self.parts}

    def is_new(self, bits: np.ndarray) -> bool:
        params = self.decode(bits)
        return not any(tuple(repr(params[name]) for name in names) in values for names, values in self._tried.items())

    def best_of(self, rows: np.ndarray) -> int:
        """The latest of equals."""
        return int(rows[::-1][self._keys[rows[::-1]].argmax()])

    def read(self, row: int, bits: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A trial's bits and velocities. Where it lacks a parameter, the given ones stay."""
        bits, velocity = bits.copy(), velocity.copy()
        for gene, part in self.parts:
            if found := gene.read(self.trials[row]):
                bits[part], velocity[part] = found
        return bits, velocity

    def points(self, bits: np.ndarray) -> np.ndarray:
        """A parameter that a point's branch does not use lies in the middle, whatever its bits."""
        columns = [gene.dimension.points(bits[:, part]) for gene, part in self.parts]
        for switch_, value, unused in self._branches:
            chosen = (columns[switch_] == value).all(axis=1)
            for place in unused:
                columns[place] = np.where(chosen[:, None], 0.5 / columns[place].shape[1], columns[place])
        return np.hstack(columns)

    def model(self) -> Surrogate:
        """Trials that failed or were pruned count as the worst."""
        ended = [row for row, trial in enumerate(self.trials) if trial.state.is_finished()]
        blank = np.zeros(self.n_bits, dtype=bool), np.zeros(self.n_bits)
        rows = np.array(ended)[best_and_latest(self._keys[ended], MAX_POINTS)]
        points = self.points(np.array([self.read(row, *blank)[0] for row in rows]))
        return Surrogate(
            Observations(points, self._keys[rows]), any(gene.dimension.count > 2 for gene, _ in self.parts)
        )

    def neglected_branch(self) -> list[tuple[slice, list[bool]]]:
        """In a conditional space, the bits of a choice that has had too few trials for the parameters behind it."""
        is_conditional = not self._has[self.is_complete].all()
        neediest: tuple[float, list] = 1.0, []
        for place, (gene, part) in enumerate(self.parts):
            if gene.choices is None:
                continue
            groups = self._groups(place)
            for value in gene.choices:
                rows = groups.get(repr(value), [])
                own = int((self._has[rows].any(0) & ~self._has[self.is_complete].all(0)).sum()) if is_conditional else 0
                wanted = max(1, _BRANCH_TRIALS_PER_PARAMETER * own * (place in self._switches))
                if len(rows) / wanted < neediest[0] and groups:
                    path = self.read(
                        next(iter(groups.values()))[0], np.zeros(self.n_bits, dtype=bool), np.zeros(self.n_bits)
                    )[0]
                    above = [
                        (self.parts[k][1], path[self.parts[k][1]].tolist())
                        for k in self._switches
                        if k != place and not self._has[:, place].all()
                    ]
                    neediest = len(rows) / wanted, [*above, (part, gene.encode(value))]
        return neediest[1]

    def _groups(self, place: int) -> dict[str, list[int]]:
        """The trials by their value of one parameter."""
        groups, name = defaultdict(list), self.parts[place][0].name
        for row in np.flatnonzero(self._has[:, place]).tolist():
            groups[repr(self._params[row][name])].append(row)
        return groups

    @cached_property
    def _switches(self) -> set[int]:
        return {place for place, _, _ in self._branches}

    @cached_property
    def _branches(self) -> list[tuple[int, np.ndarray, list[int]]]:
        """For each choice that decides what else is asked: its parameter, its point, and the parameters never asked."""
        found = []
        for place, (gene, _) in enumerate(self.parts if not self._has[self.is_complete].all() else []):
            groups = self._groups(place) if gene.choices is not None else {}
            used = {
                key: self._has[done]
                for key, rows in groups.items()
                if (done := [row for row in rows if self.is_complete[row]])
            }
            decided = np.all([each.all(0) | ~each.any(0) for each in used.values()], axis=0)
            for value in (value for value in gene.choices or () if len(used) > 1 and repr(value) in used):
                unused = decided & ~used[repr(value)].any(0) & np.any([each.any(0) for each in used.values()], axis=0)
                if unused.any():
                    found.append(
                        (
                            place,
                            gene.dimension.points(np.array([gene.encode(value)]))[0],
                            np.flatnonzero(unused).tolist(),
                        )
                    )
        return found


def _violation(trial: FrozenTrial) -> float | None:
    """None if it states no constraints."""
    stated = trial.constraints.values() if hasattr(trial, "constraints") else trial.system_attrs.get(CONSTRAINTS)
    return sum(max(each, 0) for each in stated) if stated else None
