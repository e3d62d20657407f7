"""What can be shown about the Triton kernels without a GPU."""

import sys
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.stepping.search import Search

from ...helpers import count_ones

pytest.importorskip("triton")
EVERYTHING = {"kick": True, "swap": 0.5, "accept_ties": True, "mutation": 1}


@pytest.fixture
def spy(interpreter, monkeypatch):
    """Notes the addresses that each program reads and writes, and the functions in which its threads could race.

    No thread is taken to own an address. So a barrier must part each store from any other use of its address.
    """
    from triton.runtime.interpreter import InterpreterBuilder

    from vcbpso_torch.engines.gpu import engine

    seen = SimpleNamespace(launches=[], races=set(), without_barriers_in=None)
    real_launch, since_barrier = engine.launch, defaultdict(set)

    def launch(kernel, programs, tensors, *rest):
        accesses = {"load": defaultdict(set), "store": defaultdict(set)}
        seen.launches.append(SimpleNamespace(name=kernel.__name__, tensors=tensors, **accesses))
        since_barrier.clear()
        real_launch(kernel, programs, tensors, *rest)

    def caller():
        frame = sys._getframe()
        while "vcbpso_torch" not in frame.f_code.co_filename:
            frame = frame.f_back
        return frame.f_code.co_name

    def barrier(builder, *arguments):
        if caller() != seen.without_barriers_in:
            since_barrier.clear()

    def watch(kind, mask_place):
        real = getattr(InterpreterBuilder, f"create_masked_{kind}")

        def access(builder, *arguments):
            pointers, mask = np.broadcast_arrays(arguments[0].data, arguments[mask_place].data)
            addresses, program = pointers[mask.astype(bool)].tolist(), builder.grid_idx
            clashing = ("load", "store") if kind == "store" else ("store",)
            is_doubled = kind == "store" and len(set(addresses)) < len(addresses)
            if is_doubled or any(not since_barrier[program, other].isdisjoint(addresses) for other in clashing):
                seen.races.add(caller())
            since_barrier[program, kind].update(addresses)
            getattr(seen.launches[-1], kind)[program].update(addresses)
            return real(builder, *arguments)

        monkeypatch.setattr(InterpreterBuilder, f"create_masked_{kind}", access)

    monkeypatch.setattr(engine, "launch", launch)
    monkeypatch.setattr(InterpreterBuilder, "create_barrier", barrier)
    watch("load", 1)
    watch("store", 2)
    return seen


def play(problem, tiling, repair=False, rounds=3, topology="global"):
    from vcbpso_torch.engines.gpu.engine import Tiling, TritonEngine

    configs = vc.grid(w=[0.1, 1], particles=11, iterations=2, repair=repair, topology=topology, **EVERYTHING)
    search = Search(problem, configs, runs=2 if tiling[0] else 1, seed=0, engine="triton")
    search.engine = search.batch.engine = TritonEngine(Tiling(*tiling))
    search.state.start_trace(rounds, rounds)
    search.advance(rounds)
    return search


KNAPSACK = vc.Knapsack(np.arange(1, 22), [np.arange(21) % 5, np.arange(21) % 7], [20, 30])
BLACK_BOX = vc.Problem(count_ones, 21, violation=count_ones, min_ones=9, max_ones=10)


@pytest.mark.parametrize(
    ("problem", "tiling"),
    [
        (KNAPSACK, (32, 8, 8, 16, False)),
        (KNAPSACK, (0, 8, 8, 16, True)),
        (BLACK_BOX, (0, 8, 8, 16, False)),
        (BLACK_BOX, (0, 8, 8, 16, True)),
    ],
)
@pytest.mark.parametrize("topology", ["global", "ring"])
def test_threads_and_programs_never_race_and_stay_in_bounds(spy, monkeypatch, problem, tiling, topology):
    monkeypatch.setattr("vcbpso_torch.engines.gpu.engine._SPAN", 16)
    search = play(problem, tiling, repair=problem is KNAPSACK, rounds=2, topology=topology)
    vc.jump_distances(search.state.tensors.position.transpose(0, 1), engine="triton")
    assert not spy.races
    for launch in spy.launches:
        assert len(launch.load) > 1
        for writer, written in launch.store.items():
            for program in launch.load.keys() - {writer}:
                assert not written & (launch.load[program] | launch.store.get(program, set())), launch.name
        touched = np.array(list(set().union(*launch.load.values(), *launch.store.values())))
        inside = [(touched >= t.data_ptr()) & (touched < t.data_ptr() + t.nbytes) for t in launch.tensors]
        assert np.any(inside, axis=0).all(), launch.name


@pytest.mark.parametrize("function", ["move", "update_personal", "copy_rows"])
def test_the_race_check_catches_a_barrier_that_is_removed(spy, function):
    spy.without_barriers_in = function
    play(vc.Knapsack.random("UCI", 5, 0), (64, 8, 8, 16, False), rounds=2)
    assert spy.races


