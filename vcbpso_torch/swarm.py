"""Swarms driven by ask and tell."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from ._checks import as_bits, as_values, direction_sign, ones_range, whole
from .config import Config, as_configs, batch_key, to_json
from .devices import Device, guard_against_fork, resolve_device
from .engines import choose_engine
from .rng import Draws, resolve_seed
from .state import State

STATE_VERSION = 1
_INERTIA_WINDOW = 256


class Swarm:
    """Independent runs of a binary swarm, for a loop of your own: `ask`, evaluate, `tell`.

    Args:
        n_bits: the length of a candidate.
        config: the settings. With several configs, the first axis holds the first config's runs, then the second's.
        runs: how many runs of each config.
        direction: "maximize" or "minimize".
        seed: with None, one is drawn and kept in `seed`.
        device: by default CUDA when present, else the CPU.
        engine: "auto", "torch", "numba" or "triton".
        min_ones, max_ones: limits on the number of ones in every candidate.
        initial: bits [n_bits] or [k, n_bits] at which each run's first particles start, at rest.
        first_run: the number of the first run, to repeat any run of a sweep alone.
    """

    def __init__(
        self,
        n_bits: int,
        config: Config | Sequence[Config] | None = None,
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
        configs = as_configs(config)
        if any(config.repair for config in configs):
            raise ValueError("Config(repair=True) needs a Knapsack, through sweep or maximize")
        if len(set(map(batch_key, configs))) > 1:
            raise ValueError("the configs of one Swarm must share transfer, particles and iterations; sweep groups any")
        self.n_bits = whole("n_bits", n_bits, 1)
        self.direction = direction
        self.seed = resolve_seed(seed)
        self.device = resolve_device(device)
        self._sign = direction_sign(direction)
        self._ones = ones_range(self.n_bits, min_ones, max_ones)
        self._engine = choose_engine(engine, self.device)
        numbers = range(whole("first_run", first_run, 0), first_run + whole("runs", runs, 1))
        self._state = State(configs, self.n_bits, numbers, self.seed, self.device)
        self._no_violation = torch.zeros_like(self._state.tensors.personal_score)
        self._asked = False
        self._window_start = 0
        self._window: tuple[Tensor, tuple[Tensor, ...]] = torch.empty(0), ()
        if initial is not None:
            self._start_from(warm_start(initial, self.n_bits))

    @property
    def round(self) -> int:
        """How many rounds have been told."""
        return self._state.round

    @property
    def best_bits(self) -> Tensor:
        """bool [runs, n_bits]"""
        return self._state.tensors.best_bits.clone()

    @property
    def best_value(self) -> Tensor:
        """float64 [runs]; NaN until a run has a valid, feasible value."""
        return self._state.feasible_score() * self._sign

    @property
    def best_violation(self) -> Tensor:
        """float64 [runs]; infinite until a run has a valid value."""
        return self._state.tensors.best_violation.clone()

    @property
    def feasible(self) -> Tensor:
        """bool [runs]"""
        return self._state.tensors.best_violation == 0

    def ask(self) -> Tensor:
        """The next candidates, bool [runs, particles, n_bits]. Until `tell`, asking again gives the same ones."""
        self._move()
        return self._state.tensors.position.clone()

    def tell(self, values: Any, violations: Any = None, *, bits: Any = None) -> None:
        """Report on the candidates from `ask`. A call that raises changes nothing.

        Args:
            values: [runs, particles]. NaN marks an invalid candidate, which never wins.
            violations: [runs, particles]; 0 or less is feasible. Less violation wins before a better value does.
            bits: the candidates as they were evaluated, if you repaired them. The particles move there.
        """
        state = self._state
        if not self._asked:
            raise RuntimeError("tell() needs an ask() before it")
        score = as_values("values", values, state.shape[:2], self.device)
        violation = None
        if violations is not None:
            violation = as_values("violations", violations, state.shape[:2], self.device).clamp(min=0)
        moved = None if bits is None else as_bits("bits", bits)
        if moved is not None and moved.shape != state.shape:
            raise ValueError(f"bits must have shape {list(state.shape)}, got {list(moved.shape)}")
        self._update(score, violation, moved)

    def state_dict(self) -> dict[str, Any]:
        """A copy of all that changes, which `torch.load(..., weights_only=True)` can read."""
        tensors = {name: tensor.clone() for name, tensor in self._state.tensors._asdict().items() if name != "settings"}
        progress = {"round": self.round, "asked": self._asked, "seed": str(self.seed)}
        return {"version": STATE_VERSION, "setup": json.dumps(self._setup()), **progress, **tensors}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from a state of a swarm with the same arguments; seed, device and engine may differ."""
        if state.get("version") != STATE_VERSION:
            raise ValueError(f"the state has version {state.get('version')!r}; this release reads {STATE_VERSION}")
        targets = {name: tensor for name, tensor in self._state.tensors._asdict().items() if name != "settings"}
        for name in ("setup", "round", "asked", "seed", *targets):
            if name not in state:
                raise ValueError(f"the state lacks {name!r}")
        stored = json.loads(state["setup"])
        for name, own in self._setup().items():
            if stored[name] != own:
                raise ValueError(f"the state is from a swarm with other {name}: {stored[name]!r:.300}")
        for name, target in targets.items():
            if state[name].shape != target.shape:
                raise ValueError(f"the state's {name} has shape {list(state[name].shape)}, not {list(target.shape)}")
        for name, target in targets.items():
            target.copy_(state[name])
        self._state.round, self._asked, self.seed = int(state["round"]), bool(state["asked"]), int(state["seed"])

    def _move(self) -> None:
        guard_against_fork()
        state = self._state
        if not self._asked:
            if state.round > 0:
                self._engine.move(state, self._inertia_window(1)[1][state.round - self._window_start])
            if self._ones != (0, self.n_bits):
                self._limit_ones()
            self._asked = True

    def _update(self, values: Tensor, violation: Tensor | None, moved: Tensor | None) -> None:
        """`tell` for checked tensors: contiguous, on the device, and in any shape of the right size."""
        state = self._state
        if moved is not None:
            state.tensors.position.copy_(moved.reshape(state.shape))
        violation = self._no_violation if violation is None else violation
        self._engine.update_bests(state, values if self._sign > 0 else -values, violation)
        state.round += 1
        self._asked = False

    def _setup(self) -> dict[str, Any]:
        return {
            "n_bits": self.n_bits,
            "runs": self._state.runs,
            "direction": self.direction,
            "limits on ones": list(self._ones),
            "configs": [to_json(config) for config in self._state.configs],
        }

    def _inertia(self, rounds: int) -> Tensor:
        """w for the next rounds."""
        return self._inertia_window(rounds)[0].narrow(0, self._state.round - self._window_start, rounds)

    def _inertia_window(self, rounds: int) -> tuple[Tensor, tuple[Tensor, ...]]:
        """w from `_window_start` on, whole and by round. It is computed ahead, so the device is seldom sent any."""
        offset = self._state.round - self._window_start
        if offset < 0 or offset + rounds > len(self._window[1]):
            table = self._state.inertia(max(rounds, _INERTIA_WINDOW))
            self._window_start, self._window = self._state.round, (table, table.unbind())
        return self._window

    def _start_from(self, bits: Tensor) -> None:
        t = self._state.tensors
        if len(bits) > self._state.shape[1]:
            raise ValueError(f"initial holds {len(bits)} candidates, but there are {self._state.shape[1]} particles")
        for ones in bits.sum(dim=1).tolist():
            if not self._ones[0] <= ones <= self._ones[1]:
                raise ValueError(
                    f"initial has {ones} ones, outside min_ones={self._ones[0]} to max_ones={self._ones[1]}"
                )
        t.position[:, : len(bits)] = t.personal_bits[:, : len(bits)] = bits.to(self.device)
        t.velocity[:, : len(bits)] = 0
        t.best_bits.copy_(t.position[:, 0])

    def _limit_ones(self) -> None:
        """Flip as few bits as brings each particle within the limits, chosen at random."""
        state = self._state
        x = state.tensors.position.view(len(state.configs), state.runs, *state.shape[1:])
        ones = x.sum(-1, keepdim=True)
        surplus = ones - ones.clamp(*self._ones)
        order = Draws(state.tensors.keys, state.round, *state.shape[1:]).priorities().argsort(-1).expand_as(x)
        eligible = x.gather(-1, order) == (surplus > 0)
        x ^= torch.zeros_like(x).scatter_(-1, order, eligible & (eligible.cumsum(-1) <= surplus.abs()))


def warm_start(initial: Any, n_bits: int) -> Tensor:
    """Checked bool [k, n_bits]."""
    bits = as_bits("initial", initial)
    if bits.ndim not in (1, 2) or bits.shape[-1] != n_bits or math.prod(bits.shape) == 0:
        raise ValueError(f"initial must have shape [{n_bits}] or [k, {n_bits}], got {list(bits.shape)}")
    return bits.reshape(-1, n_bits)
