"""The speed of the main kinds of work."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch

from ...core.config import Config
from ...problems.knapsack import Knapsack
from ...problems.problem import Problem
from ...sweeps.presets import preset
from ...sweeps.run import sweep
from . import examples

_RUNS = 20
_ENOUGH_SECONDS = 0.5
_ITERATIONS = (1, 4, 16, 64, 256, 1000)


class TimedJob(NamedTuple):
    title: str
    make_problem: Callable[[], Problem]  # anew for each timing, since a problem may cache its values
    configs: Sequence[Config]


class Speed(NamedTuple):
    evaluations_per_second: float
    engine: str


def jobs() -> list[TimedJob]:
    table_2 = preset("table2")
    with_repair = [replace(config, repair=True) for config in table_2]
    return [
        TimedJob("Table 2: 640 runs on 100 items", partial(Knapsack.random, "UCI", 100, 0), table_2),
        TimedJob(
            "The same with repair of 30 constraints", partial(examples.multidimensional_knapsack, 100, 30), with_repair
        ),
        TimedJob("The same runs on a torch objective", lambda: Problem(lambda bits: bits.sum(1), 100), table_2),
        TimedJob(
            "5-NN on 208 rows and 60 features, 20 runs", partial(examples.feature_selection, 208, 60), [Config("VT2")]
        ),
    ]


def speed_of(job: TimedJob, device: torch.device) -> Speed:
    """The sweep is lengthened until it takes long enough to be timed, so a slow device takes little longer."""
    warm_up = [replace(config, iterations=1) for config in job.configs]
    sweep(job.make_problem(), warm_up, 1, 0, device=device)  # compiles the kernels
    for iterations in _ITERATIONS:
        configs = [replace(config, iterations=iterations) for config in job.configs]
        problem = job.make_problem()
        started = time.perf_counter()
        results = sweep(problem, configs, _RUNS, 0, device=device)
        seconds = time.perf_counter() - started
        if seconds > _ENOUGH_SECONDS:
            break
    evaluations = _RUNS * (iterations + 1) * sum(config.particles for config in configs)
    return Speed(evaluations / seconds, ", ".join(results.provenance["engines"]))
