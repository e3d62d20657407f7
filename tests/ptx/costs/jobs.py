"""What whole sweeps, studies and races ask of a GPU. The real scheduler launches real kernels, and nothing runs them.

The host's time is measured. The device's is calculated, as `launch_seconds` says.
"""

import os
import statistics
import tempfile
import time
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import torch

import vcbpso_torch as vc
from vcbpso_torch.core.transfer import PAPER_TRANSFERS
from vcbpso_torch.engines.batch import Batch
from vcbpso_torch.engines.state import Evaluations
from vcbpso_torch.sweeps.session import Session

from ..driver import Launched, Launcher, executing
from . import print_table
from .gpus import A100
from .round_cost import N_BITS, round_cost
from .warp_cost import Seconds, WarpCost, seconds_of

TURNS = 5
_STATE_BYTES = 6  # of a bit: its position, its velocity and its personal best
_TRAFFIC_BYTES = 14  # a round reads and writes those, and reads the position twice more

INSTANCES = [vc.Knapsack.random("UCI", N_BITS, seed) for seed in range(100)]
TABLE_2 = vc.preset("table2")
FOUR_CONFIGS = vc.grid(transfer=["VT2", "VT3"], w=[0.99, 1.0])
WIDE_GRID = vc.grid(
    transfer=PAPER_TRANSFERS, particles=[10, 20, 50], topology=["global", "ring"], kick=[False, True], mutation=[0, 1]
)


class Work(NamedTuple):
    name: str
    call: Callable[..., Any]  # takes a sweep's options
    is_checkpointed: bool = False


def _table_2(**options: Any) -> vc.Results:
    return vc.sweep(INSTANCES[0], TABLE_2, 20, 0, **options)


WORK = [
    Work("Table 2", _table_2),
    Work("The same with a checkpoint", _table_2, True),
    Work(
        "Study: 100 instances × 4 configs × 20 runs",
        lambda **options: vc.study(INSTANCES, FOUR_CONFIGS, 20, 0, **options),
    ),
    Work(
        "10 of them, with a checkpoint",
        lambda **options: vc.study(INSTANCES[:10], FOUR_CONFIGS, 20, 0, **options),
        True,
    ),
    Work("Race of Table 2 on 10 instances", lambda **options: vc.race(INSTANCES[:10], TABLE_2, 100, 0, **options)),
]


def launch_seconds(launch: Launched, costs: list[WarpCost]) -> Seconds:
    """On an A100, with every program as costly as with the most expensive transfer function.

    At worst, a state that takes over half of the L2 cache also moves to and from memory in every round.
    """

    def memory_seconds(programs: int) -> float:
        bits = programs * worst.threads * N_BITS
        is_cached = bits * _STATE_BYTES <= A100.cache_bytes / 2
        return 0 if is_cached else bits * _TRAFFIC_BYTES / A100.memory_bytes_a_second

    worst = WarpCost(*map(max, zip(*costs, strict=True)))
    least, most = seconds_of(launch.programs, worst, A100, memory_seconds)
    rounds = launch.arguments["stop_round"] - launch.arguments["first_round"]
    return Seconds(rounds * least, rounds * most)


def timed(work: Work, engine: str) -> tuple[float, Any]:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        found = work.call(engine=engine, device="cpu", checkpoint=folder if work.is_checkpointed else None)
        return time.perf_counter() - started, found


class CpuRun(NamedTuple):
    median_seconds: float
    found: Any


def run_on_the_cpu(work: Work) -> CpuRun:
    seconds, found = zip(*(timed(work, "numba") for _ in range(TURNS)), strict=True)
    return CpuRun(statistics.median(seconds), found[0])


def row_of(work: Work, costs: list[WarpCost], cpu_run: CpuRun, reference_seconds: float) -> list[str]:
    found = cpu_run.found
    # A race plans by its results, so it gets those of the CPU.
    values = np.array([each.best_value for each in found.study.values()]) if isinstance(found, vc.Race) else None
    host_seconds = []
    with executing(A100.target) as emulator, mock.patch.object(Session, "values", return_value=values):
        emulator.run_nothing()
        for _ in range(TURNS):
            emulator.launches.clear()
            host_seconds.append(timed(work, "triton")[0])
    threads = sorted(
        {min(launch.threads for launch in emulator.launches), max(launch.threads for launch in emulator.launches)}
    )
    seconds = [launch_seconds(launch, costs) for launch in emulator.launches]
    return [
        work.name,
        str(len(emulator.launches)),
        " to ".join(f"{count:,}" for count in threads),
        str(kernels_of(emulator.launches)),
        f"{statistics.median(host_seconds):.3f}",
        f"{sum(each.least for each in seconds):.3f} to {sum(each.most for each in seconds):.3f}",
        f"{cpu_run.median_seconds / reference_seconds:.1f}",
    ]


def kernels_of(launches: list[Launched]) -> int:
    return len({launch.kernel.hash for launch in launches})


def compiling_of_the_wide_grid() -> str:
    """With an empty cache, in a process that has compiled nothing yet."""
    with (
        executing(A100.target) as emulator,
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, TRITON_CACHE_DIR=f"{folder}/kernels"),
    ):
        emulator.run_nothing()
        started = time.perf_counter()
        vc.sweep(INSTANCES[0], WIDE_GRID, 20, 0, device="cpu", engine="triton")
        seconds = time.perf_counter() - started
        vc.sweep(INSTANCES[0], WIDE_GRID, 20, 0, device="cpu", engine="triton", checkpoint=f"{folder}/checkpoint")
        vc.race(INSTANCES[0], WIDE_GRID, 20, 0, device="cpu", engine="triton", budget=10_000)
    return f"{kernels_of(emulator.launches)}, in {seconds:.1f} s"


def turn_seconds(count: int = 2000) -> float:
    """Our Python and Triton's in one turn of a user's objective, up to the call of the driver."""
    evaluations = Evaluations(torch.zeros(20), None)
    with executing(A100.target), mock.patch.object(Launcher, "__call__", lambda *arguments: None):
        batch = Batch(N_BITS, [vc.Config()], seed=0, device="cpu", engine="triton")
        seconds = []
        for _ in range(TURNS):
            started = time.perf_counter()
            for _ in range(count):
                batch.turn(evaluations, 1)
            seconds.append((time.perf_counter() - started) / count)
    return statistics.median(seconds)


def main() -> None:
    compiling = compiling_of_the_wide_grid()
    costs = [round_cost(A100, transfer) for transfer in PAPER_TRANSFERS]
    vc.sweep(INSTANCES[0], vc.Config(iterations=1), 1, 0, device="cpu", engine="numba")  # compiles
    header = ["Job", "Launches", "Threads per launch", "Kernels", "Host, s", "A100, calculated, s", "CPU, relative"]
    cpu_runs = [run_on_the_cpu(work) for work in WORK]
    reference_seconds = cpu_runs[0].median_seconds
    rows = [row_of(work, costs, cpu_run, reference_seconds) for work, cpu_run in zip(WORK, cpu_runs, strict=True)]
    print(f"{N_BITS} items. No GPU ran anything. The host has {torch.get_num_threads()} threads.\n")
    print_table(header, rows)
    print(f"Kernels compiled for a grid of {len(WIDE_GRID)} configs, swept, checkpointed and raced: {compiling}.")
    print(f"With your own objective, the host's share of a turn: {1e6 * turn_seconds():.0f} µs.")
    print("A launch's time is calculated thus. " + " ".join(f"{seconds_of.__doc__} {launch_seconds.__doc__}".split()))


if __name__ == "__main__":
    main()
