"""Batches of swarms of any shapes, laid end to end so that one kernel can run them all."""

import itertools
import math
import operator
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ..core.config import Config
from ..core.packing import words_for
from ..core.rng import MAX_ROUNDS
from .coefficients import coefficient_count, coefficient_table
from .items import Items
from .state import GPU_WINDOW, State, Tensors, Trace, settings_of

# What each tensor that changes has an element for
_UNITS = {
    "position": "bits",
    "velocity": "bits",
    "personal_bits": "bits",
    "personal_score": "particles",
    "personal_violation": "particles",
    "best_bits": "best_bits",
    "best_score": "swarms",
    "best_violation": "swarms",
    "first_best_round": "swarms",
    "converged_since": "swarms",
    "best": "curve_points",
    "history": "history_words",
}


class Extent(NamedTuple):
    """How many of each thing a member has. Summed over the members before it, they say where its own begin."""

    configs: int = 0
    runs: int = 0
    swarms: int = 0
    particles: int = 0
    bits: int = 0
    best_bits: int = 0
    curve_points: int = 0
    history_words: int = 0
    jumps: int = 0

    def plus(self, other: "Extent") -> "Extent":
        return Extent(*map(operator.add, self, other))


class Member(NamedTuple):
    """Every run of some configs that share a batch. Its swarms are in the order of a `State`'s."""

    configs: tuple[Config, ...]
    keys: Tensor  # int32 [runs, 2]
    n_bits: int
    rounds: int  # after so many it rests, while others may go on
    curve_rounds: int = 0
    history_rounds: int = 0
    items: Items | None = None  # of a knapsack; in ratio order if it `repairs`
    repairs: bool = False

    @property
    def particles(self) -> int:
        return self.configs[0].particles

    @property
    def runs(self) -> int:
        return self.keys.shape[0]

    @property
    def swarms(self) -> int:
        return len(self.configs) * self.runs

    @property
    def words(self) -> int:
        """Of one position in the history."""
        return words_for(self.n_bits)

    @property
    def constraints(self) -> int:
        return 0 if self.items is None else self.items.capacities.shape[0]

    @property
    def repaired_constraints(self) -> int:
        return self.constraints if self.repairs else 0

    @property
    def extent(self) -> Extent:
        swarms = self.swarms
        particles = swarms * self.particles
        return Extent(
            configs=len(self.configs),
            runs=self.runs,
            swarms=swarms,
            particles=particles,
            bits=particles * self.n_bits,
            best_bits=swarms * self.n_bits,
            curve_points=swarms * self.curve_rounds,
            history_words=particles * self.history_rounds * self.words,
            jumps=particles * self.history_rounds,
        )

    @classmethod
    def of(cls, state: State, items: Items | None, repairs: bool) -> Self:
        return cls(
            configs=state.configs,
            keys=state.tensors.keys,
            n_bits=state.n_bits,
            rounds=MAX_ROUNDS + 1,
            curve_rounds=state.trace.curve_rounds,
            history_rounds=state.trace.history_rounds,
            items=items,
            repairs=repairs,
        )


