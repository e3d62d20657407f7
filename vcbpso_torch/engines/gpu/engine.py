"""Launchers for the Triton kernels."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import torch
import triton
from torch import Tensor

from ...core.items import Items
from ...core.state import State, Told
from ...transfer import SIGMOID_SLOPES
from ..torch_engine import Engine
from . import formulas, jumps, rounds, stages
from .compiler import launch

INTERPRETED = formulas.INTERPRETED.value
SCORE, LEAD, MOVE, ADJUST = (stage.value for stage in (stages.SCORE, stages.LEAD, stages.MOVE, stages.ADJUST))
_ONE_PROGRAM_BITS = 2**17  # a larger swarm is spread over programs, which takes a launch for each stage
_ONE_THREAD_BITS = 2**11
_STEP = 32 if INTERPRETED else 4  # the interpreter pays for each operation, however wide
_SPAN = 2**12  # bits over which a program of such a move spreads the cost of its keys
_THREAD_WORK_PER_LAUNCH = 200_000  # bit updates in a row: about 50 ms, by calculation
_JUMP_TILE = {"ROUNDS": 16, "EARLIER": 32}
_READ_AS_THEY_ARE = (torch.float64, torch.float32, torch.int64, torch.int32)


class Tiling(NamedTuple):
    """How a swarm's shape is laid over threads. It never changes a result."""

    threads: int  # in a program that has one for each particle; 0 if the swarm is too large for that
    step: int  # the bits that such a thread takes at once
    rows: int  # else a tile has this many particles and bits
    bits: int
    spread: bool

    @classmethod
    def of(cls, particles: int, n_bits: int) -> "Tiling":
        spread = particles * n_bits > _ONE_PROGRAM_BITS
        fitting = [size for size in (32, 64, 128, 256, 512) if size >= particles][:3]
        threads = min(fitting, key=lambda size: round(size % particles / size, 1), default=0)
        rows, bits = (16, 32) if n_bits <= 32 else (4, 128) if n_bits <= _ONE_THREAD_BITS else (1, 1024)
        return cls(0 if spread or n_bits > _ONE_THREAD_BITS else threads, _STEP, rows, bits, spread)


