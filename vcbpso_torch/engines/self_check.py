"""Tiny cases on which an accelerator must equal the torch engine before "auto" trusts a kernel."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..core.items import Items
from ..core.state import State, Told
from .torch_engine import Engine

_BITS, _ROUNDS, _RUNS = 35, 3, 2
_CPU = torch.device("cpu")


def check_knapsack(engine: Engine, like: State, items: Items, repair: bool) -> None:
    numbers = np.arange(_BITS * (1.0 + min(len(items.capacities), 2))).reshape(-1, _BITS) * 37 % 101
    small = Items.from_numbers(numbers[0], numbers[1:], numbers[1:].sum(axis=1) // 2)
    small = Items(small.rows.to(items.rows.dtype), small.capacities.to(items.rows.dtype), small.scales)
    _compare(engine, like, lambda each, state: each.run_knapsack(state, small.to(state.device), repair, _ROUNDS))


def check_turns(engine: Engine, like: State, told: Told | None) -> None:
    def play(each: Engine, state: State) -> None:
        copies = Engine().turn(state, None, 2)
        for _ in range(_ROUNDS):
            counts = copies[1].sum(1), copies[0][:, :3].sum(1) - 1
            kinds = told or (state.tensors.best_score, None)
            numbers = (
                kind if kind is None else count.to(kind.dtype) for count, kind in zip(counts, kinds, strict=True)
            )
            copies = each.turn(state, Told(*numbers), 2)

    _compare(engine, like, play)


def check_jumps(engine: Engine, device: torch.device, effective: bool) -> None:
    history = torch.arange(40, device=_CPU).view(1, 5, 4, 2) ** 9 % 1021
    expected, found = (torch.zeros((2, 1, 5, 4), dtype=torch.int32, device=where) for where in (_CPU, device))
    Engine().jumps(history, range(1, 5), expected[0], expected[1], effective)
    engine.jumps(history.to(device), range(1, 5), found[0], found[1], effective)
    if not torch.equal(found.cpu(), expected):
        raise RuntimeError(f"the {engine.name} engine disagrees with the torch engine on Dist or Dist_eff")


def _compare(engine: Engine, like: State, play: Callable[[Engine, State], None]) -> None:
    expected, found = (
        _outcome(*each, like, play) for each in ((Engine(), _CPU), (engine.pinned_to(like), like.device))
    )
    # Only VT2 is the same to the bit. Otherwise a flip number can fall between two roundings, and one swarm stray.
    tolerance, strays = (0.0, 0) if like.transfer == "VT2" else (1e-2, 1)
    for name, tensor in expected.items():
        same = torch.isclose(found[name].double(), tensor.double(), tolerance * (name == "velocity"), 0, True)
        if (~same.reshape(len(same), -1).all(1)).sum() > strays:
            raise RuntimeError(f"the {engine.name} engine disagrees with the torch engine on {name}")


def _outcome(
    engine: Engine, device: torch.device, like: State, play: Callable[[Engine, State], None]
) -> dict[str, Tensor]:
    plain = replace(like.configs[0], w=0.9, c1=2, c2=2, clamp=None, particles=min(like.shape[1], 6), iterations=_ROUNDS)
    extras = {"accept_ties": True, "mutation": float(like.any_mutation), "kick": like.any_kick, "swap": 0.5}
    configs = [replace(plain, corrected=False, mutation=0, kick=False), replace(plain, corrected=None, **extras)]  # type: ignore[arg-type]
    state = State(configs, _BITS, range(_RUNS), 0, device, like.sign, (15, 19) if like.is_limited else (0, _BITS))
    state.start_trace(_ROUNDS, _ROUNDS if like.trace.history.shape[1] else 0)
    play(engine, state)
    tensors = state.tensors._asdict() | state.trace._asdict()
    return {name: each.cpu() for name, each in tensors.items() if name not in ("settings", "keys") and each.numel()}
