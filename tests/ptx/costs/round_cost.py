"""What one round of a knapsack costs a warp that has a thread for each particle."""

import vcbpso_torch as vc

from ..driver import executing
from .gpus import Gpu
from .warp_cost import WarpCost, warp_cost

PARTICLES = 20
N_BITS = 100
_ITERATIONS = 200


def round_cost(gpu: Gpu, transfer: str) -> WarpCost:
    """Of one full program, with the launch's start and end shared among its rounds."""
    config = vc.Config(transfer, particles=PARTICLES, iterations=_ITERATIONS)
    with executing(gpu.target) as emulator:
        emulator.checks_races = False
        emulator.programs = lambda count: range(1)
        vc.sweep(vc.Knapsack.random("UCI", N_BITS, 0), config, 20, 0, device="cpu", engine="triton")
    (launch,) = emulator.launches
    return warp_cost(launch, gpu, programs_run=1, rounds=config.iterations + 1)


def per_update(cost: WarpCost, amount: float) -> float:
    """The threads that have no particle count too."""
    busy_share = (cost.threads - cost.threads % PARTICLES) / cost.threads
    return amount / (N_BITS * busy_share)