class TritonEngine(Engine):
    """With a `tiling`, it lays every swarm out that way."""

    name = "triton"
    bytes_per_history_word = 16
    work_per_call = 1_000_000_000
    _tiling: Tiling | None = None

    def __init__(self, tiling: Tiling | None = None) -> None:
        self._tiling = tiling

    def variant(self, state: State) -> Hashable:
        return self._tiling_of(state), *_options(state).values(), state.is_limited

    def pinned_to(self, state: State) -> Engine:
        return TritonEngine(self._tiling_of(state))

    def rounds_per_call(self, state: State, items: Items, repair: bool) -> int:
        swarms, particles, n_bits = state.shape
        cost = n_bits * (1 + len(items.capacities) * (1 if repair else 0.1))
        in_a_row = _THREAD_WORK_PER_LAUNCH / (cost + particles) if self._tiling_of(state).threads else 256
        return max(1, int(min(in_a_row, self.work_per_call / (swarms * particles * cost))))

    def turn(self, state: State, told: Told | None, copies: int) -> Sequence[Tensor]:
        swarms, particles, n_bits = state.shape
        candidates = torch.empty((copies, swarms * particles, n_bits), dtype=torch.bool, device=state.device)
        if told is not None:
            told = Told(
                *(
                    each if each is None or each.dtype in _READ_AS_THEY_ARE else each.double()
                    for each in told.as_tensors()
                )
            )
        todo = ([SCORE, LEAD] if told else []) + ([MOVE, ADJUST] if copies else [])
        for stage in todo if self._tiling_of(state).spread else [sum(todo)]:
            self._launch_stages(state, stage, told=told, copies=candidates if copies else None)
        return candidates.unbind()

    def run_knapsack(self, state: State, items: Items, repair: bool, count: int) -> None:
        swarms, particles, n_bits = state.shape
        tiling = self._tiling_of(state)
        if not tiling.threads:
            for _ in range(count):
                for stage in (MOVE, ADJUST, SCORE, LEAD):
                    self._launch_stages(state, stage, items, repair)
            return
        programs = triton.cdiv(swarms, tiling.threads // particles)
        length = triton.cdiv(n_bits, tiling.step) * tiling.step
        columns = (
            state.scratch("bit columns", (programs, 4, length, tiling.threads), torch.uint8),
            state.scratch("velocity columns", (programs, length, tiling.threads), torch.float32),
        )
        tensors, sizes = _shared_arguments(state, items, repair, count)
        constants = _options(state) | {"REPAIRS": repair, "SEVERAL": len(items.capacities) > 1}
        constants |= {
            "ROWS": tiling.threads,
            "BITS": tiling.step,
            "GATHER": 1 if tiling.step <= 4 else tiling.step,
            "num_warps": tiling.threads // 32,
        }
        launch(rounds.rounds, programs, (*tensors, *columns), (*sizes, state.round + count), constants)
        state.round += count

    def jumps(self, history: Tensor, rounds: range, dist: Tensor, dist_eff: Tensor, effective: bool) -> None:
        programs = history.shape[0] * history.shape[2] * triton.cdiv(len(rounds), _JUMP_TILE["ROUNDS"])
        sizes = *history.shape[1:], rounds.start, rounds.stop
        launch(jumps.jumps, programs, (history, dist, dist_eff), sizes, {"EFFECTIVE": effective, **_JUMP_TILE})

    def _tiling_of(self, state: State) -> Tiling:
        return self._tiling or Tiling.of(*state.shape[1:])

    def _launch_stages(
        self,
        state: State,
        todo: int,
        items: Items | None = None,
        repair: bool = False,
        told: Told | None = None,
        copies: Tensor | None = None,
    ) -> None:
        (swarms, particles, n_bits), tiling = state.shape, self._tiling_of(state)
        row_span = particles if todo & LEAD else tiling.rows
        bit_span = max(tiling.bits, _SPAN // tiling.rows) if todo == MOVE else n_bits
        programs = swarms * triton.cdiv(particles, row_span) * triton.cdiv(n_bits, bit_span)
        tensors, sizes = _shared_arguments(state, items, repair, 2)
        zeros = state.scratch("zeros", (swarms, particles), torch.float64)
        values, violations = (zeros if each is None else each for each in told or (None, None))
        tensors += values, violations, state.oversized, tensors[2] if copies is None else copies.view(torch.uint8)
        sizes += todo, row_span, bit_span, int(state.sign), *state.ones, 0 if copies is None else copies.shape[0]
        constants = _options(state) | {"REPAIRS": repair, "KNAPSACK": items is not None, "LIMITS": state.is_limited}
        launch(stages.stages, programs, tensors, sizes, constants | {"ROWS": tiling.rows, "BITS": tiling.bits})
        state.round += bool(todo & LEAD)


def _options(state: State) -> dict[str, Hashable]:
    name = state.transfer if isinstance(state.transfer, str) else "S table" if state.transfer.s_shaped else "V table"
    return {
        "TRANSFER": name,
        "SLOPE": SIGMOID_SLOPES.get(name, 0.0),
        "NEIGHBOURS": state.neighbours.shape[1],
        "MUTATES": state.any_mutation,
        "KICKS": state.any_kick,
        "HISTORY": state.trace.history.shape[1] > 0,
    }


def _shared_arguments(
    state: State, items: Items | None, repair: bool, rounds: int
) -> tuple[tuple[Tensor, ...], tuple[int, ...]]:
    """The tensors and the sizes with which both kernels' lists begin."""
    swarms, particles, n_bits = state.shape
    outcomes = state.scratch("outcomes", (swarms, particles, 2), torch.int64)
    numbers, constraints = (outcomes,) * 4, 0  # stand-ins, which are not read
    if items is not None:
        constraints = len(items.capacities)
        slack = state.scratch("slack", (swarms, particles, constraints if repair else 1), items.rows.dtype)
        numbers = items.padded_rows, items.capacities, items.scales, slack
    table = state.table or (outcomes, outcomes)
    inertia, inertia_start = state.inertia(rounds)
    own = (each.view(torch.uint8) if each.dtype == torch.bool else each for each in state.tensors)
    lengths = state.trace.best.shape[1], state.trace.history.shape[1]
    sizes = len(state.configs), state.runs, particles, n_bits, state.kick_stride, *lengths, constraints
    return (*own, *state.trace, outcomes, inertia, state.neighbours, *table, *numbers), (
        *sizes,
        inertia_start,
        state.round,
    )