class Pool:
    """Each tensor holds what a `State`'s would, for one member after another. `round` is the next to be scored.

    The members are all knapsacks, or all of one other problem, whose `sign` and limits on `ones` are given.
    If `draws_start`, the engine is to draw the positions and velocities of round 0.
    """

    def __init__(
        self,
        members: Sequence[Member],
        tensors: Tensors,
        trace: Trace,
        oversized: Tensor,
        sign: float,
        ones: tuple[int, int],
        draws_start: bool,
    ) -> None:
        self.members = tuple(members)
        *self.starts, self.extent = _running_totals(members)
        self.tensors = tensors
        self.trace = trace
        self.oversized = oversized
        self.sign = sign
        self.ones = ones
        self.draws_start = draws_start
        self.device = tensors.position.device
        self.round = 0
        self.rounds = max(member.rounds for member in members)
        self.views: dict[str, Any] = {}  # whatever holds addresses of the tensors

        # The instances of a study have the same configs, and so share their columns of coefficients.
        self._scheduled: list[Member] = []
        self.first_schedules: list[int] = []
        first_columns: dict[Hashable, int] = {}
        columns = 0
        for member in members:
            rule = member.configs[0].rule
            depends_on_size = rule is not None and "n_bits" in rule.graph.inputs
            identity = (*map(id, member.configs), member.n_bits if depends_on_size else None)
            if identity not in first_columns:
                first_columns[identity] = columns
                columns += len(member.configs) * coefficient_count(member.configs[0])
                self._scheduled.append(member)
            self.first_schedules.append(first_columns[identity])
        self._coefficients = tensors.settings  # a stand-in that covers no rounds
        self._covered = range(0)

    @classmethod
    def of(cls, state: State, items: Items | None = None, repairs: bool = False) -> Self:
        """A pool of one member, whose tensors are the state's own."""
        member = Member.of(state, items, repairs)
        oversized = state.oversized if items is None else state.tensors.first_best_round  # a knapsack notes none
        return cls([member], state.tensors, state.trace, oversized, state.sign, state.ones, draws_start=False)

    @classmethod
    @torch.inference_mode(False)  # or the tensors could not be updated outside it
    def unstarted(
        cls, members: Sequence[Member], device: torch.device, sign: float = 1.0, ones: tuple[int, int] | None = None
    ) -> Self:
        """It takes the same few operations on the device, however many members there are."""
        extent = _running_totals(members)[-1]

        def empty(size: int, dtype: torch.dtype) -> Tensor:
            return torch.empty(size, dtype=dtype, device=device)

        def filled(size: int, value: float, dtype: torch.dtype) -> Tensor:
            return torch.full((size,), value, dtype=dtype, device=device)

        settings = [settings_of(config, member.n_bits) for member in members for config in member.configs]
        tensors = Tensors(
            settings=torch.from_numpy(np.array(settings, dtype=np.float32)).to(device, non_blocking=True),
            keys=torch.cat([member.keys for member in members]).to(device, non_blocking=True),
            position=empty(extent.bits, torch.bool),
            velocity=empty(extent.bits, torch.float32),
            personal_bits=empty(extent.bits, torch.bool),
            personal_score=filled(extent.particles, -math.inf, torch.float64),
            personal_violation=filled(extent.particles, math.inf, torch.float64),
            best_bits=empty(extent.best_bits, torch.bool),
            best_score=filled(extent.swarms, -math.inf, torch.float64),
            best_violation=filled(extent.swarms, math.inf, torch.float64),
            first_best_round=filled(extent.swarms, 0, torch.int64),
            converged_since=filled(extent.swarms, -1, torch.int64),
        )
        trace = Trace(empty(extent.curve_points, torch.float64), empty(extent.history_words, torch.int64))
        is_black_box = members[0].items is None  # only values that come from outside can be too large
        oversized = filled(2 * extent.particles if is_black_box else 0, 0, torch.int64)
        return cls(members, tensors, trace, oversized, sign, ones or (0, members[0].n_bits), draws_start=True)

    def by_member(self) -> list[dict[str, Tensor]]:
        """Each member's share of the tensors that change, by name: flat, and on the CPU."""
        extents = [member.extent for member in self.members]
        tensors = self.tensors._asdict() | self.trace._asdict()
        shares = {
            name: tensors[name].cpu().split([getattr(extent, unit) for extent in extents])
            for name, unit in _UNITS.items()
        }
        return [{name: pieces[place] for name, pieces in shares.items()} for place in range(len(extents))]

    def coefficients(self, rounds: int) -> tuple[Tensor, int]:
        """Each `coefficient_table` side by side, for at least the next rounds, and the round of the first row."""
        if self.round < self._covered.start or self.round + rounds > self._covered.stop:
            ahead = min(GPU_WINDOW, self.rounds + 1 - self.round)
            self._covered = range(self.round, self.round + max(rounds, ahead))
            tables = [coefficient_table(member.configs, member.n_bits, self._covered) for member in self._scheduled]
            self._coefficients = torch.from_numpy(np.hstack(tables)).to(self.device, non_blocking=True)
        return self._coefficients, self._covered.start


def _running_totals(members: Sequence[Member]) -> list[Extent]:
    return list(itertools.accumulate((member.extent for member in members), Extent.plus, initial=Extent()))
