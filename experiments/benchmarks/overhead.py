"""The time that the default `maximize` itself takes, on an objective that costs almost nothing."""

import time
from collections import defaultdict

import numba
import numpy as np
import torch

import vcbpso_torch as vc

from ..common import markdown_table, processor

N_BITS = 100
BUDGET = 20_000
SEEDS = 7
GAINS = torch.linspace(-1, 1, N_BITS, dtype=torch.float64)


@numba.njit
def compiled_total(bits: np.ndarray, gains: np.ndarray) -> float:
    return (bits * gains).sum()


def seconds(problem: vc.Problem, seed: int, config: vc.Config | None = None) -> float:
    started = time.process_time()
    vc.maximize(problem, budget=BUDGET, seed=seed, config=config)
    return time.process_time() - started


def row(name: str, ratios: np.ndarray) -> list[str]:
    return [name, f"{np.median(ratios):.2f}", f"{ratios.min():.2f} to {ratios.max():.2f}"]


def main() -> None:
    batched = vc.Problem(lambda bits: bits.double() @ GAINS, N_BITS)
    compiled = vc.Problem(compiled_total, N_BITS, batched=False, args=(GAINS.numpy(),))
    times = defaultdict(list)
    for seed in range(1 + SEEDS):
        times["hybrid"].append(seconds(batched, seed))
        times["swarm"].append(seconds(batched, seed, vc.Config()))
        times["compiled"].append(seconds(compiled, seed))
    # The first seed also compiles and imports.
    hybrid, swarm, compiled_hybrid = (np.array(times[name][1:]) for name in ("hybrid", "swarm", "compiled"))
    rows = [
        row("The hybrid, as a multiple of one swarm", hybrid / swarm),
        row(
            "The hybrid with a Numba objective, as a multiple of that with a torch objective", compiled_hybrid / hybrid
        ),
    ]
    print(f"{processor()}; {N_BITS} bits, {BUDGET:,} evaluations, {SEEDS} seeds\n")
    print(markdown_table(["Processor time", "Median", "Range"], rows))
    print(f"The hybrid takes {1e6 * np.median(hybrid) / BUDGET:.0f} µs for each evaluation")


if __name__ == "__main__":
    main()
