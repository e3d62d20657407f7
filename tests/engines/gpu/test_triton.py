"""The Triton kernels as the compiler emits them, on the executor, which checks each access for bounds and races."""

import re

import numpy as np
import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.stepping.search import Search

from ...helpers import REFERENCE, assert_identical, assert_same_results, count_ones, run_python
from ...ptx.machine import Fault

pytest.importorskip("triton")
pytestmark = pytest.mark.floors

EXECUTED = {"engine": "triton", "device": "cpu"}
EVERYTHING = {"kick": True, "swap": 0.5, "accept_ties": True, "mutation": 1, "topology": "von_neumann"}


def knapsack(n_items, constraints=1, largest=1000):
    numbers = np.random.default_rng(n_items).integers(1, largest, (1 + constraints, n_items))
    return vc.Knapsack(numbers[0], numbers[1:], numbers[1:].sum(1) * 2 // 5)


def black_box(n_bits):
    gains = torch.from_numpy(np.random.default_rng(n_bits).integers(-3, 5, n_bits))
    return vc.Problem(
        lambda bits: (bits * gains).sum(1),
        n_bits,
        "minimize",
        violation=lambda bits: count_ones(bits[:, ::2]) - n_bits // 5,
        min_ones=n_bits // 3,
        max_ones=n_bits // 2,
    )


def final_state(problem, configs, where, rounds=4):
    search = Search(problem, configs, runs=2, seed=1, **where)
    search.state.start_trace(rounds, rounds)
    search.advance(1)
    search.advance(rounds - 1)
    return search.state.tensors._asdict() | search.state.trace._asdict()


# The particles and bits of a swarm for each way in which swarms are laid over threads
SHAPES = [(20, 21), (43, 70), (130, 37), (512, 5), (513, 9), (513, 35), (3, 2049), (70, 2000)]


@pytest.mark.parametrize(("particles", "n_bits"), SHAPES)
@pytest.mark.parametrize("kind", ["knapsack", "knapsack of large numbers", "black box"])
def test_every_layout_equals_the_torch_engine(card, kind, particles, n_bits):
    if kind == "knapsack":
        problem = knapsack(n_bits)
        configs = [vc.Config("VT2", particles=particles)]
    elif kind == "black box":
        problem = black_box(n_bits)
        configs = [vc.Config("VT2", particles=particles, **EVERYTHING)]
    else:
        problem = knapsack(n_bits, constraints=2, largest=10**11)
        configs = [vc.Config("VT2", particles=particles, repair=True, **EVERYTHING)]
    assert_identical(final_state(problem, configs, EXECUTED), final_state(problem, configs, REFERENCE))


def sweep_equals_the_torch_engine(problem):
    config = vc.Config("VT2", iterations=8)
    assert_same_results(*(vc.sweep(problem, config, 6, 1, "best", **where) for where in (EXECUTED, REFERENCE)))


def without_barriers_in(function):
    """An edit of the PTX, which says for each instruction from which line of which file it comes."""
    function = function.fn
    file = function.__code__.co_filename.rpartition("/")[2]
    lines = {line for _, _, line in function.__code__.co_lines()}

    def edit(ptx):
        pieces = re.split(r"(?=\t\.loc\t)", ptx)
        for place, piece in enumerate(pieces):
            origin = re.match(r".*// (\w+\.py):(\d+)", piece)
            if origin and origin[1] == file and int(origin[2]) in lines:
                pieces[place] = re.sub(r"bar\.sync\s+0;", "", piece)
        assert "".join(pieces) != ptx
        return "".join(pieces)

    return edit


@pytest.mark.parametrize("problem", [knapsack(33), black_box(33)], ids=["knapsack", "black box"])
def test_a_removed_barrier_is_caught(card, problem):
    from vcbpso_torch.engines.gpu.bests import update_best

    sweep_equals_the_torch_engine(problem)
    card.edit = without_barriers_in(update_best)
    with pytest.raises(Fault, match="race"):
        sweep_equals_the_torch_engine(problem)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [(r"fma\.rn\.f32(\s+%\w+, %\w+, %\w+), %\w+", r"mul.rn.f32\1"), (r"setp\.gt\.f64", "setp.lt.f64")],
    ids=["a lost addend", "a reversed comparison"],
)
def test_a_wrong_instruction_is_caught(card, right, wrong):
    card.edit = lambda ptx: re.sub(right, wrong, ptx, count=1)
    with pytest.raises(AssertionError, match="not equal"):
        sweep_equals_the_torch_engine(knapsack(33))


def test_the_interpreter_runs_the_kernels_too():
    """It alone runs the formulas that AMD's cards get."""
    if pytest.importorskip("triton").__version__.startswith("3.2."):
        pytest.skip("this Triton's interpreter is too old for the kernels")
    script = """
import vcbpso_torch as vc
from tests.engines.gpu.test_triton import *
config = vc.Config("VT2", particles=5, iterations=2, **EVERYTHING)
for problem in (knapsack(9), black_box(9)):
    assert_same_results(*(vc.sweep(problem, config, 1, 0, "pujv", **where) for where in (EXECUTED, REFERENCE)))
"""
    run_python("-c", script, TRITON_INTERPRET="1")


@pytest.mark.parametrize("constraints", [1, 30])
def test_the_table_2_sweep_takes_few_launches(card, constraints):
    card.run_nothing()
    vc.sweep(knapsack(100, constraints), vc.preset("table2"), 20, 0, "best", **EXECUTED)
    assert 4 <= len(card.launches) <= 20


def test_a_few_very_large_swarms_are_spread_over_many_programs(card):
    card.run_nothing()
    vc.sweep(vc.Knapsack.random("UCI", 100_000, 0), vc.Config(iterations=1), 2, 0, **EXECUTED)
    assert max(launch.programs for launch in card.launches) >= 1000


def test_the_command_on_a_public_instance_equals_the_torch_engine(card, data, tmp_path):
    from vcbpso_torch.cli import main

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