@pytest.fixture
def launches(interpreter, monkeypatch):
    """The number of programs in each launch. Nothing runs."""
    noted = []
    monkeypatch.setattr(
        "vcbpso_torch.engines.gpu.engine.launch", lambda kernel, programs, *rest: noted.append(programs)
    )
    return noted


@pytest.mark.parametrize("constraints", [1, 30])
def test_the_table_2_sweep_takes_few_launches(launches, constraints):
    weights = np.random.default_rng(0).integers(1, 1000, (constraints, 100))
    vc.sweep(vc.Knapsack(weights[0], weights, weights.sum(1) // 2), vc.preset("table2"), 20, 0, "best", engine="triton")
    assert 4 <= len(launches) <= 20


def test_a_few_very_large_swarms_are_spread_over_many_programs(launches):
    vc.sweep(vc.Knapsack.random("UCI", 100_000, 0), vc.Config(iterations=1), 2, 0, engine="triton")
    assert max(launches) >= 1000


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the loads give zeros
@pytest.mark.parametrize("problem", [vc.Knapsack.random("UCI", 128, 0), vc.Problem(count_ones, 128)])
def test_addresses_past_2_to_the_31(interpreter, monkeypatch, problem):
    """Runs the last program of a huge batch, with memory accesses noted instead of made."""
    from triton.runtime.interpreter import InterpreterBuilder

    from vcbpso_torch.engines.gpu import engine

    swarms, particles, n_bits = 2**22, 8, 128
    search = Search(problem, [vc.Config(particles=particles)], seed=0, engine="triton")
    state = search.state
    state.shape, state.runs, state.round = (swarms, particles, n_bits), swarms, 1
    monkeypatch.setattr(torch, "empty", lambda shape, **options: torch.zeros((1, 1), **options))
    state.scratch = lambda name, shape, dtype: torch.zeros(1, dtype=dtype)
    real_launch, real_load = engine.launch, InterpreterBuilder.create_masked_load
    real_id, last, reached = InterpreterBuilder.create_get_program_id, [0], []

    def launch(kernel, programs, *rest):
        last[0] = programs - 1
        real_launch(kernel, 1, *rest)

    def program_id(builder, axis):
        handle = real_id(builder, axis)
        handle.data += last[0]
        return handle

    def load(builder, pointers, mask, *rest):
        offsets = pointers.data.astype(np.int64) - state.tensors.position.data_ptr()
        reached.append(swarms * particles * n_bits - 1 in offsets)
        return real_load(builder, pointers, type(mask)(np.zeros(offsets.shape, bool), mask.dtype), *rest)

    monkeypatch.setattr(engine, "launch", launch)
    monkeypatch.setattr(InterpreterBuilder, "create_get_program_id", program_id)
    monkeypatch.setattr(InterpreterBuilder, "create_masked_load", load)
    monkeypatch.setattr(InterpreterBuilder, "create_masked_store", lambda *arguments: None)
    if isinstance(problem, vc.Knapsack):
        search.advance(1)
    else:
        search.engine.turn(state, None, 1)
    assert any(reached)


def test_the_command_on_a_public_instance_equals_the_torch_engine(interpreter, data, tmp_path):
    from vcbpso_torch.cli import main

    from ...helpers import assert_same_results

    command = (
        "sweep --transfer VT2 --repair true --track best dist_eff --iterations 4 --runs 1 --particles 4 --device cpu"
    )
    for engine in ("torch", "triton"):
        file = data / "kp01/large_scale/knapPI_1_100_1000_1"
        assert main([*command.split(), "--engine", engine, "--out", str(tmp_path / engine), str(file)]) == 0
    assert_same_results(*(vc.load(path) for path in tmp_path.glob("*/*.npz")))


@pytest.mark.gpu
@pytest.mark.parametrize("problem", [vc.Knapsack.random("UCI", 100, 0), vc.Problem(count_ones, 100, max_ones=30)])
def test_auto_is_triton_on_a_gpu_and_never_waits_for_it(problem):
    search = Search(problem, [vc.Config()], runs=64, seed=0, device="cuda")
    search.advance(2)
    torch.cuda.set_sync_debug_mode("error")
    try:
        search.advance(100)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert search.engine.name == "triton"


@pytest.mark.gpu
@pytest.mark.parametrize(("n_bits", "configs"), [(2**14, 1000), (2**10, 16_000)])
def test_a_batch_past_2_to_the_31_on_a_gpu(n_bits, configs):
    if torch.cuda.mem_get_info()[0] < 36 * 10**9:
        pytest.skip("needs 36 GB of free GPU memory")
    knapsack, config = vc.Knapsack.random("UCI", n_bits, 0), vc.Config("VT2", particles=16, iterations=3)
    huge, small = (Search(knapsack, [config] * count, runs=9, seed=0, device="cuda") for count in (configs, 1))
    for search in (huge, small):
        search.advance(4)
    assert torch.equal(huge.state.tensors.velocity[-9:], small.state.tensors.velocity)
