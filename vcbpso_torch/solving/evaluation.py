"""Getting candidates their values within the budget: from the cache, from the journal, or by scoring them."""

import math
import time
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..engines.state import Evaluations
from .cache import Cache, Outcome
from .candidates import Candidates, ranking
from .incumbent import Incumbent, Mark
from .journal import Journal, Record
from .options import Adapter, Finished
from .plan import Plan

_IDLE_ROUNDS_TO_WANDER = 3
_IDLE_ROUNDS_TO_STOP = 100
_NOT_REACHED = Outcome(math.nan, 0.0)  # NaN never wins


class _Evaluated(NamedTuple):
    bits: np.ndarray  # bool [N, n_bits], as they were scored
    values: np.ndarray
    violations: np.ndarray


class Evaluator:
    """The stages of a search hand it their candidates. It is also an evaluator for a `TurnSearch`.

    Whatever finished before an exception is still counted, stored and offered to the tally.
    """

    def __init__(
        self,
        plan: Plan,
        incumbent: Incumbent,
        adapter: Adapter,
        cache: Cache | None,
        journal: Journal | None,
        deadline: float,
    ) -> None:
        self.problem = plan.problem
        self.cache = cache
        self._budget = plan.budget
        self._device = plan.device
        self._sign = plan.sign
        self._scoring = plan.scoring
        self._incumbent = incumbent
        self._journal = journal
        self._deadline = deadline
        self._runner = adapter.runner or self._score
        self._has_own_runner = adapter.runner is None
        self._listener = adapter.listener
        self._current_width = adapter.width
        self._width = 1
        self._width_found_at = -1  # the evaluations at that time
        self._random = np.random.default_rng(plan.spec.seed)
        self._idle_rounds = 0  # in a row, in which every candidate was in the cache
        # An `evaluate` of the user's, or a runner, shows this only by giving a violation.
        self.is_constrained = plan.problem.violation is not None

    @property
    def is_plain(self) -> bool:
        """Whether evaluations need only be counted."""
        return self.cache is None and self._journal is None and self._has_own_runner

    @property
    def repairs(self) -> bool:
        return self._scoring.repair is not None

    @property
    def remaining(self) -> int:
        return max(self._budget - self._incumbent.count, 0)

    def width(self) -> int:
        """How many evaluations can run at once. Moves depend on it, so a replay gets the answers that were stored."""
        count = self._incumbent.count
        if count != self._width_found_at:
            self._width = self._find_width(count)
            self._width_found_at = count
        return self._width

    def _find_width(self, count: int) -> int:
        if self._journal is None:
            return self._current_width()
        if self._journal.is_replaying:
            return self._journal.width_after(count) or 1
        width = self._current_width()
        self._journal.note_width(count, width)
        return width

    def stop_reason(self) -> str | None:
        if self.cache and self.cache.is_complete:
            return "exhausted"
        if not self.remaining:
            return "budget"
        if self._idle_rounds >= _IDLE_ROUNDS_TO_STOP:
            return "stalled"
        return None

    def __call__(self, copies: Sequence[Tensor]) -> tuple[Evaluations, Tensor | None]:
        candidates = copies[0]
        count = candidates.shape[0]
        is_one_call = self.problem.batched and not self.repairs and count <= self.remaining
        if is_one_call and self.is_plain and candidates.is_cpu:
            # No record is made of each candidate. The swarm's own best will show what came of them.
            self._incumbent.spend(count)
            told = self._scoring.score(copies)
            if not self.is_constrained and told.violations is not None:
                self.is_constrained = bool((told.violations > 0).any())
            return told, None

        bits, values, violations = self._evaluate(candidates.cpu().numpy(), is_repaired=False)
        if candidates.is_cpu:
            return Evaluations(values, violations), torch.from_numpy(bits)
        return Evaluations(self._on_device(values), self._on_device(violations)), torch.from_numpy(bits)

    def ranked(self, bits: np.ndarray, is_repaired: bool = False) -> Candidates:
        """Evaluate bool [N, n_bits]. The candidates come back as they were scored, which repair may have changed."""
        bits, values, violations = self._evaluate(bits, is_repaired)
        return Candidates(bits, ranking(values, violations, self._sign))

    def repaired(self, bits: np.ndarray) -> np.ndarray:
        if not self.repairs:
            return bits
        return self._scoring.repaired(self._on_device(bits.copy())).cpu().numpy()

    def take_leftovers(self) -> None:
        """Stored evaluations that the search passed by, as it may after a change of release, still count."""
        if self._journal is None:
            return
        for record in self._journal.leftovers():
            if self.cache:
                self.cache.known[self.cache.key(record.bits)] = Outcome(record.value, record.violation)
            self._take(record)

    def _evaluate(self, bits: np.ndarray, is_repaired: bool) -> _Evaluated:
        cache = self.cache
        if cache and self._idle_rounds >= _IDLE_ROUNDS_TO_WANDER:
            bits = np.stack([self._wander(row, cache) for row in bits.copy()])
            is_repaired = False
        if not is_repaired:
            bits = self.repaired(bits)

        # Without a cache, each row is a key of its own, and nothing is known beyond this call.
        keys: Sequence[Hashable] = [cache.key(row) for row in bits] if cache else range(len(bits))
        known = cache.known if cache else {}
        row_of_new_key = {key: row for row, key in enumerate(keys) if key not in known}
        new_rows = list(row_of_new_key.values())
        self._idle_rounds = 0 if new_rows else self._idle_rounds + 1

        records: dict[int, Record] = {}
        try:
            for finished in self._obtain(bits, new_rows[: self.remaining]):
                records.update(zip(finished.rows, finished.records, strict=True))
        finally:
            # In the order proposed, whatever the order in which they finished, so that a seeded search repeats.
            for row in sorted(records):
                record = records[row]
                known[keys[row]] = Outcome(record.value, record.violation)
                self._take(record)

        outcomes = [known.get(key, _NOT_REACHED) for key in keys]
        values = np.array([outcome.value for outcome in outcomes])
        violations = np.array([outcome.violation for outcome in outcomes])
        return _Evaluated(bits, values, violations)

    def _take(self, record: Record) -> None:
        self._incumbent.spend(1)
        self.is_constrained |= record.violation > 0
        self._incumbent.offer(record.bits, [Mark(self._incumbent.count, self._sign * record.value, record.violation)])
        if self._listener is not None:
            self._listener(record)

    def _obtain(self, bits: np.ndarray, rows: list[int]) -> Iterator[Finished]:
        """These rows of the bits: those that the journal holds, and then the others as they are run."""
        if self._journal is not None:
            stored = {row: self._journal.replay(bits[row]) for row in rows}
            replayed = {row: record for row, record in stored.items() if record is not None}
            yield Finished(list(replayed), list(replayed.values()))
            rows = [row for row in rows if row not in replayed]
            if rows:  # the replay has ended, so nothing else in the journal will be asked for
                self.take_leftovers()
                rows = [row for row in rows if not (self.cache and self.cache.has(bits[row]))]
                rows = rows[: max(self.remaining - len(replayed), 0)]
        if not rows:
            return
        for finished in self._runner(bits[rows]):
            yield Finished([rows[place] for place in finished.rows], finished.records)
            if self._journal is not None:
                self._journal.write(finished.records)

    def _score(self, bits: np.ndarray) -> Iterator[Finished]:
        """The usual runner. Candidates that are scored one at a time can be cut short by the time limit."""
        all_rows = list(range(len(bits)))
        calls = [all_rows] if self.problem.batched else [[row] for row in all_rows]
        for rows in calls:
            candidates = bits[rows]
            values, violations = self._scoring.outcomes(self._on_device(candidates))
            yield Finished(rows, list(map(Record, candidates, values.tolist(), violations.tolist())))
            if time.monotonic() >= self._deadline:
                return

    def _on_device(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._device)

    def _wander(self, bits: np.ndarray, cache: Cache) -> np.ndarray:
        """A random walk to a candidate not yet seen, within the limits on ones, for a swarm that finds none."""
        # What repair will make of a candidate is not known here, so just go further each time.
        steps = self._idle_rounds if self.repairs else 4 * self._idle_rounds**2
        for _ in range(steps):
            if not self.repairs and not cache.has(bits):
                break
            place = self._random.integers(len(bits))
            of_other_value = np.flatnonzero(bits != bits[place])
            bits[place] ^= True
            if not self.problem.min_ones <= bits.sum() <= self.problem.max_ones:
                # Make it a swap, or else take it back.
                counterpart = self._random.choice(of_other_value) if len(of_other_value) else place
                bits[counterpart] ^= True
        return bits
