"""Scoring a search's candidates on an executor."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from .._support.workers import Workers
from ..problems.problem import Problem
from .journal import Record
from .options import Adapter, Finished
from .plan import Plan


def spread_over(workers: Workers, plan: Plan, adapter: Adapter, deadline: float) -> Adapter:
    """Each worker gets a share of a batch, or a candidate at a time if the functions take no batches."""
    score = partial(_records, plan.problem, plan.device)

    def run(bits: np.ndarray) -> Iterator[Finished]:
        tasks = min(workers.count(), len(bits)) if plan.problem.batched else len(bits)
        shares = np.array_split(np.arange(len(bits)), tasks)
        for place, records in workers.as_they_end(score, (bits[rows] for rows in shares), deadline):
            yield Finished(shares[place].tolist(), records)

    return replace(adapter, runner=run, width=workers.count)


def _records(problem: Problem, device: torch.device, bits: np.ndarray) -> list[Record]:
    values, violations = problem.how_scored().outcomes(torch.from_numpy(bits).to(device))
    return list(map(Record, bits, values.tolist(), violations.tolist()))
