"""Many batches of swarms at work at once, for an engine that pools them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import torch
from torch import Tensor

from .._support.checks import direction_sign
from .._support.devices import wait_for
from ..core.config import Config
from ..core.rng import run_keys
from ..core.tracking import Tracking
from ..engines.pool import Member, Pool
from ..engines.pooling import PoolingEngine
from ..problems.problem import Problem
from ..problems.scoring import ByCalls, ByItems, Caller, Scoring


class Entrant(NamedTuple):
    """A member of a pool, with its problem."""

    problem: Problem
    scoring: Scoring
    member: Member

    @classmethod
    def of(
        cls, problem: Problem, configs: tuple[Config, ...], runs: range, seed: int, tracking: Tracking, scoring: Scoring
    ) -> Self:
        """The configs share a batch."""
        rounds = configs[0].iterations + 1
        member = Member(
            configs=configs,
            keys=run_keys(seed, runs),
            n_bits=problem.n_bits,
            rounds=rounds,
            curve_rounds=tracking.curve_rounds(rounds),
            history_rounds=tracking.history_rounds(rounds),
            items=scoring.items if isinstance(scoring, ByItems) else None,
            repairs=isinstance(scoring, ByItems) and scoring.repairs,
        )
        return cls(problem, scoring, member)


class PooledSearch(ABC):
    """As a `Search`, for all members of a pool."""

    stride = 1  # how many rounds to play between chances for progress and Ctrl-C

    def __init__(self, entrants: Sequence[Entrant], engine: PoolingEngine, device: torch.device) -> None:
        problem = entrants[0].problem
        members = [entrant.member for entrant in entrants]
        ones = (problem.min_ones, problem.max_ones)
        self.engine = engine
        self.pool = Pool.unstarted(members, device, direction_sign(problem.direction), ones)

    @abstractmethod
    def advance(self, rounds: int) -> None:
        """Play and trace some rounds."""

    @abstractmethod
    def catch_up(self) -> None:
        """Wait for a GPU, if the host could otherwise run far ahead of it."""

    @abstractmethod
    def finish_checks(self) -> None:
        """Raise what was found on the device."""

    def best_bits(self) -> list[Tensor]:
        """For each member, bool [swarms, n_bits] on the CPU, in its problem's order."""
        members = self.pool.members
        shares = self.pool.tensors.best_bits.cpu().split([member.swarms * member.n_bits for member in members])
        return [share.view(member.swarms, member.n_bits) for member, share in zip(members, shares, strict=True)]


class _KnapsackPool(PooledSearch):
    """Any knapsacks. The engine plays whole rounds."""

    def __init__(self, entrants: Sequence[Entrant], engine: PoolingEngine, device: torch.device) -> None:
        super().__init__(entrants, engine, device)
        self._scorings = [cast(ByItems, entrant.scoring) for entrant in entrants]
        self.stride = engine.pool_rounds_per_call(self.pool)

    def advance(self, rounds: int) -> None:
        self.engine.run_pool(self.pool, rounds)

    def catch_up(self) -> None:
        wait_for(self.pool.device)

    def finish_checks(self) -> None:
        """The items were checked when they were made."""

    def best_bits(self) -> list[Tensor]:
        found = super().best_bits()
        return [scoring.in_own_order(bits) for scoring, bits in zip(self._scorings, found, strict=True)]


class _TurnPool(PooledSearch):
    """Configs of equally many rounds on one problem, whose functions are called between the engine's turns."""

    def __init__(self, entrants: Sequence[Entrant], engine: PoolingEngine, device: torch.device) -> None:
        super().__init__(entrants, engine, device)
        self._caller = Caller(cast(ByCalls, entrants[0].scoring))
        self._candidates: Sequence[Tensor] = ()

    def advance(self, rounds: int) -> None:
        pool = self.pool
        copies = self._caller.copies
        for _ in range(rounds):
            candidates = self._candidates or self.engine.turn_pool(pool, None, copies)
            told, moved = self._caller(candidates)
            if moved is not None:
                pool.tensors.position.copy_(moved.reshape(-1))
            is_last = pool.round + 1 == pool.rounds
            self._candidates = self.engine.turn_pool(pool, told, 0 if is_last else copies)

    def catch_up(self) -> None:
        """Calling the functions holds the host back already."""

    def finish_checks(self) -> None:
        self._caller.finish_checks(self.pool.oversized)


def start_pooled_search(entrants: Sequence[Entrant], engine: PoolingEngine, device: torch.device) -> PooledSearch:
    kind = _KnapsackPool if isinstance(entrants[0].scoring, ByItems) else _TurnPool
    return kind(entrants, engine, device)
