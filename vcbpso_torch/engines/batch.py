"""A batch of swarms, stepped by an engine. `Swarm` and `Search` each drive one."""

import math
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from .._support.checks import as_bits, direction_sign, ones_range, whole
from .._support.devices import Device, guard_against_fork, resolve_device
from ..core.config import Config
from ..core.rng import resolve_seed
from . import choose_engine
from .state import Evaluations, State


class Batch:
    """The arguments are those of `Swarm`."""

    def __init__(
        self,
        n_bits: int,
        configs: Sequence[Config],
        runs: int = 1,
        direction: str = "maximize",
        seed: int | None = None,
        *,
        device: Device | None = None,
        engine: str = "auto",
        min_ones: int = 0,
        max_ones: int | None = None,
        initial: Any = None,
        first_run: int = 0,
    ) -> None:
        n_bits = whole("n_bits", n_bits, 1)
        self.seed = resolve_seed(seed)
        resolved = resolve_device(device)
        sign = direction_sign(direction)
        ones = ones_range(n_bits, min_ones, max_ones)
        self.engine = choose_engine(engine, resolved)
        first_run = whole("first_run", first_run, 0)
        numbers = range(first_run, first_run + whole("runs", runs, 1))
        self.state = State(configs, n_bits, numbers, self.seed, resolved, sign, ones)
        if initial is not None:
            self._start_from(warm_start(initial, n_bits))

    def turn(self, told: Evaluations | None, copies: int, moved: Tensor | None = None) -> Sequence[Tensor]:
        """End the round that was `told`, if any. Then, for `copies` above 0, move on and return the new candidates.

        Each is bool [swarms × particles, n_bits]. `moved` is what was evaluated, if not the last candidates.
        """
        guard_against_fork()
        if moved is not None:
            self.state.tensors.position.copy_(moved.reshape(self.state.shape))
        return self.engine.turn(self.state, told, copies)

    def best_value(self) -> Tensor:
        return self.state.tensors.best_value(self.state.sign)

    def _start_from(self, bits: Tensor) -> None:
        state = self.state
        least, most = self.state.ones
        if len(bits) > state.particles:
            raise ValueError(f"initial holds {len(bits)} candidates, but there are {state.particles} particles")
        for ones in bits.sum(dim=1).tolist():
            if not least <= ones <= most:
                raise ValueError(f"initial has {ones} ones, outside min_ones={least} to max_ones={most}")
        tensors = state.tensors
        tensors.position[:, : len(bits)] = tensors.personal_bits[:, : len(bits)] = bits.to(state.device)
        tensors.velocity[:, : len(bits)] = 0
        tensors.best_bits.copy_(tensors.position[:, 0])


def warm_start(initial: Any, n_bits: int, name: str = "initial") -> Tensor:
    """Checked bool [k, n_bits]."""
    bits = as_bits(name, initial)
    if bits.ndim not in (1, 2) or bits.shape[-1] != n_bits or math.prod(bits.shape) == 0:
        raise ValueError(f"{name} must have shape [{n_bits}] or [k, {n_bits}], got {list(bits.shape)}")
    return bits.reshape(-1, n_bits)
