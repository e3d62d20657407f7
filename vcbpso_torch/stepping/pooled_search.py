"""Many batches of swarms at work at once, for an engine that pools them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._support.checks import direction_sign
from .._support.devices import wait_for
from ..config import Config
from ..core.rng import run_keys
from ..engines.pooling import PoolingEngine
from ..problems.calls import Caller
from ..problems.knapsack import Knapsack
from ..problems.problem import Problem
from ..tensors.pool import Member, Pool
from .tracking import Tracking


def as_member(problem: Problem, configs: tuple[Config, ...], runs: range, seed: int, tracking: Tracking) -> Member:
    """The configs share a batch."""
    rounds = configs[0].iterations + 1
    member = Member(
        configs=configs,
        keys=run_keys(seed, runs),
        n_bits=problem.n_bits,
        rounds=rounds,
        curve_rounds=rounds if "best" in tracking.names else 0,
        history_rounds=rounds if tracking.history else 0,
    )
    if not isinstance(problem, Knapsack):
        return member
    if not configs[0].repair:
        return member._replace(items=problem.items)
    return member._replace(items=problem.items.reordered(problem.items.ratio_order()), repairs=True)


class PooledSearch:
    """As a `Search`, with a problem for each member: any knapsacks, or one other problem for equally many rounds."""

    def __init__(
        self, problems: Sequence[Problem], members: Sequence[Member], engine: PoolingEngine, device: torch.device
    ) -> None:
        first = problems[0]
        self.engine = engine
        self.pool = Pool.unstarted(members, device, direction_sign(first.direction), (first.min_ones, first.max_ones))
        self._problems = problems
        self._caller = None if isinstance(first, Knapsack) else Caller(first)
        self._candidates: Sequence[Tensor] = ()
        self.stride = 1 if self._caller else engine.pool_rounds_per_call(self.pool)

    def advance(self, rounds: int) -> None:
        if self._caller is None:
            self.engine.run_pool(self.pool, rounds)
            return
        for _ in range(rounds):
            told, moved = self._caller(self._candidates or self.engine.turn_pool(self.pool, None, self._caller.copies))
            if moved is not None:
                self.pool.tensors.position.copy_(moved.reshape(-1))
            is_last = self.pool.round + 1 == self.pool.rounds
            self._candidates = self.engine.turn_pool(self.pool, told, 0 if is_last else self._caller.copies)

    def catch_up(self) -> None:
        if self._caller is None:
            wait_for(self.pool.device)

    def finish_checks(self) -> None:
        if self._caller is not None:
            self._caller.finish_checks(self.pool.oversized)

    def best_bits(self) -> list[Tensor]:
        """For each member, bool [swarms, n_bits] on the CPU, in its problem's order."""
        sizes = [member.swarms * member.n_bits for member in self.pool.members]
        shares = self.pool.tensors.best_bits.cpu().split(sizes)
        found = []
        for problem, member, share in zip(self._problems, self.pool.members, shares, strict=True):
            bits = share.view(member.swarms, member.n_bits)
            if isinstance(problem, Knapsack) and member.repairs:
                bits = bits[:, problem.items.ratio_order().argsort()]
            found.append(bits)
        return found
