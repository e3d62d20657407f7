"""The launches that run a pool: which programs take which member, and the arguments that all rounds share."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..._support.devices import large_zeros
from ..coefficients import rule_program
from ..pool import Member, Pool
from . import jumps, phases, rounds
from .compiler import Launch, Program
from .descriptors import DescriptorTable, Entry, as_table
from .tiling import PIECE_BITS, PROGRAM_THREADS, Layout, Tiling
from .update_rule import constant_for

SCORE, LEAD, MOVE, ADJUST = (phase.value for phase in (phases.SCORE, phases.LEAD, phases.MOVE, phases.ADJUST))
# A multiprocessor has 2^16 registers. These are the most with which it holds four small programs, or three.
_REGISTERS = 128
_REGISTERS_OF_PHASES = 168


class KernelConstants(NamedTuple):
    """The compile-time constants of a member's kernel."""

    tiling: Tiling
    rule: str

    @property
    def by_name(self) -> dict[str, Any]:
        return {"RULE": self.rule, "ROWS": self.tiling.rows, "BITS": self.tiling.bits}


class Launches:
    """Members with the same constants share their launches. Each launch is made when it is first asked for."""

    def __init__(self, pool: Pool, tiling_of: Callable[[Member], Tiling]) -> None:
        descriptors = DescriptorTable(pool)
        self.entries: dict[KernelConstants, list[Entry]] = defaultdict(list)
        # Programs start in order, so those that take longest go first.
        largest_first = sorted(range(len(pool.members)), key=lambda place: -pool.members[place].n_bits)
        for place in largest_first:
            member = pool.members[place]
            program = rule_program(member.configs[0])
            constants = KernelConstants(tiling_of(member), constant_for(None if program is None else program.update))
            self.entries[constants].append(descriptors.entries[place])

        self._device = pool.device
        self._shared: dict[str, Any] = {
            **{name: _as_bytes(tensor) for name, tensor in pool.tensors._asdict().items()},
            **descriptors.tables,
            "curve": pool.trace.best,
            "history": pool.trace.history,
            "outcomes": torch.empty(2 * pool.extent.particles, dtype=torch.int64, device=pool.device),
            "draws_start": int(pool.draws_start),
        }
        min_ones, max_ones = pool.ones
        self._for_phases: dict[str, Any] = {
            "oversized": pool.oversized,
            "sign": int(pool.sign),
            "min_ones": min_ones,
            "max_ones": max_ones,
            "values": descriptors.tables["octaves"],  # stand-ins of the right types
            "violations": descriptors.tables["octaves"],
            "first_copy": pool.tensors.position,
            "second_copy": pool.tensors.position,
            "value_type": phases.ABSENT.value,
            "violation_type": phases.ABSENT.value,
            "n_copies": 0,
            "KNAPSACK": pool.members[0].items is not None,
        }
        self._made: dict[tuple[KernelConstants, int | None], Launch] = {}

    def of_rounds(self, constants: KernelConstants) -> Launch:
        if (constants, None) not in self._made:
            self._made[constants, None] = self._rounds_launch(constants)
        return self._made[constants, None]

    def of_phases(self, constants: KernelConstants, todo: int) -> Launch:
        if (constants, todo) not in self._made:
            self._made[constants, todo] = self._stages_launch(constants, todo)
        return self._made[constants, todo]

    def _rounds_launch(self, constants: KernelConstants) -> Launch:
        tiling = constants.tiling
        assert tiling.layout is Layout.BY_PARTICLE
        shares = []
        column_size = 0
        widest = rounds.WIDENING.value * tiling.bits
        for entry in self.entries[constants]:
            programs = _pieces(entry.swarms, tiling.rows // entry.particles)
            shares.append(_Share(entry._replace(first_column=column_size), programs))
            column_size += programs * tiling.rows * _pieces(entry.n_bits, widest) * widest
        columns = {
            "bit_columns": large_zeros((rounds.BIT_COLUMNS.value * column_size,), "uint8", self._device),
            "velocity_columns": large_zeros((column_size,), "float32", self._device),
        }
        arguments = self._shared | columns | constants.by_name
        return _launch(rounds.rounds, Program(tiling.rows, _REGISTERS), shares, self._device, arguments)

    def _stages_launch(self, constants: KernelConstants, todo: int) -> Launch:
        tiling = constants.tiling
        shares = []
        for entry in self.entries[constants]:
            row_span = entry.particles if todo & LEAD else tiling.rows
            bit_span = PIECE_BITS // tiling.rows if todo == MOVE else entry.n_bits
            programs = entry.swarms * _pieces(entry.particles, row_span) * _pieces(entry.n_bits, bit_span)
            shares.append(_Share(entry._replace(row_span=row_span, bit_span=bit_span), programs))
        own = {"todo": todo, "BY_CONSTRAINT": tiling.repairs_by_constraint}
        arguments = self._shared | self._for_phases | own | constants.by_name
        return _launch(phases.phases, Program(PROGRAM_THREADS, _REGISTERS_OF_PHASES), shares, self._device, arguments)


def launch_jumps(
    entries: Iterable[Entry], history: Tensor, span: range, dist: Tensor, dist_eff: Tensor, effective: bool
) -> None:
    """Fill in these rounds, for the members that have them."""
    shares = []
    for entry in entries:
        count = min(span.stop, entry.history_rounds) - span.start
        if count > 0:
            shares.append(_Share(entry, entry.swarms * entry.particles * _pieces(count, jumps.ROUNDS.value)))
    tensors = {"history": history, "dist": dist, "dist_eff": dist_eff}
    launch = _launch(jumps.jumps, Program(PROGRAM_THREADS, _REGISTERS), shares, history.device, tensors)
    launch(first_round=span.start, stop_round=span.stop, effective=int(effective))


class _Share(NamedTuple):
    entry: Entry
    programs: int


def _launch(
    kernel: Any, program: Program, shares: list[_Share], device: torch.device, arguments: dict[str, Any]
) -> Launch:
    entries = []
    count = 0
    for share in shares:
        entries.append(share.entry._replace(first_program=count))
        count += share.programs
    descriptors = {"entries": as_table(entries, device), "n_entries": len(entries)}
    return Launch(kernel, program, count, device, arguments | descriptors)


def _pieces(whole: int, piece: int) -> int:
    return (whole + piece - 1) // piece


def _as_bytes(tensor: Tensor) -> Tensor:
    return tensor.view(torch.uint8) if tensor.dtype == torch.bool else tensor
