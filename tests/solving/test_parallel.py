"""`maximize` on an executor."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import vcbpso_torch as vc

GAINS = np.arange(1.0, 13) * (-1) ** np.arange(12)


@pytest.fixture
def pool():
    with ThreadPoolExecutor(3) as threads:
        yield threads


def search(objective=lambda bits: bits @ GAINS, budget=90, **options):
    return vc.maximize(objective, 12, budget, 0, numpy=True, **options)


@pytest.mark.parametrize("batched", [True, False])
def test_a_swarm_gives_the_same_on_workers(pool, batched):
    options = {"config": vc.Config(), "batched": batched, "violation": lambda bits: bits.sum(-1) - 4}
    assert search(executor=pool, **options).rises == search(**options).rises


@pytest.mark.parametrize("options", [{}, {"surrogate": False}, {"batched": False}])
def test_all_workers_are_busy_at_once(pool, options):
    together = threading.Barrier(3)

    def objective(bits):
        together.wait(20)
        return bits @ GAINS

    assert search(objective, 18, executor=pool, **options).evaluations == 18


def test_an_error_keeps_what_finished_and_the_checkpoint_goes_on(pool, tmp_path):
    calls = []

    def objective(bits):
        calls.append(1)
        if len(calls) == 40:
            raise OSError("the licence ran out")
        return bits @ GAINS

    options = {"executor": pool, "batched": False, "surrogate": False, "name": "gains"}
    with pytest.raises(OSError, match="licence") as raised:
        search(objective, checkpoint=tmp_path / "run", **options)
    assert 36 <= raised.value.solution.evaluations <= 41
    assert search(objective, checkpoint=tmp_path / "run", **options).rises == search(**options).rises
    assert len(calls) <= 93


def test_past_the_time_limit_waiting_candidates_are_called_off(pool):
    def objective(bits):
        time.sleep(0.05)
        return bits @ GAINS

    found = search(objective, 500, executor=pool, batched=False, config=vc.Config(particles=500), time_limit=0)
    assert found.stop_reason == "time_limit" and 1 <= found.evaluations < 500


@pytest.mark.slow
def test_other_processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        found = search(lambda bits: os.getpid(), 9, batched=False, executor=processes)
    assert found.feasible and found.value != os.getpid()


def test_what_cannot_be_spread_is_refused(pool):
    with pytest.raises(ValueError, match="takes no executor"):
        vc.maximize(vc.Knapsack.random("UCI", 9, 0), executor=pool)
    with pytest.raises(TypeError, match="executor must be"):
        search(executor=4)
