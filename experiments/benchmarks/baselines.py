"""The strongest things a user could write instead: the same knapsack sweep under torch.compile and in JAX.

Each takes configs of one transfer and returns a function that runs them and gives the best values.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

import vcbpso_torch as vc


def _settings(configs: list[vc.Config], runs: int) -> tuple[np.ndarray, np.ndarray]:
    """w [swarms, rounds] and the correction switch [swarms]."""
    schedules = [np.linspace(*np.broadcast_to(config.w, 2), config.iterations) for config in configs]
    return np.repeat(schedules, runs, 0).astype(np.float32), np.repeat([config.corrected for config in configs], runs)


def _moved(xp: Any, transfer: str, state: tuple, w: Any, corrected: Any, draws: Any) -> tuple[Any, Any]:
    """Equations 1 to 4 in either library."""
    x, v, personal, best = state
    v = w * v + 2 * draws[0] * (personal - x) + 2 * draws[1] * (best - x)
    magnitude = xp.clip(xp.abs(v), 1e-15, 1e15)
    magnitude = xp.where(corrected, magnitude, xp.clip(magnitude, 0, 5))
    if transfer == "VT1":
        probability, other = 2 / math.pi * xp.arctan(math.pi / 2 * magnitude), 4 / math.pi**2 / magnitude
    elif transfer == "VT2":
        probability, other = magnitude**2 / (1 + magnitude**2), 1 / magnitude
    else:
        scale = 2 if transfer == "VT3" else 1
        probability, other = xp.tanh(magnitude * (scale / 2)), xp.log1p(4 / xp.expm1(scale * magnitude)) / scale
    flipped = draws[2] < probability
    return xp.where(flipped, 1 - x, x), xp.copysign(xp.where(flipped & corrected, other, magnitude), v)


def _scores(xp: Any, x: Any, items: Any, capacity: float) -> Any:
    sums = x @ items
    return xp.where(sums[..., 1] > capacity, capacity - sums[..., 1], sums[..., 0])


def torch_compiled(knapsack: vc.Knapsack, configs: list[vc.Config], runs: int) -> Callable[[], np.ndarray]:
    device = "cuda" if torch.cuda.is_available() else "cpu"
    inertia, corrected = (torch.from_numpy(each).to(device) for each in _settings(configs, runs))
    items = torch.stack([knapsack.profits, knapsack.weights], 1).float().to(device)
    shape, transfer = (len(inertia), configs[0].particles, knapsack.n_bits), configs[0].transfer
    move = torch.compile(_moved, dynamic=False)  # compiling the move alone is faster than the whole step

    def run() -> np.ndarray:
        x, v = torch.rand(shape, device=device).round(), torch.rand(shape, device=device) * 2 - 1
        personal, top = x, _scores(torch, x, items, knapsack.capacity)
        swarms = torch.arange(len(x), device=device)
        for w in inertia.T.contiguous():
            best = personal[swarms, top.argmax(1)][:, None]
            # A run's random numbers serve all configs, as in our engines.
            draws = torch.rand(3, runs, *shape[1:], device=device).repeat(1, len(configs), 1, 1)
            x, v = move(torch, transfer, (x, v, personal, best), w.view(-1, 1, 1), corrected.view(-1, 1, 1), draws)
            score = _scores(torch, x, items, knapsack.capacity)
            personal, top = torch.where((score > top)[..., None], x, personal), torch.maximum(score, top)
        return top.amax(1).cpu().numpy()

    return run


def jax_jitted(knapsack: vc.Knapsack, configs: list[vc.Config], runs: int) -> Callable[[], np.ndarray]:
    import jax
    import jax.numpy as jnp

    items = jnp.array(torch.stack([knapsack.profits, knapsack.weights], 1).float().numpy())
    shape = configs[0].particles, knapsack.n_bits

    def one_swarm(key: Any, inertia: Any, corrected: Any) -> Any:
        def step(carried: tuple, inputs: tuple) -> tuple[tuple, None]:
            (x, v, personal, top), (key, w) = carried, inputs
            state, draws = (x, v, personal, personal[top.argmax()]), jax.random.uniform(key, (3, *shape))
            x, v = _moved(jnp, configs[0].transfer, state, w, corrected, draws)
            score = _scores(jnp, x, items, knapsack.capacity)
            return (x, v, jnp.where((score > top)[:, None], x, personal), jnp.maximum(score, top)), None

        keys = jax.random.split(key, len(inertia) + 1)
        coins, magnitudes = jax.random.uniform(keys[0], (2, *shape))
        start = coins.round(), 2 * magnitudes - 1, coins.round(), _scores(jnp, coins.round(), items, knapsack.capacity)
        return jax.lax.scan(step, start, (keys[1:], inertia))[0][3].max()

    # Over runs and then over configs, so that a run's random numbers serve all configs.
    batch = jax.jit(jax.vmap(jax.vmap(one_swarm, (0, None, None)), (None, 0, 0)))
    return lambda: np.asarray(batch(jax.random.split(jax.random.key(0), runs), *_settings(configs, 1))).ravel()
