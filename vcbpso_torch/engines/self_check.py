"""A tiny case on which an accelerator must equal the torch engine before "auto" trusts it."""

import numpy as np
import torch
from torch import Tensor

from ..config import Config
from ..items import Items
from ..state import State
from .torch_engine import Engine

_BITS, _ROUNDS = 67, 6


def check_against_torch(engine: Engine, device: torch.device) -> None:
    expected, found = _outcome(Engine(), torch.device("cpu")), _outcome(engine, device)
    for name, tensor in expected.items():
        if not torch.equal(found[name].cpu(), tensor):
            raise RuntimeError(f"the {engine.name} engine disagrees with the torch engine on {name}")


def _outcome(engine: Engine, device: torch.device) -> dict[str, Tensor]:
    extras = Config("VT2", particles=5, iterations=_ROUNDS, accept_ties=True, mutation=1, kick=True, swap=0.5)
    state = State([Config("VT2", False, particles=5, iterations=_ROUNDS), extras], _BITS, range(2), 0, device)
    profits, weights = np.arange(2.0 * _BITS).reshape(2, _BITS) * 37 % 101
    items = Items.from_numbers(profits, weights[None], np.array([weights.sum() // 2])).to(device)
    trace = state.new_trace(history_rounds=_ROUNDS)
    engine.run_knapsack(state, items, False, state.inertia(_ROUNDS), trace)
    dist, dist_eff = (torch.zeros(trace.history.shape[:3], dtype=torch.int32, device=device) for _ in range(2))
    engine.jumps(trace.history, range(1, _ROUNDS), dist, dist_eff, True)
    return {**state.tensors._asdict(), "dist": dist, "dist_eff": dist_eff}
