"""Making one run of an `Algorithm`, here or on a worker."""

import math
from collections.abc import Callable

import numpy as np
import torch

from .._support.checks import direction_sign
from ..core.algorithm import Algorithm
from ..core.rng import run_seed
from ..solving.evaluation_counter import EvaluationCounter
from ..solving.incumbent import Incumbent
from .chunks import Chunk, ChunkResult, Origin
from .readback import device_name


def run_algorithm(chunk: Chunk, device: torch.device, tick: Callable[[float], None]) -> ChunkResult:
    """The chunk has one run of one algorithm. `tick` takes the share of a run that was just done."""
    job = chunk.job
    (algorithm,) = chunk.entries
    (run,) = chunk.runs
    assert isinstance(algorithm, Algorithm) and algorithm.function is not None
    budget = algorithm.budget
    if job.scoring.is_knapsack:
        device = torch.device("cpu")  # for one run, a GPU would be slower
    problem = chunk.new_problem()
    counter = EvaluationCounter(problem, chunk.new_scoring(problem), device, budget, lambda count: tick(count / budget))
    try:
        counter.run(algorithm.function, run_seed(job.seed, run), job.initial)
    except Exception as error:
        error.add_note(f"It was raised in run {run} of the algorithm {algorithm.label!r} on {job.problem.name!r}.")
        raise
    tick(counter.remaining / budget)

    incumbent = counter.incumbent
    sign = direction_sign(job.problem.direction)
    best = incumbent.best
    found = {
        "best_value": sign * best.score + 0.0 if best.is_feasible else math.nan,  # never -0.0
        "violation": best.violation,
        "best_bits": best.bits,
        "first_best_round": max(incumbent.improved_at - 1, 0),
        "evaluations": incumbent.count,
    }
    kept_rounds = job.rounds[job.rounds < budget]
    for name in job.tracking.curves:
        found[name] = sign * _best_so_far(incumbent, kept_rounds) if name == "best" else kept_rounds * math.nan
    arrays = {name: np.asarray(value)[None, None] for name, value in found.items()}
    return ChunkResult(chunk.indices, run, arrays, Origin(engine=None, device=device_name(device)))


def _best_so_far(incumbent: Incumbent, rounds: np.ndarray) -> np.ndarray:
    """The best feasible score after each of these rounds, or NaN. Round 0 is the first evaluation."""
    feasible = [each for each in incumbent.improvements if each.violation == 0]
    scores = np.array([math.nan, *(each.score for each in feasible)])
    return scores[np.searchsorted([each.evaluation for each in feasible], rounds + 1, side="right")]
