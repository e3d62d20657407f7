import multiprocessing
import os
import signal
import threading
import tomllib
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch._support.workers import Workers
from vcbpso_torch.cli import main
from vcbpso_torch.sweeps.collect import Collector

from ..helpers import ROOT, assert_same_results, count_ones, run_python

KNAPSACK = vc.Knapsack.random("UCI", 100, seed=0)
CONFIGS = vc.grid(transfer="VT2", w=[1.0, 0.9], particles=[5, 20], iterations=60)


def sweep(seed=0, runs=30, **options):
    return vc.sweep(KNAPSACK, CONFIGS, runs, seed, ["best", "pujv"], **options)


def test_several_devices():
    assert_same_results(sweep(), sweep(device=["cpu", "cpu", "cpu"]))


@pytest.mark.gpu
def test_every_gpu_and_the_cpu_together():
    devices = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    assert_same_results(sweep(device="cpu"), sweep(device=[*devices, "cpu"]))


def test_few_chunks_are_in_flight():
    waiting = []

    class Watched(ThreadPoolExecutor):
        def submit(self, *arguments):
            waiting.append(self._work_queue.qsize())
            return super().submit(*arguments)

    with Watched(2) as pool:
        assert_same_results(sweep(), sweep(executor=pool, memory="1MB"))
    assert len(waiting) > 10 and max(waiting) < 4


def test_a_workers_error_reaches_the_caller():
    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError):
        vc.sweep(vc.Problem(lambda bits: 1 / 0, 5), executor=pool)


@pytest.mark.slow
def test_a_spawned_pool_runs_chunks_and_whole_sweeps():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_results(sweep(), sweep(executor=pool))
        assert_same_results(sweep(), pool.submit(sweep).result(120))
        assert_what_cannot_be_unpickled_is_an_error(pool)
        lock = threading.Lock()
        with pytest.raises(TypeError, match="cannot be sent"):
            vc.sweep(vc.Problem(lambda bits: lock and count_ones(bits), 5), executor=pool)


@pytest.mark.floors
def test_a_notebooks_objective_reaches_a_spawned_pool():
    cell = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import vcbpso_torch as vc

def ones(bits):
    return bits.sum(1)

with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    print(vc.maximize(ones, 3, budget=8, seed=0, executor=pool).value)
"""
    assert run_python("-c", cell) == "3.0\n"
    assert "cloudpickle" in " ".join(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_a_child_forked_after_a_sweep_does_not_hang():
    script = """
import multiprocessing, torch
from concurrent.futures import ProcessPoolExecutor
from tests.sweeps.test_parallel import assert_same_results, sweep
torch.set_num_threads(2)
for engine in ("numba", "torch"):
    expected = sweep(engine=engine, device="cpu")
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert_same_results(expected, pool.submit(sweep, engine=engine, device="cpu").result())
        assert_same_results(expected, sweep(engine=engine, device="cpu", executor=pool))
        print("same")
"""
    assert run_python("-c", script).split() == ["same", "same"]


def test_sweeps_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(sweep, range(4), timeout=120))
    for seed, results in enumerate(found):
        assert_same_results(sweep(seed), results)


@pytest.mark.parametrize("devices", ['"cpu"', '["cpu", "cpu"]'])
@pytest.mark.slow
def test_a_sweep_goes_on_after_the_main_thread_has_ended(devices):
    script = f"""
import threading, torch
from tests.sweeps.test_parallel import sweep
torch.set_num_threads(2)
def late():
    threading.main_thread().join()
    print(sweep(device={devices}).finished.all().item())
threading.Thread(target=late).start()
"""
    assert run_python("-c", script).split() == ["True"]


class TwoPartError(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)


def raise_two_parts(bits):
    raise TwoPartError("this", "that")


def assert_what_cannot_be_unpickled_is_an_error(executor):
    with pytest.raises(RuntimeError, match="cannot be unpickled.*not a number"):
        Workers(executor).call(Unloadable)
    with pytest.raises(RuntimeError, match="(?s)cannot be unpickled.*TwoPartError: this and that"):
        vc.sweep(vc.Problem(raise_two_parts, 5), runs=1, executor=executor)


@pytest.mark.floors
@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    expected, real_add, arrived = sweep(runs=150), Collector.add, []
    where = {
        "host": "127.0.0.1",
        "processes": True,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **where) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids = set(client.run(os.getpid).values())

        def add(collector, part):
            arrived.append(part)
            if len(arrived) == 6:
                os.kill(min(pids), signal.SIGKILL)
            real_add(collector, part)

        monkeypatch.setattr(Collector, "add", add)
        assert_same_results(expected, sweep(runs=150, executor=client, memory="3MB"))
        assert len(pids) == 2 and len(arrived) > 12
        assert_what_cannot_be_unpickled_is_an_error(client)
        assert main(f"sweep --random UCI:20 --transfer VT2 --scheduler {cluster.scheduler_address}".split()) == 0
