"""The descriptor table, which has an entry for each member of a pool, and the tables to which the entries point."""

from collections.abc import Callable, Hashable, Sequence
from enum import IntFlag, auto
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...core.config import Config
from ...core.topologies import neighbours
from ...core.transfer import SIGMOID_SLOPES, Transfer, in_engines
from ..coefficients import coefficient_count
from ..items import Items
from ..pool import Member, Pool
from ..state import first_velocity, scan_stride, table_of
from .tiling import CONSTRAINT_LANES, MANY_CONSTRAINTS

_TANH_SLOPES = {"VT3": 2.0, "VT4": 1.0}


class TransferKind(IntFlag):
    """How a kernel decides on a flip. Each has a bit, so that testing for it stays a branch and needs no jump table."""

    VT1 = auto()
    VT2 = auto()
    TANH = auto()  # T(v) = tanh(slope × |v| / 2)
    SIGMOID = auto()
    V_TABLE = auto()
    S_TABLE = auto()


class Entry(NamedTuple):
    """One row of int64. A kernel finds the columns through `fields`."""

    # Its share of one launch
    first_program: int = 0
    row_span: int = 0
    bit_span: int = 0
    first_column: int = 0
    # Its sizes
    swarms: int = 0
    runs: int = 0
    particles: int = 0
    n_bits: int = 0
    rounds: int = 0
    curve_rounds: int = 0
    history_rounds: int = 0
    constraints: int = 0
    # Its options
    transfer: int = 0  # a TransferKind, or 0 with an update rule
    slope: int = 0  # of TANH or SIGMOID, as the bits of a float32
    n_coefficients: int = 0
    has_first_velocity: bool = False
    first_velocity: int = 0  # as the bits of a float32
    n_neighbours: int = 0
    mutates: bool = False
    kicks: bool = False
    scan_stride: int = 0
    repairs: bool = False
    # Where it begins in the pool's tensors
    first_config: int = 0
    first_run: int = 0
    first_swarm: int = 0
    first_particle: int = 0
    first_bit: int = 0
    first_best_bit: int = 0
    first_curve_point: int = 0
    first_history_word: int = 0
    first_jump: int = 0
    first_schedule: int = 0
    # Where it begins in the tables
    first_neighbour: int = 0
    first_octave: int = 0
    first_cell: int = 0
    first_number: int = 0
    first_weight_by_item: int = 0  # also in `numbers`
    first_capacity: int = 0
    first_scale: int = 0
    first_slack: int = 0


