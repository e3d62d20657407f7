"""What the Table 2 sweep with greedy repair costs a GPU, by calculation, beside the measured time of one CPU core."""

import time
from dataclasses import replace

import torch

import vcbpso_torch as vc
from vcbpso_torch.cli.check.examples import multidimensional_knapsack

from ..driver import executing
from . import print_table
from .gpus import A100, T4, Gpu
from .warp_cost import Seconds, seconds_of, warp_cost

CONFIGS = [replace(config, repair=True) for config in vc.preset("table2")]
RUNS = 20
_EXECUTED = vc.Config("VT3", iterations=3, repair=True)  # with the most expensive transfer function
_EXECUTED_RUNS = 6  # they fill a program that has a thread for each particle


def device_seconds(problem: vc.Knapsack, gpu: Gpu) -> Seconds:
    with executing(gpu.target) as emulator:
        emulator.checks_races = False
        vc.sweep(problem, _EXECUTED, _EXECUTED_RUNS, 0, device="cpu", engine="triton")
    executed_rounds = _EXECUTED.iterations + 1
    least = most = 0.0
    for launch in emulator.launches:
        programs = -(-launch.programs * len(CONFIGS) * RUNS // _EXECUTED_RUNS)
        rounds = executed_rounds if launch.kernel.name == "rounds" else 1
        seconds = seconds_of(programs, warp_cost(launch, gpu, launch.programs, rounds), gpu)
        times = (CONFIGS[0].iterations + 1) * rounds / executed_rounds
        least += times * seconds.least
        most += times * seconds.most
    return Seconds(least, most)


def core_seconds(problem: vc.Knapsack) -> float:
    vc.sweep(problem, _EXECUTED, 1, 0, engine="numba")  # compiles
    started = time.perf_counter()
    vc.sweep(problem, CONFIGS, RUNS, 0, engine="numba")
    return time.perf_counter() - started


def main() -> None:
    torch.set_num_threads(1)
    rows = []
    for n_items, constraints in ((500, 5), (500, 10), (500, 30), (100, 30)):
        problem = multidimensional_knapsack(n_items, constraints)
        core = core_seconds(problem)
        row = [f"{n_items} × {constraints}", f"{core:.1f}"]
        for gpu in (T4, A100):
            least, most = device_seconds(problem, gpu)
            row.append(f"{core / most:.0f} to {core / least:.0f}")
        rows.append(row)
    print("The Table 2 sweep with repair. The GPUs' speeds are calculated; no GPU ran anything.\n")
    print_table(["Items × constraints", "One core, s", "T4, × one core", "A100, × one core"], rows)


if __name__ == "__main__":
    main()
