"""The default device where there is a GPU. `test_devices` runs these checks in a process of their own."""

import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numba
import numpy as np
import pytest

import vcbpso_torch as vc
from vcbpso_torch import engines
from vcbpso_torch.problems.classifiers import fitness
from vcbpso_torch.problems.classifiers.gpu.self_check import kernel_failure
from vcbpso_torch.sweeps import placement

from ...helpers import assert_same_results, count_ones
from ...ptx.driver import executing
from .pretend_cuda import COUNTS, enter_in_this_thread, run_checks

CONFIG = vc.Config("VT2", particles=2, iterations=1)
ON_THE_GPU = "triton", "cuda:0 (pretend)"
ON_THE_CPU = "numba", "cpu"


@numba.njit
def compiled(bits):
    return bits.sum()


def selection(**settings):
    return vc.FeatureSelection(np.random.default_rng(0).normal(size=(100, 5)), np.arange(100) % 2, **settings)


FOR_THE_GPU = {
    "knapsack": vc.Knapsack.random("UCI", 9, 0),
    "kNN": selection(),
    "torch": vc.Problem(count_ones, 9),
    "Numba and torch": vc.Problem(compiled, 9, batched=False, violation=count_ones),
}
FOR_THE_CPU = {
    "Numba": vc.Problem(compiled, 9, batched=False),
    "NumPy": vc.Problem(lambda rows: rows.sum(1), 9, numpy=True),
    "naive Bayes": selection(model="naive_bayes"),
    "regression": selection(scoring="r2"),
    "many neighbours": selection(neighbors=64),
}


def origin(results):
    return *results.provenance["engines"], *results.provenance["devices"]


def origin_of(problem, runs=1, **options):
    return origin(vc.sweep(problem, CONFIG, runs, 0, **options))


@contextmanager
def with_a_broken_compiler():
    def forget():
        for cached in (engines._automatic, kernel_failure, placement._warn_once):
            cached.cache_clear()
        fitness._FAILED_KERNELS.clear()

    def fail(ptx):
        raise RuntimeError("no C compiler")

    forget()
    EMULATOR.edit = fail
    yield
    EMULATOR.edit = str
    forget()


def check_work_for_the_cpu_leaves_cuda_alone():
    for name, problem in FOR_THE_CPU.items():
        assert origin_of(problem, cache=True) == ON_THE_CPU, name
    for name in ("knapsack", "kNN"):
        assert origin(vc.sweep(FOR_THE_GPU[name], vc.algorithms.genetic, 1, 0, budget=30)) == ("cpu",)
    assert not COUNTS


def check_each_problem_of_a_study_gets_its_own_device():
    expected = dict.fromkeys(FOR_THE_GPU, ON_THE_GPU) | dict.fromkeys(FOR_THE_CPU, ON_THE_CPU)
    with ThreadPoolExecutor(1, initializer=enter_in_this_thread) as pool:
        for executor in (None, pool):
            study = vc.study(FOR_THE_CPU | FOR_THE_GPU, CONFIG, 1, 0, executor=executor)
            assert {name: origin(results) for name, results in study.items()} == expected


def check_a_named_device_or_engine_decides():
    assert origin_of(FOR_THE_CPU["Numba"], device="cuda") == ON_THE_GPU
    assert origin_of(FOR_THE_CPU["Numba"], engine="triton") == ON_THE_GPU
    assert origin_of(FOR_THE_GPU["torch"], engine="numba") == ON_THE_CPU
    assert origin_of(FOR_THE_GPU["knapsack"], engine="torch") == ("torch", ON_THE_GPU[1])


def check_without_triton_only_torch_code_gets_the_gpu():
    with with_a_broken_compiler():
        with pytest.warns(RuntimeWarning, match="using the CPU.* cuda:0: no C compiler") as caught:
            assert [origin_of(FOR_THE_GPU[name]) for name in ("knapsack", "kNN", "knapsack")] == [ON_THE_CPU] * 3
        assert len(caught) == 1
        with pytest.warns(RuntimeWarning, match="slower torch engine on cuda:0: no C compiler"):
            assert origin_of(FOR_THE_GPU["torch"]) == ("torch", ON_THE_GPU[1])
        with pytest.warns(RuntimeWarning, match="slower tensor operations: no C compiler"):
            found = vc.sweep(FOR_THE_GPU["kNN"], CONFIG, 1, 0, device="cuda")
    assert_same_results(found, vc.sweep(FOR_THE_GPU["kNN"], CONFIG, 1, 0, device="cpu"))


def check_a_checkpoint_goes_on_where_it_began():
    cases = [(FOR_THE_CPU["Numba"], "cuda", ON_THE_GPU), (FOR_THE_GPU["knapsack"], "cpu", ON_THE_CPU)]
    with ThreadPoolExecutor(1, initializer=enter_in_this_thread) as pool:
        for problem, device, expected in cases:
            with tempfile.TemporaryDirectory() as folder:
                origin_of(problem, device=device, checkpoint=folder)
                assert origin_of(problem, 2, checkpoint=folder) == expected
                assert origin_of(problem, 3, checkpoint=folder, executor=pool) == expected


def check_so_does_one_of_the_torch_engine_on_cuda():
    expected = "torch", ON_THE_GPU[1]
    with tempfile.TemporaryDirectory() as folder:
        with with_a_broken_compiler():
            with pytest.warns(RuntimeWarning, match="slower torch engine"):
                origin_of(FOR_THE_GPU["knapsack"], device="cuda", checkpoint=folder)
            assert origin_of(FOR_THE_GPU["knapsack"], 2, checkpoint=folder) == expected
        assert origin_of(FOR_THE_GPU["knapsack"], 3, checkpoint=folder) == expected


def check_a_knapsack_of_the_torch_engine_stays_out_of_the_pool():
    knapsacks = [vc.Knapsack.random("UCI", 9, seed) for seed in range(3)]
    with tempfile.TemporaryDirectory() as folder:
        vc.study(knapsacks[1:2], CONFIG, 1, 0, engine="torch", checkpoint=folder)
        study = vc.study(knapsacks, CONFIG, 2, 0, checkpoint=folder)
    assert list(map(origin, study.values())) == [ON_THE_GPU, ("torch", ON_THE_GPU[1]), ON_THE_GPU]


def check_the_rest_of_a_study_follows_its_stored_runs():
    knapsacks = [vc.Knapsack.random("UCI", 9, seed) for seed in range(2)]
    with tempfile.TemporaryDirectory() as folder:
        vc.study(knapsacks[1:], CONFIG, 1, 0, device="cpu", checkpoint=folder)
        study = vc.study([*knapsacks, FOR_THE_GPU["torch"]], CONFIG, 1, 0, checkpoint=folder)
    assert list(map(origin, study.values())) == [ON_THE_CPU, ON_THE_CPU, ON_THE_GPU]


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    with executing() as EMULATOR:
        run_checks(EMULATOR, globals())
