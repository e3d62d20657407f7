"""The Triton engine's side on the host."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..pool import Member, Pool
from ..pooling import PoolingEngine, Variant
from ..state import Evaluations
from . import formulas, phases
from .descriptors import Entry, number_type
from .launches import ADJUST, LEAD, MOVE, SCORE, Launches, launch_jumps
from .tiling import Layout, Tiling

INTERPRETED = formulas.INTERPRETED.value
_INTERPRETED_STEP = 32  # the interpreter pays for each operation, however wide
_THREAD_WORK_PER_LAUNCH = 200_000  # bit updates in a row: about 50 ms, by calculation
_PHASED_ROUNDS_PER_CALL = 256
_TYPE_CODES = {
    torch.float64: phases.FLOAT64.value,
    torch.float32: phases.FLOAT32.value,
    torch.int64: phases.INT64.value,
    torch.int32: phases.INT32.value,
}


class TritonEngine(PoolingEngine):
    """With a `tiling`, it lays every swarm out that way."""

    name = "triton"
    bytes_per_history_word = 16
    work_per_call = 20_000_000_000  # a quarter of a second on an A100, by calculation
    comparisons_per_call = 100_000_000_000  # of two words of the history, which is several times less work
    _tiling: Tiling | None = None

    def __init__(self, tiling: Tiling | None = None) -> None:
        self._tiling = tiling

    def variants(self, members: Sequence[Member]) -> set[Variant]:
        numbers = number_type(members)
        return {Variant(self._tiling_of(member), numbers, member.configs[0].rule) for member in members}

    def pinned_to(self, tiling: Tiling) -> "TritonEngine":
        return TritonEngine(tiling)

    def pool_rounds_per_call(self, pool: Pool) -> int:
        most = float(pool.rounds)
        work = 0.0
        for member in pool.members:
            particle_work = member.n_bits * (1 + member.constraints * (1 if member.repairs else 0.1))
            work += member.swarms * member.particles * particle_work
            if self._tiling_of(member).layout is Layout.BY_PARTICLE:
                most = min(most, _THREAD_WORK_PER_LAUNCH / (particle_work + member.particles))
            else:
                most = min(most, _PHASED_ROUNDS_PER_CALL)
        return max(1, int(min(most, self.work_per_call / work)))

    def run_pool(self, pool: Pool, count: int) -> None:
        launches = self._launches(pool)
        schedule = _schedule(pool, count)
        for constants, entries in launches.entries.items():
            span = range(pool.round, min(pool.round + count, max(entry.rounds for entry in entries)))
            if not span:
                continue
            if constants.tiling.layout is Layout.BY_PARTICLE:
                launches.of_rounds(constants)(first_round=span.start, stop_round=span.stop, **schedule)
                continue
            in_turn = [launches.of_phases(constants, phase) for phase in (MOVE, ADJUST, SCORE, LEAD)]
            for round_ in span:
                for launch in in_turn:
                    launch(round_=round_, **schedule)
        pool.round += count

    def turn_pool(self, pool: Pool, evaluations: Evaluations | None, copies: int) -> Sequence[Tensor]:
        launches = self._launches(pool)
        arguments = _schedule(pool, 2) | {"n_copies": copies}
        todo = 0
        if evaluations is not None:
            todo |= SCORE | LEAD
            evaluations = evaluations.as_tensors()
            arguments["values"], arguments["value_type"] = _as_words(evaluations.values)
            if evaluations.violations is None:
                arguments["violation_type"] = phases.ABSENT.value
            else:
                arguments["violations"], arguments["violation_type"] = _as_words(evaluations.violations)
        shape = pool.extent.particles, pool.members[0].n_bits
        candidates = [torch.empty(shape, dtype=torch.bool, device=pool.device) for _ in range(copies)]
        if candidates:
            todo |= MOVE | ADJUST
            arguments["first_copy"] = candidates[0]
            arguments["second_copy"] = candidates[-1]

        next_round = pool.round if evaluations is None else pool.round + 1
        for constants in launches.entries:
            if constants.tiling.layout is Layout.BY_SWARM:
                launches.of_phases(constants, todo)(round_=pool.round, **arguments)
                continue
            for phase, round_ in ((SCORE, pool.round), (LEAD, pool.round), (MOVE, next_round), (ADJUST, next_round)):
                if todo & phase:
                    launches.of_phases(constants, phase)(round_=round_, **arguments)
        pool.round = next_round
        return candidates

    def pool_jumps(self, pool: Pool, rounds: range, dist: Tensor, dist_eff: Tensor, effective: bool) -> None:
        entries = [entry for entries in self._launches(pool).entries.values() for entry in entries]
        launch_jumps(entries, pool.trace.history, rounds, dist, dist_eff, effective)

    def jumps(self, history: Tensor, rounds: range, dist: Tensor, dist_eff: Tensor, effective: bool) -> None:
        swarms, length, particles, words = history.shape
        entry = Entry(swarms=swarms, particles=particles, n_bits=64 * words, history_rounds=length)
        launch_jumps([entry], history, rounds, dist, dist_eff, effective)

    def _launches(self, pool: Pool) -> Launches:
        if "launches" not in pool.views:
            pool.views["launches"] = Launches(pool, self._tiling_of)
        return pool.views["launches"]

    def _tiling_of(self, member: Member) -> Tiling:
        is_knapsack = member.items is not None
        tiling = self._tiling or Tiling.of(member.particles, member.n_bits, is_knapsack, member.repaired_constraints)
        if formulas.INTERPRETED.value and tiling.layout is Layout.BY_PARTICLE:
            return tiling._replace(bits=_INTERPRETED_STEP)
        return tiling


def _schedule(pool: Pool, rounds: int) -> dict[str, Any]:
    """A kernel's arguments for the coefficients of the next rounds."""
    table, start = pool.coefficients(rounds)
    return {"coefficients": table, "coefficients_start": start, "schedules": table.shape[1]}


def _as_words(numbers: Tensor) -> tuple[Tensor, int]:
    """The numbers' memory as int32, and the code of their type. That way one kernel reads them all."""
    if numbers.dtype not in _TYPE_CODES:
        numbers = numbers.double()
    if numbers.stride(0) != 1:  # a single number is contiguous with any stride, but has no other view
        numbers = numbers.as_strided((1,), (1,))
    return numbers.view(torch.int32), _TYPE_CODES[numbers.dtype]