class DescriptorTable:
    """`entries` are in the members' order, and have no share of a launch yet. `tables` are by the kernels' names."""

    def __init__(self, pool: Pool) -> None:
        numbers = number_type(pool.members) or torch.int32
        self._neighbours = _Concatenation(torch.int32)
        self._octaves = _Concatenation(torch.int32)
        self._cells = _Concatenation(torch.float32)
        self._numbers = _Concatenation(numbers)
        self._capacities = _Concatenation(numbers)
        self._scales = _Concatenation(torch.float64)
        self._slack_size = 0
        self.entries = [self._entry(pool, place) for place in range(len(pool.members))]
        self.tables = {
            "neighbours": self._neighbours.joined(pool.device),
            "octaves": self._octaves.joined(pool.device),
            "cells": self._cells.joined(pool.device),
            "numbers": self._numbers.joined(pool.device),
            "capacities": self._capacities.joined(pool.device),
            "scales": self._scales.joined(pool.device),
            "slack": torch.empty(self._slack_size, dtype=numbers, device=pool.device),
        }

    def _entry(self, pool: Pool, place: int) -> Entry:
        member = pool.members[place]
        start = pool.starts[place]
        entry = Entry(
            swarms=member.swarms,
            runs=member.runs,
            particles=member.particles,
            n_bits=member.n_bits,
            rounds=member.rounds,
            curve_rounds=member.curve_rounds,
            history_rounds=member.history_rounds,
            mutates=any(config.mutation for config in member.configs),
            kicks=any(config.kick for config in member.configs),
            scan_stride=scan_stride(member.n_bits),
            first_config=start.configs,
            first_run=start.runs,
            first_swarm=start.swarms,
            first_particle=start.particles,
            first_bit=start.bits,
            first_best_bit=start.best_bits,
            first_curve_point=start.curve_points,
            first_history_word=start.history_words,
            first_jump=start.jumps,
            first_schedule=pool.first_schedules[place],
        )
        entry = self._with_update(entry, member.configs[0])
        entry = self._with_neighbours(entry, member.configs[0].topology)
        return self._with_items(entry, member)

    def _with_update(self, entry: Entry, config: Config) -> Entry:
        entry = entry._replace(n_coefficients=coefficient_count(config))
        if (table := table_of(config)) is not None:
            entry = entry._replace(
                first_octave=self._octaves.place_of(table, lambda: torch.from_numpy(table.octaves)),
                first_cell=self._cells.place_of(table, lambda: torch.from_numpy(table.cells)),
            )
        if config.rule is not None:
            start = first_velocity(config)
            return entry if start is None else entry._replace(has_first_velocity=True, first_velocity=_as_bits(start))
        transfer = in_engines(config.transfer)
        if isinstance(transfer, Transfer):
            return entry._replace(transfer=TransferKind.S_TABLE if transfer.s_shaped else TransferKind.V_TABLE)
        kind, slope = formula_of(transfer)
        return entry._replace(transfer=kind, slope=_as_bits(slope))

    def _with_neighbours(self, entry: Entry, topology: str) -> Entry:
        if topology == "global":
            return entry
        table = neighbours(topology, entry.particles)
        first = self._neighbours.place_of((topology, entry.particles), lambda: torch.from_numpy(table))
        return entry._replace(n_neighbours=table.shape[1], first_neighbour=first)

    def _with_items(self, entry: Entry, member: Member) -> Entry:
        items = member.items
        if items is None:
            return entry
        first_slack = self._slack_size
        if member.repairs:
            self._slack_size += member.extent.particles * member.constraints
        if member.repaired_constraints >= MANY_CONSTRAINTS:
            first = self._numbers.place_of((items, "by item"), lambda: _weights_by_item(items))
            entry = entry._replace(first_weight_by_item=first)
        return entry._replace(
            constraints=member.constraints,
            repairs=member.repairs,
            first_number=self._numbers.place_of(items, lambda: items.padded_rows),
            first_capacity=self._capacities.place_of(items, lambda: items.capacities),
            first_scale=self._scales.place_of(items, lambda: items.scales),
            first_slack=first_slack,
        )


def formula_of(transfer: str) -> tuple[TransferKind, float]:
    """The kind of a transfer function that is written out in the kernels, and its slope."""
    if transfer in SIGMOID_SLOPES:
        return TransferKind.SIGMOID, SIGMOID_SLOPES[transfer]
    if transfer in _TANH_SLOPES:
        return TransferKind.TANH, _TANH_SLOPES[transfer]
    return TransferKind[transfer], 0.0


def _weights_by_item(items: Items) -> Tensor:
    """[blocks, padded items, CONSTRAINT_LANES], so that neighbouring threads read neighbouring addresses."""
    weights = items.padded_rows[1:]
    padded = torch.nn.functional.pad(weights, (0, 0, 0, -len(weights) % CONSTRAINT_LANES))
    return padded.view(-1, CONSTRAINT_LANES, weights.shape[1]).transpose(1, 2)


def _as_bits(number: float) -> int:
    return int(np.float32(number).view(np.int32))


def number_type(members: Sequence[Member]) -> torch.dtype | None:
    """The type that holds the numbers of all these knapsacks, or None if they are not knapsacks."""
    types = {member.items.rows.dtype for member in members if member.items is not None}
    return torch.int64 if torch.int64 in types else next(iter(types), None)


def as_table(entries: Sequence[Entry], device: torch.device) -> Tensor:
    return torch.from_numpy(np.array(entries, dtype=np.int64)).to(device, non_blocking=True)


class _Concatenation:
    """Tables of one kind, end to end. One that several members use stands there once."""

    def __init__(self, dtype: torch.dtype) -> None:
        self._dtype = dtype
        self._tables: list[Tensor] = []
        self._places: dict[Hashable, int] = {}
        self._size = 0

    def place_of(self, identity: Hashable, make: Callable[[], Tensor]) -> int:
        if identity not in self._places:
            self._tables.append(make().reshape(-1))
            self._places[identity] = self._size
            self._size += self._tables[-1].shape[0]
        return self._places[identity]

    def joined(self, device: torch.device) -> Tensor:
        if not self._tables:
            return torch.empty(0, dtype=self._dtype, device=device)
        whole = self._tables[0] if len(self._tables) == 1 else torch.cat(self._tables)
        return whole.to(self._dtype).to(device, non_blocking=True)
