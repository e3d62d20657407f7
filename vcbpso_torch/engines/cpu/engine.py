"""Launchers for the Numba kernels."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ...core.items import Items
from ...tensors.state import Compiled, State, Told, Trace
from ..torch_engine import Engine
from . import jumps, kernels
from .formulas import rule_of
from .kernels import ASK, TELL
from .knapsack_steps import FEW_ITEMS, TABULATED_ITEMS
from .lanes import WIDTH
from .move import DRAW_BYTES
from .plan import PLACES, PlanMemory
from .threads import for_slices, open_mp

_CACHE_LINE = 64
_TEAM_SIZE = 8
_BITS_PER_OPEN_MP_THREAD = 20_000
_COPY, _N_COPIES = PLACES["copy"], PLACES["n_copies"]


class NumbaEngine(Engine):
    name = "numba"
    cpu_chunk_bits = 4_000_000
    bytes_per_bit = 32
    bytes_per_history_word = 16
    work_per_call = 200_000_000
    fuses_objectives = True

    def turn(self, state: State, told: Told | None, copies: int) -> Sequence[Tensor]:
        plan, (swarms, particles, n_bits) = _plan(state, 2), state.shape
        if told is not None:
            plan.values[:] = told.values
            if told.violations is not None or plan.has_violations:
                plan.violations[:], plan.has_violations = 0 if told.violations is None else told.violations, True
        candidates = [torch.from_numpy(np.empty((swarms * particles, n_bits), dtype=bool)) for _ in range(copies)]
        plan.fields[_N_COPIES] = copies
        for place, candidate in enumerate(candidates, _COPY):
            plan.fields[place] = candidate.data_ptr()
        todo, round_ = TELL * (told is not None) | ASK * (copies > 0), state.round
        threads = min(plan.slots, plan.teams, swarms * particles * n_bits // _BITS_PER_OPEN_MP_THREAD)
        if threads <= 1:
            plan.advance(plan.address, 0, 0, plan.teams, round_, todo)
        elif (pool := open_mp()) is not None:
            plan.set(round=round_, todo=todo, thread_number=pool.thread_number, thread_count=pool.thread_count)
            pool.run(kernels.share_kernel().address, plan.address, min(threads, torch.get_num_threads()), 0)
        else:
            plan.for_teams(lambda *part: plan.advance(plan.address, *part, round_, todo), 1)
        state.round += told is not None
        return candidates

    def run_knapsack(self, state: State, items: Items, repair: bool, count: int) -> None:
        rows, constraints = items.padded_rows, len(items.capacities)
        plan = _plan(state, count, constraints)
        plan.set(rows=rows, row_length=rows.shape[1], capacities=items.capacities, scales=items.scales)
        plan.set(constraints=constraints, n_copies=0)
        scoring = "repair_and_score" if repair else "score_few" if state.shape[2] <= FEW_ITEMS else "score"
        variant = scoring, rows.numpy().dtype.name, constraints == 1
        if not repair and state.shape[2] <= TABULATED_ITEMS:
            plan.set(outcomes=items.all_outcomes)
            variant = "look_up", "int32", True  # it reads no rows, so one kernel serves all
        play = kernels.knapsack_kernel(*variant).call
        plan.for_teams(lambda *part: play(plan.address, *part, state.round, state.round + count), count)
        state.round += count

    def run_compiled(self, state: State, compiled: Compiled, count: int) -> None:
        from .objective import objective_kernel

        plan, play = _plan(state, count), objective_kernel(compiled.objective, compiled.violation)
        copies = state.scratch("copies", (1 + (compiled.violation is not None), *state.shape), torch.bool)
        plan.set(copy=copies[0], second_copy=copies[-1], n_copies=len(copies))
        play(plan.address, 0, 0, 0, 0, 0, compiled.arguments)  # compiles, in this thread
        span = state.round, state.round + count
        # What a function costs is not known, so it is taken to be worth sharing out.
        plan.for_teams(lambda *part: play(plan.address, *part, *span, compiled.arguments), 100 * count)
        state.round += count

    def jumps(self, history: Tensor, rounds: range, dist: Tensor, dist_eff: Tensor, effective: bool) -> None:
        swarms, length, particles, words = history.shape
        walk, slots = kernels.jumps_kernel(*jumps.variant(words)).call, torch.get_num_threads()
        scratch = _aligned(slots, jumps.scratch_bytes(rounds.stop, words) * effective)
        addresses = history.data_ptr(), dist.data_ptr(), dist_eff.data_ptr() * effective
        sizes = length, particles, words, rounds.start, rounds.stop, jumps.change_capacity(words)

        def task(slot: int, start: int, stop: int) -> None:
            walk(*addresses, *sizes, scratch[slot].ctypes.data, start, stop)

        for_slices(task, swarms * particles, len(rounds) * rounds.stop * words // 16, slots)


class _Plan(PlanMemory):
    """A state's plan, for as many threads as torch had when it was made."""

    def __init__(self, state: State, constraints: int) -> None:
        super().__init__()
        (swarms, particles, n_bits), configs, self.slots = state.shape, len(state.configs), torch.get_num_threads()
        # Teams are large to share their draws, but enough to keep every thread busy.
        per_run = min(configs, max(-(-configs // _TEAM_SIZE), -(-4 * self.slots // state.runs)))
        team_size = -(-configs // per_run)
        self.teams, self._team_bits = state.runs * -(-configs // team_size), team_size * particles * n_bits
        self.window, self.has_violations = range(0), False
        outcomes = np.zeros((2, swarms * particles + WIDTH))
        self.values, self.violations = outcomes[:, :-WIDTH]
        advance = kernels.advance_kernel()
        self.advance = advance.call

        n_neighbours = state.neighbours.shape[1]
        guides = team_size * (n_bits * (particles if n_neighbours else 1) + 2 * WIDTH)
        scratch = _aligned(self.slots, DRAW_BYTES + guides + 16 * (constraints + WIDTH))
        self.set(**state.tensors._asdict(), **rule_of(state.transfer))
        self.follow(state.trace)
        self.set(configs=configs, runs=state.runs, particles=particles, n_bits=n_bits, sign=int(state.sign))
        self.set(team_size=team_size, teams=self.teams, scratch=scratch, scratch_size=scratch.shape[1])
        self.set(values=self.values, violations=self.violations, advance=advance.address)
        self.set(neighbours=state.neighbours, n_neighbours=n_neighbours)
        if state.any_kick:
            self.set(kick=kernels.kick_kernel().address, scan_stride=state.kick_stride)
        if state.is_limited:
            self.set(limit_ones=kernels.limit_kernel().address, min_ones=state.ones[0], max_ones=state.ones[1])

    def follow(self, trace: Trace) -> None:
        self.trace = trace
        self.set(curve=trace.best, history=trace.history)
        self.set(curve_rounds=trace.best.shape[1], history_rounds=trace.history.shape[1])

    def for_teams(self, task: Callable[[int, int, int], object], rounds: int) -> None:
        for_slices(task, self.teams, self._team_bits * rounds, self.slots)


def _plan(state: State, rounds: int, constraints: int = 0) -> _Plan:
    """With w for the next rounds."""
    plan = state.views.get("plan")
    if plan is None:
        plan = state.views["plan"] = _Plan(state, constraints)
    elif plan.trace is not state.trace:
        plan.follow(state.trace)
    if state.round < plan.window.start or state.round + rounds > plan.window.stop:
        inertia, start = state.inertia(rounds)
        plan.set(inertia=inertia, inertia_start=start)
        plan.window = range(start, start + len(inertia))
    return plan


def _aligned(rows: int, size: int) -> np.ndarray:
    """Zero bytes whose rows start on a cache line, so that threads share none."""
    size += -size % _CACHE_LINE + _CACHE_LINE
    memory = np.zeros(rows * size + _CACHE_LINE, dtype=np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + rows * size].reshape(rows, size)
