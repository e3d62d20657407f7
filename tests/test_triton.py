"""What can be shown about the Triton kernels without a GPU."""

import json
import sys
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch import engines
from vcbpso_torch.engines import self_check
from vcbpso_torch.search import Search

from .helpers import run_python

pytest.importorskip("triton")


@pytest.fixture
def spy(interpreter, monkeypatch):
    """Notes, for each launch, the addresses that each program reads and writes."""
    from triton.runtime.interpreter import InterpreterBuilder

    from vcbpso_torch.engines.gpu import engine

    launches = []
    real_launch = engine.launch

    def launch(kernel, programs, tensors, *rest):
        accesses = {"load": defaultdict(set), "store": defaultdict(set)}
        launches.append(SimpleNamespace(name=kernel.__name__, tensors=tensors, **accesses))
        real_launch(kernel, programs, tensors, *rest)

    def watch(kind, mask_place):
        real = getattr(InterpreterBuilder, f"create_masked_{kind}")

        def access(builder, *arguments):
            addresses, mask = np.broadcast_arrays(arguments[0].data, arguments[mask_place].data)
            getattr(launches[-1], kind)[builder.grid_idx].update(addresses[mask.astype(bool)].tolist())
            return real(builder, *arguments)

        monkeypatch.setattr(InterpreterBuilder, f"create_masked_{kind}", access)

    monkeypatch.setattr(engine, "launch", launch)
    watch("load", 1)
    watch("store", 2)
    return launches


@pytest.mark.parametrize("kick", [False, True])
def test_programs_stay_in_bounds_and_never_touch_what_another_writes(spy, kick):
    configs = vc.grid(w=[0.1, 1], particles=7, iterations=2, kick=kick, swap=0.5, accept_ties=True)
    vc.sweep(vc.Knapsack.random("UCI", 601, seed=0), configs, 1, 0, "dist_eff", engine="triton")
    assert {launch.name for launch in spy} == {"move", "score_knapsack", "update_bests", "jumps"}
    for launch in spy:
        assert len(launch.store) > 1
        for writer, written in launch.store.items():
            for program in launch.load.keys() - {writer}:
                assert not written & (launch.load[program] | launch.store.get(program, set())), launch.name
        touched = np.array(list(set().union(*launch.load.values(), *launch.store.values())))
        inside = [(touched >= t.data_ptr()) & (touched < t.data_ptr() + t.nbytes) for t in launch.tensors]
        assert np.any(inside, axis=0).all(), launch.name


def test_a_knapsack_round_is_three_launches_and_no_torch_work(spy):
    from torch.utils._python_dispatch import TorchDispatchMode

    from vcbpso_torch.engines.gpu import engine

    search = Search(vc.Knapsack.random("UCI", 9, 0), [vc.Config(kick=True, mutation=1)], seed=0, engine="triton")
    search.advance(1)
    kernels, operations = [], set()
    engine.launch = lambda kernel, *rest: kernels.append(kernel.__name__)  # restored with the spy

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            operations.add(operation.__name__.split(".")[0])
            return operation(*args, **(kwargs or {}))

    with Watch():
        search.advance(2)
    assert kernels == ["move", "score_knapsack", "update_bests"] * 2
    assert operations <= {"empty_like", "slice", "unbind"}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the loads give zeros
