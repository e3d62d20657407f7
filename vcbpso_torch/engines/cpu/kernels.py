"""What Python calls. Kernels take and return int64, and each is compiled when it is first needed."""

from functools import cache

from ..._support.compiling import Native, native
from ...tensors.state import ACCEPT_TIES, KICK, SETTING_COLUMNS
from . import adjust, bests, jumps, knapsack_steps
from .formulas import round_keys
from .lanes import WIDTH
from .memory import copy_bits
from .move import guides_of, move, team_members
from .plan import call, plan_at, pointer_to

TELL, ASK = 1, 2
STILL = 2


@cache
def advance_kernel() -> Native:
    def advance(address: int, slot: int, start: int, stop: int, round_: int, todo: int) -> int:
        """For some teams: TELL ends a round with the plan's values, and ASK begins the next.

        Returns a bit for each member of the last team that has not moved. Above STILL, `todo` may hold such bits, for
        members whose values and bests therefore stay as they are.
        """
        plan = plan_at(address)
        runs, size, scratch = plan.runs, plan.particles * plan.n_bits, plan.scratch + slot * plan.scratch_size
        coming, moved = round_ + (todo & TELL), -1
        for team in range(start, stop):
            run, first, last = team_members(plan, team)
            for config in range(first, last if todo & TELL else 0):
                if not todo >> STILL + config - first & 1:
                    accept_ties = plan.settings[config * SETTING_COLUMNS + ACCEPT_TIES] > 0
                    bests.update_bests(plan, config * runs + run, accept_ties, round_)
                bests.record(plan, config * runs + run, round_)
            if todo & ASK and coming:
                moved = move(plan, scratch, run, first, last, round_keys(plan, run, coming), coming)
            for config in range(first, last if todo & ASK else 0):
                if coming and plan.settings[config * SETTING_COLUMNS + KICK] > 0:
                    call(plan.kick, address, config, run, coming, guides_of(plan, scratch, config - first))
                    moved = -1
                if plan.limit_ones:
                    call(plan.limit_ones, address, config, run, coming)
                at = (config * runs + run) * size
                for copy in range(plan.n_copies):
                    copy_bits(plan.second_copy if copy else plan.copy, at, plan.position, at, size)
        return ~moved

    return native(advance)


@cache
def share_kernel() -> Native:
    def share(address: int) -> int:
        """What each OpenMP thread does of a turn. It always takes the same teams, which stay in its cache."""
        plan = plan_at(address)
        slot, count = call(plan.thread_number) & 0xFFFF, call(plan.thread_count) & 0xFFFF
        start, stop = slot * plan.teams // count, (slot + 1) * plan.teams // count
        return call(plan.advance, address, slot, start, stop, plan.round, plan.todo)

    return native(share)


@cache
def kick_kernel() -> Native:
    return native(adjust.kick)


@cache
def limit_kernel() -> Native:
    return native(adjust.limit_ones)


@cache
def knapsack_kernel(scoring: str, dtype: str, single: bool) -> Native:
    numbers_at, score = pointer_to(dtype), getattr(knapsack_steps, scoring)
    may_rest = 0 if scoring == "repair_and_score" else -1  # repairing again can add more

    def play(address: int, slot: int, start: int, stop: int, first_round: int, stop_round: int) -> int:
        plan = plan_at(address)
        rows, capacities, constraints = (
            numbers_at(plan.rows),
            numbers_at(plan.capacities),
            1 if single else plan.constraints,
        )
        scratch = numbers_at(plan.scratch + (slot + 1) * plan.scratch_size - 16 * (constraints + WIDTH))
        for team in range(start, stop):  # a team plays all its rounds before the next starts, so it stays in cache
            run, first, last = team_members(plan, team)
            still = call(plan.advance, address, slot, team, team + 1, first_round, ASK) & may_rest
            for round_ in range(first_round, stop_round):
                for config in range(first, last):
                    if not still >> config - first & 1:
                        score(plan, config * plan.runs + run, rows, capacities, constraints, scratch)
                todo = TELL | ASK * (round_ + 1 < stop_round) | still << STILL
                still = call(plan.advance, address, slot, team, team + 1, round_, todo) & may_rest
        return 0

    return native(play, scoring, dtype, single)


@cache
def jumps_kernel(dtype: str, fixed_words: int) -> Native:
    return native(jumps.walker(dtype, fixed_words), dtype, fixed_words)
