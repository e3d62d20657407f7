"""What "auto" does when an accelerator is missing, cannot compile or is wrong."""

import re
import sys

import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch import engines
from vcbpso_torch.engines.cpu import kernels
from vcbpso_torch.engines.fallback import Guarded

from ..helpers import REFERENCE, assert_same_results, count_ones, run_python

PROBLEMS = [vc.Knapsack.random("UCI", 9, 0), vc.Problem(count_ones, 9, max_ones=5)]


def sweep(problem, transfer="VT2", **where):
    return vc.sweep(problem, vc.Config(transfer, particles=3, iterations=1), 1, 0, "pujv", **where)


@pytest.fixture
def as_on_cuda(emulator, monkeypatch):
    """Makes "auto" on the CPU what it is on CUDA."""
    made = {}
    guarded = lambda device: Guarded(lambda _: engines._triton(device), torch.device("cuda"))  # noqa: E731
    monkeypatch.setattr(
        engines, "_automatic", lambda device: made.get(device) or made.setdefault(device, guarded(device))
    )


@pytest.mark.parametrize("problem", PROBLEMS)
def test_auto_takes_triton_if_it_agrees(as_on_cuda, problem):
    assert sweep(problem, "VT3", device="cpu").provenance["engines"] == ["triton"]


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("fault", ["needs Triton", "no compiler", "disagrees"])
def test_the_kernel_about_to_run_is_checked(as_on_cuda, emulator, monkeypatch, problem, fault):
    def without_a_compiler(*arguments):
        raise RuntimeError(fault)

    if fault == "no compiler":
        monkeypatch.setattr(emulator, "launch", without_a_compiler)
    if fault == "disagrees":
        emulator.edit = lambda ptx: ptx.replace("setp.gt.f64", "setp.lt.f64")
    if fault == "needs Triton":
        monkeypatch.setitem(sys.modules, "vcbpso_torch.engines.gpu.engine", None)
    with pytest.warns(RuntimeWarning, match=fault) as caught:
        found = [sweep(problem, "VT3", device="cpu") for _ in range(2)]
    assert len(caught) == 1 and found[0].provenance["engines"] == ["torch"]
    assert_same_results(found[0], sweep(problem, "VT3", **REFERENCE))


@pytest.mark.floors
@pytest.mark.parametrize(
    ("problem", "particles"),
    [
        (PROBLEMS[0], 20),
        (PROBLEMS[0], 200),
        (vc.Knapsack.random("UCI", 9, 0), 600),
        (PROBLEMS[1], 20),
        (vc.Problem(count_ones, 100), 2),
        (vc.Problem(count_ones, 3000), 1),
    ],
)
def test_the_self_check_fails_without_barriers_between_warps(as_on_cuda, emulator, problem, particles):
    emulator.checks_races = False  # a GPU would say nothing
    emulator.edit = lambda ptx: re.sub(r"bar\.sync\s+0;", "", ptx)
    config = vc.Config("VT2", particles=particles, iterations=3)
    with pytest.warns(RuntimeWarning, match="disagrees|out of bounds"):
        found = vc.sweep(problem, config, 6, 0, device="cpu")
    assert_same_results(found, vc.sweep(problem, config, 6, 0, **REFERENCE))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_single_swarms_kernel_is_checked_too(as_on_cuda, emulator, problem):
    emulator.edit = lambda ptx: ptx.replace("setp.gt.f64", "setp.lt.f64")
    options = {"config": vc.Config("VT2", particles=3, iterations=4), "seed": 0, "device": "cpu"}
    with pytest.warns(RuntimeWarning, match="disagrees"):
        found = vc.maximize(problem, **options)
    assert found.indices == vc.maximize(problem, engine="torch", **options).indices


@pytest.mark.parametrize("problem", PROBLEMS)
def test_numba_falls_back_with_one_warning_unless_it_is_named(monkeypatch, problem):
    def broken(*arguments):
        raise RuntimeError("cannot compile")

    for name in [name for name in vars(kernels) if name.endswith("_kernel")]:
        monkeypatch.setattr(kernels, name, broken)
    monkeypatch.setattr(engines, "_automatic", engines.cache(engines._automatic.__wrapped__))
    with pytest.warns(RuntimeWarning, match="torch engine on cpu: cannot compile") as caught:
        found = [sweep(problem, device="cpu") for _ in range(2)]
    assert len(caught) == 1
    assert_same_results(found[0], sweep(problem, **REFERENCE))
    with pytest.raises(RuntimeError, match="cannot compile"):
        sweep(problem, engine="numba", device="cpu")


WITH_ANOTHER_NUMBA = """
import sys, warnings
import vcbpso_torch as vc
{change}
knapsack = vc.Knapsack.random("UCI", 60, 0)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    assert vc.solve_exact(knapsack).value == 25201
    found, expected = (vc.sweep(knapsack, vc.Config("VT2", iterations=9), 2, 0, device="cpu", engine=engine)
                       for engine in ("auto", "torch"))
assert found.best_bits.equal(expected.best_bits) and found.provenance["engines"] == [{engine!r}]
assert len(caught) == 1 and {message!r} in str(caught[0].message), [str(each.message) for each in caught]
"""
SHORTCUTS = "vcbpso_torch._support.jit.numba_shortcuts"


@pytest.mark.floors
@pytest.mark.parametrize(
    "change",
    [
        f"sys.modules['{SHORTCUTS}'] = None",
        f"import {SHORTCUTS} as own; own._LEAN_PASSES = own._LEAN_PASSES[:3]",
        "import numba.core.caching as caching; del caching.Cache._load_overload, caching.Cache._save_overload",
    ],
    ids=["a name is gone", "the pipeline differs", "the cache differs"],
)
@pytest.mark.slow
def test_the_kernels_do_without_numbas_private_parts(tmp_path, change):
    program = WITH_ANOTHER_NUMBA.format(change=change, engine="numba", message="compiling more slowly")
    run_python("-c", program, NUMBA_CACHE_DIR=str(tmp_path))


@pytest.mark.floors
@pytest.mark.slow
def test_all_runs_with_compiling_switched_off():
    program = WITH_ANOTHER_NUMBA.format(change="", engine="torch", message="NUMBA_DISABLE_JIT is set")
    run_python("-c", program, NUMBA_DISABLE_JIT="1")