def test_addresses_past_2_to_the_31(interpreter, monkeypatch):
    """Runs the last program of a huge batch, with memory accesses noted instead of made."""
    from triton.runtime.interpreter import InterpreterBuilder

    from vcbpso_torch.engines.gpu import engine

    swarms, particles, n_bits = 2**22, 8, 128
    search = Search(vc.Knapsack.random("UCI", n_bits, 0), [vc.Config(particles=particles)], seed=0, engine="triton")
    search.state.shape, search.state.runs = (swarms, particles, n_bits), swarms
    real_launch, real_load = engine.launch, InterpreterBuilder.create_masked_load
    real_id, last, highest = InterpreterBuilder.create_get_program_id, [0], []

    def launch(kernel, programs, *rest):
        last[0] = programs - 1
        highest.append(0)
        real_launch(kernel, 1, *rest)

    def program_id(builder, axis):
        handle = real_id(builder, axis)
        handle.data += last[0]
        return handle

    def load(builder, pointers, mask, *rest):
        offsets = pointers.data.astype(np.int64) - search.state.tensors.position.data_ptr()
        if swarms * particles * n_bits - 1 in offsets:
            highest[-1] += 1
        return real_load(builder, pointers, type(mask)(np.zeros(offsets.shape, bool), mask.dtype), *rest)

    monkeypatch.setattr(engine, "launch", launch)
    monkeypatch.setattr(InterpreterBuilder, "create_get_program_id", program_id)
    monkeypatch.setattr(InterpreterBuilder, "create_masked_load", load)
    monkeypatch.setattr(InterpreterBuilder, "create_masked_store", lambda *arguments: None)
    search.engine.move(search.state, torch.ones(1))
    search.engine.update_bests(search.state, *search.engine.score_knapsack(search.state, search._items))
    assert len(highest) == 3 and all(highest)


@pytest.mark.parametrize("target", ["sm_75", "sm_80", "sm_90", "gfx942"])
def test_every_kernel_compiles_without_spills(target):
    output = run_python(Path(__file__).with_name("compile_for_gpus.py"), target, TRITON_INTERPRET=None)
    reports = [json.loads(line) for line in output.splitlines()]
    assert {report["kernel"] for report in reports} == {"move", "score_knapsack", "update_bests", "jumps"}
    for report in reports:
        assert report["bytes"] > 0
        if target.startswith("sm_"):
            assert report["STACK"] == report["LOCAL"] == 0, report
            assert report["inexact"] == 0 or report["TRANSFER"] != "VT2", report


@pytest.fixture
def auto_on_cuda(interpreter, monkeypatch):
    """The choice for a CUDA device, with its check run on the CPU."""
    real = self_check.check_against_torch
    monkeypatch.setattr(self_check, "check_against_torch", lambda engine, device: real(engine, torch.device("cpu")))
    engines._automatic.cache_clear()
    yield lambda: engines.choose_engine("auto", torch.device("cuda")).name
    engines._automatic.cache_clear()


def test_auto_takes_triton_if_it_agrees(auto_on_cuda):
    assert auto_on_cuda() == "triton"


@pytest.mark.parametrize("fault", ["needs Triton", "no compiler", "disagrees"])
def test_auto_falls_back_with_one_warning(auto_on_cuda, monkeypatch, fault):
    from vcbpso_torch.engines.gpu.engine import TritonEngine

    def broken_move(*arguments):
        if fault == "no compiler":
            raise RuntimeError(fault)

    monkeypatch.setattr(TritonEngine, "move", broken_move)
    if fault == "needs Triton":
        monkeypatch.setitem(sys.modules, "vcbpso_torch.engines.gpu.engine", None)
    with pytest.warns(RuntimeWarning, match=fault) as caught:
        assert auto_on_cuda() == auto_on_cuda() == "torch"
    assert len(caught) == 1


@pytest.mark.gpu
def test_auto_is_triton_on_a_gpu_and_never_waits_for_it():
    search = Search(vc.Knapsack.random("UCI", 100, 0), [vc.Config()], runs=64, seed=0, device="cuda")
    assert search.engine.name == "triton"
    search.advance(2)
    torch.cuda.set_sync_debug_mode("error")
    try:
        search.advance(100)
    finally:
        torch.cuda.set_sync_debug_mode("default")


@pytest.mark.gpu
def test_a_batch_past_2_to_the_31_on_a_gpu():
    if torch.cuda.mem_get_info()[0] < 20 * 10**9:
        pytest.skip("needs 20 GB of free GPU memory")
    knapsack, config = vc.Knapsack.random("UCI", 2**14, 0), vc.Config("VT2", particles=16, iterations=3)
    huge, small = (Search(knapsack, [config] * count, runs=9, seed=0, device="cuda") for count in (1000, 1))
    for search in (huge, small):
        search.advance(4)
    assert torch.equal(huge.state.tensors.velocity[-9:], small.state.tensors.velocity)
