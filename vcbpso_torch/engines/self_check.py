"""Small cases on which a GPU's kernel must equal the torch engine before "auto" trusts it.

A case takes every branch of its kernel. Its first swarms reach across all the warps of a program, since threads of one
warp keep in step anyway and would hide a barrier that does not hold.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

from ..core.config import Config
from ..core.rng import run_keys
from ..core.transfer import Transfer
from .gpu.tiling import CONSTRAINT_LANES, Layout
from .items import Items
from .pool import Member, Pool
from .pooling import PoolingEngine, Variant
from .state import Evaluations, State
from .torch_engine import Engine

_CPU = torch.device("cpu")
_SEED = 0
_RUNS = range(2)
_FEWEST_BITS = 35
_SEVERAL_WARPS = 43  # particles
_SIGN = -1.0
# For each round of a black box, the types of its values and of its violations
_RETURNED_TYPES = (
    (torch.float32, torch.int64),
    (torch.float64, None),
    (torch.int64, torch.int32),
    (torch.int32, torch.float32),
)
_ROUNDS = len(_RETURNED_TYPES)


class WrongResultError(RuntimeError):
    """A kernel has run, and disagrees with its definition."""


def check_rounds(engine: PoolingEngine, variant: Variant, device: torch.device) -> None:
    members = _members(variant)
    n_bits = members[0].n_bits
    is_knapsack = variant.number_type is not None
    sign = 1.0 if is_knapsack else _SIGN
    ones = None if is_knapsack else (n_bits // 2 - 2, n_bits // 2 + 2)

    pinned = engine.pinned_to(variant.tiling)
    pool = Pool.unstarted(members, device, sign, ones)
    if is_knapsack:
        pinned.run_pool(pool, _ROUNDS // 2)  # in two launches, so that the second reads what the first has stored
        pinned.run_pool(pool, _ROUNDS // 2)
    else:
        _run_black_box(partial(pinned.turn_pool, pool))

    found = pool.by_member()
    for member, own in zip(members, found, strict=True):
        state = State(member.configs, n_bits, _RUNS, _SEED, _CPU, sign, ones)
        state.start_trace(_ROUNDS, _ROUNDS)
        if member.items is None:
            _run_black_box(partial(Engine().turn, state))
        else:
            Engine().run_knapsack(state, member.items, member.repairs, _ROUNDS)
        if name := _disagreement(state, own):
            raise WrongResultError(f"the {engine.name} engine disagrees with the torch engine on {name}")


def check_jumps(engine: Engine, device: torch.device) -> None:
    shape = 1, 40, 2  # more rounds than a program takes, or compares at a time
    history = (torch.arange(2 * math.prod(shape), device=_CPU) ** 7 % 1021).view(*shape, 2)
    rounds = range(1, shape[1])
    expected = torch.zeros((2, *shape), dtype=torch.int32, device=_CPU)
    found = expected.to(device, copy=True)
    Engine().jumps(history, rounds, expected[0], expected[1], True)
    engine.jumps(history.to(device), rounds, found[0], found[1], True)
    if not torch.equal(found.cpu(), expected):
        raise WrongResultError(f"the {engine.name} engine disagrees with the torch engine on Dist or Dist_eff")


def _members(variant: Variant) -> list[Member]:
    n_bits = max(_FEWEST_BITS, variant.tiling.bits + 3)
    keys = run_keys(_SEED, _RUNS)
    constraints = CONSTRAINT_LANES + 3 if variant.tiling.repairs_by_constraint else 2
    members = []
    for place, plain in enumerate(_configs(variant)):
        with_extras = replace(plain, accept_ties=True, mutation=1, kick=True, swap=0.5)
        uncorrected = replace(plain, corrected=False) if variant.rule is None else plain
        configs = (uncorrected, plain if place == 0 else with_extras)
        member = Member(configs, keys, n_bits, _ROUNDS, curve_rounds=_ROUNDS, history_rounds=_ROUNDS)
        if variant.number_type is not None:
            repairs = place % 2 == 1
            member = member._replace(
                items=_items(n_bits, constraints if repairs else 1, variant.number_type), repairs=repairs
            )
        members.append(member)
    return members


def _configs(variant: Variant) -> list[Config]:
    tiling = variant.tiling
    whole_program = tiling.rows - 3 if tiling.layout is Layout.BY_PARTICLE else _SEVERAL_WARPS
    exact = Config("VT2") if variant.rule is None else Config(rule=variant.rule)
    wide = [
        replace(exact, particles=whole_program, iterations=_ROUNDS),
        replace(exact, particles=_SEVERAL_WARPS, iterations=_ROUNDS, topology="von_neumann"),
    ]
    if variant.rule is not None:
        return wide
    transfers: list[str | Transfer] = ["VT1", "VT3", "VT4", "S1", "V3", _s_table()]
    return wide + [Config(transfer, particles=3, iterations=_ROUNDS) for transfer in transfers]


@cache
def _s_table() -> Transfer:
    return Transfer(torch.sigmoid)


def _items(n_bits: int, constraints: int, number_type: torch.dtype) -> Items:
    numbers = np.arange(n_bits * (1.0 + constraints)).reshape(-1, n_bits) * 37 % 101
    items = Items.from_numbers(numbers[0], numbers[1:], numbers[1:].sum(axis=1) // 2)
    return Items(items.rows.to(number_type), items.capacities.to(number_type), items.scales)


def _run_black_box(turn: Callable[[Evaluations | None, int], Sequence[Tensor]]) -> None:
    first_copy, second_copy = turn(None, 2)
    for round_, (value_type, violation_type) in enumerate(_RETURNED_TYPES):
        values = first_copy[:, ::2].sum(1).to(value_type)
        violations = None if violation_type is None else (second_copy[:, :3].sum(1) - 1).to(violation_type)
        if round_ == _ROUNDS - 1:
            turn(Evaluations(values, violations), 0)
        else:
            first_copy, second_copy = turn(Evaluations(values, violations), 2)


def _disagreement(expected: State, found: dict[str, Tensor]) -> str | None:
    """The name of a tensor that differs."""
    # Outside VT2, tables and rules, a flip number can fall between two roundings of T, and one swarm then differs.
    transfer = expected.transfer
    is_exact = expected.program is not None or transfer == "VT2" or isinstance(transfer, Transfer)
    swarms = expected.shape[0]
    tensors = expected.tensors._asdict() | expected.trace._asdict()
    for name, own in found.items():
        tensor = tensors[name].flatten()
        if name == "velocity" and not is_exact:
            same = torch.isclose(own, tensor, rtol=1e-2, atol=1e-4)
        else:
            same = (own == tensor) | (own.isnan() & tensor.isnan())
        different = swarms - int(same.view(swarms, -1).all(1).sum())
        if different > (0 if is_exact else 1):
            return name
    return None
