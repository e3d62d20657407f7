"""The planner alone, on made-up outcomes."""

import numpy as np
import pytest

import vcbpso_torch as vc
from vcbpso_torch.core.tracking import Tracking
from vcbpso_torch.sweeps.chunks import ChunkResult, Job, TaskResult
from vcbpso_torch.sweeps.scheduler import Scheduler, missing_chunks

from ..helpers import count_ones

KNAPSACK = vc.Knapsack.random("UCI", 100, 0)
OBJECTIVE = vc.Problem(count_ones, 100)
A100_THREADS = 69_120


def planner_for(problems, configs, finished, pools, limit=10**6):
    planner = Scheduler(lambda chunk: limit, timed=True, pools=lambda job: pools)
    for place, problem in enumerate(problems):
        job = Job(place, problem, 0, "auto", Tracking((), 1, False), np.zeros(0), None)
        planner.add(missing_chunks(job, configs, finished))
    return planner


def outcome_of(chunks, seconds):
    results = [
        ChunkResult(
            chunk.indices, chunk.runs.start, {"best_value": np.zeros((len(chunk.configs), len(chunk.runs)))}, {}
        )
        for chunk in chunks
    ]
    return TaskResult(results, seconds)


def sizes_of(planner, seconds_for):
    sizes = []
    while task := planner.take():
        sizes.append(task.swarms)
        planner.learn(task, outcome_of(task.chunks, seconds_for(task.swarms)))
    return sizes


@pytest.mark.parametrize(("fixed_seconds", "expected"), [(0.0, 500), (2.0, 2002)])
def test_timed_tasks_settle(fixed_seconds, expected):
    finished = np.zeros((3, 20_000), dtype=bool)
    planner = planner_for([KNAPSACK], [vc.Config()] * 3, finished, pools=False)
    sizes = sizes_of(planner, lambda swarms: fixed_seconds + swarms / 1000)
    assert sizes[0] == 1 and max(sizes) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("seed", range(20))
def test_each_missing_run_is_done_once_whatever_comes_back(seed):
    random = np.random.default_rng(seed)
    configs = vc.grid(transfer=["VT1", "VT2"], w=[0.5, 1], particles=[3, 20], iterations=[1, 9])
    finished = random.random((len(configs), 30)) < 0.2
    problems = [KNAPSACK, OBJECTIVE, vc.Knapsack.random("UCI", 3000, 0)]
    planner = planner_for(problems, configs, finished, pools=True, limit=random.integers(1, 300))
    counts = np.array([finished] * len(problems), dtype=int)
    flying = []
    while True:
        while len(flying) < 3 and (task := planner.take(3)):
            flying.append(task)
        if not flying:
            break
        task = flying.pop(random.integers(len(flying)))
        done = list(task.chunks)
        if task.is_pooled and random.random() < 0.01:  # a worker with no GPU
            done = []
        elif random.random() < 0.1:  # a device with less memory
            done = done[: random.integers(len(done)) + 1]
            done[-1] = done[-1].split_off(random.integers(done[-1].swarms) + 1)[0]
        for chunk in done:
            counts[chunk.job.place, chunk.indices, chunk.runs.start : chunk.runs.stop] += 1
        planner.learn(task, outcome_of(done, random.random()))
    assert (counts == 1).all()


@pytest.mark.parametrize("n_items", [10, 100, 2000])
def test_tasks_of_knapsacks_fill_a_card_however_long_they_take(n_items):
    problems = [vc.Knapsack.random("UCI", n_items, 0)] * 50
    planner = planner_for(problems, vc.preset("table2"), np.zeros((32, 100), dtype=bool), pools=True)
    *sizes, _ = sizes_of(planner, lambda swarms: 30.0)
    assert min(sizes) * 20 >= A100_THREADS and max(sizes[1:]) * 20 <= 2 * A100_THREADS


def test_devices_get_equal_shares_if_each_fills_a_card():
    planner = planner_for([KNAPSACK], [vc.Config(iterations=100)], np.zeros((1, 20_000), dtype=bool), pools=True)
    assert planner.take(workers=2).swarms == 10_000


@pytest.mark.parametrize(("seconds_a_swarm", "second_size"), [(0.0, 781), (2.0, 29)])
def test_after_one_swarm_an_objective_fills_the_card_unless_that_risks_much(seconds_a_swarm, second_size):
    planner = planner_for([OBJECTIVE], [vc.Config()], np.zeros((1, 5000), dtype=bool), pools=True)
    sizes = sizes_of(planner, lambda swarms: 0.05 + swarms * seconds_a_swarm)
    assert sizes[:2] == [1, second_size]
    assert 0.05 + sizes[2] * seconds_a_swarm < 5
