"""What kNN subsets cost a GPU, by calculation, beside the measured time of one CPU core."""

import os
import statistics
import time
from pathlib import Path
from unittest import mock

import numpy as np
import torch

import vcbpso_torch as vc
from vcbpso_torch.problems.classifiers.fitness import DEFAULT_WORKSPACE

from ..driver import Launcher, executing
from . import print_table
from .gpus import A100, T4, Gpu
from .warp_cost import Seconds, seconds_of, warp_cost

BATCH = 2000  # the subsets of an iteration: 100 swarms of 20 particles
TURNS = 5
_EXECUTED_WORK = 2 * 10**9  # terms of distances that the emulator computes
_TIMED_WORK = 2 * 10**10


def generated(n_rows: int, n_features: int, is_discrete: bool = False, **settings: object) -> vc.FeatureSelection:
    X = np.random.default_rng(0).normal(size=(n_rows, n_features))
    return vc.FeatureSelection(X > 0 if is_discrete else X, np.arange(n_rows) % 2, **settings)


def random_subsets(problem: vc.FeatureSelection, work: int, seed: int = 0) -> torch.Tensor:
    """As many as make up about so much work. Each has about half of the features."""
    count = min(BATCH, max(16, work // (len(problem.X) * problem.X.size) // 8 * 8))
    return torch.from_numpy(np.random.default_rng(seed).random((count, problem.n_bits)) < 0.5)


def device_seconds(problem: vc.FeatureSelection, gpu: Gpu) -> Seconds:
    """Of a batch. A sample of subsets is executed, which shows how many votes need float64."""
    sample = random_subsets(problem, _EXECUTED_WORK)[:128]
    with executing(gpu.target) as emulator:
        emulator.checks_races = False
        problem._fitness.by_gpu_kernels(sample, DEFAULT_WORKSPACE)
        executed = {launch.kernel.name: launch for launch in emulator.launches}
        emulator.launches.clear()
        emulator.run_nothing()
        problem._fitness.by_gpu_kernels(torch.zeros((BATCH, problem.n_bits), dtype=torch.bool), DEFAULT_WORKSPACE)

    least = most = 0.0
    for launch in emulator.launches:
        own = executed[launch.kernel.name]
        programs_run = own.programs
        if launch.kernel.name == "vote_exactly":  # its programs are few, and share the work
            programs_run = launch.programs * len(sample) / launch.arguments["n_subsets"]
        seconds = seconds_of(launch.programs, warp_cost(own, gpu, programs_run), gpu)
        least += seconds.least
        most += seconds.most
    return Seconds(least, most)


def host_seconds(problem: vc.FeatureSelection) -> float:
    """Our Python and Triton's for a batch of 8 subsets, up to the calls of the driver."""
    bits = torch.zeros((8, problem.n_bits), dtype=torch.bool)
    seconds = []
    with executing(A100.target), mock.patch.object(Launcher, "__call__", lambda *arguments: None):
        for _ in range(200):
            started = time.perf_counter()
            problem._fitness.by_gpu_kernels(bits, DEFAULT_WORKSPACE)
            seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)


def core_rate(problem: vc.FeatureSelection) -> float:
    rates = []
    for turn in range(TURNS):
        bits = random_subsets(problem, _TIMED_WORK, turn)
        started = time.perf_counter()
        problem.evaluate(bits)
        rates.append(len(bits) / (time.perf_counter() - started))
    return statistics.median(rates)


def problems() -> dict[str, vc.FeatureSelection]:
    found = {}
    if os.environ.get("VCBPSO_DATA"):
        found["Sonar, 208 × 60"] = vc.read_dataset(Path(os.environ["VCBPSO_DATA"], "feature_selection", "sonar.csv"))
    return found | {
        "Generated, 2,000 × 50": generated(2000, 50),
        "Generated, 100 × 6,000": generated(100, 6000),
        "Generated, 2,000 × 50, 15-NN": generated(2000, 50, neighbors=15),
        "Generated, 2,000 × 50, AUC": generated(2000, 50, scoring="roc_auc"),
        "Zeros and ones, 500 × 20, unscaled": generated(500, 20, True, scale=False),
    }


def main() -> None:
    torch.set_num_threads(1)
    rows = []
    for name, problem in problems().items():
        rate = core_rate(problem)
        host = host_seconds(problem)
        row = [name, f"{rate:,.0f}", f"{1e3 * host:.2f}"]
        for gpu in (T4, A100):
            least, most = device_seconds(problem, gpu)
            row.append(f"{BATCH / (most + host) / rate:.0f} to {BATCH / max(least, host) / rate:.0f}")
        rows.append(row)
    print(f"Batches of {BATCH:,} subsets, 5-NN and 5 folds. The GPUs' speeds are calculated; no GPU ran anything.\n")
    print_table(["Data", "One core, subsets/s", "Host, ms per batch", "T4, × one core", "A100, × one core"], rows)


if __name__ == "__main__":
    main()
