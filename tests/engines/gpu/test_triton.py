"""The Triton kernels as the compiler emits them, on the executor, which checks each access for bounds and races."""

import re
import sys

import numpy as np
import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.engines.pool import Pool
from vcbpso_torch.engines.state import Evaluations

from ...helpers import REFERENCE, assert_identical, assert_same_results, count_ones, run_python, start_driver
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
    driver = start_driver(problem, configs, runs=2, seed=1, **where)
    driver.batch.state.start_trace(rounds, rounds)
    driver.advance(1)
    driver.advance(rounds - 1)
    return driver.batch.state.tensors._asdict() | driver.batch.state.trace._asdict()


# The particles and bits of a swarm for each way in which swarms are laid over threads
SHAPES = [
    pytest.param(20, 21, marks=pytest.mark.sample),
    (43, 70),
    (130, 37),
    (512, 5),
    (513, 9),
    (513, 35),
    (3, 2049),
    (70, 2000),
]


@pytest.mark.parametrize(("particles", "n_bits"), SHAPES)
@pytest.mark.parametrize(
    "kind",
    ["knapsack", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("knapsack of large numbers", "black box"))],
)
def test_every_layout_equals_the_torch_engine(emulator, kind, particles, n_bits):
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


@pytest.mark.parametrize(
    ("particles", "n_bits", "constraints", "largest"),
    [(20, 70, 30, 1000), (3, 1, 8, 1000), (9, 16, 16, 3), (8, 33, 17, 10**11), (2, 500, 40, 1000)],
)
def test_repair_by_constraint_equals_the_torch_engine(emulator, particles, n_bits, constraints, largest):
    problem = knapsack(n_bits, constraints, largest)
    configs = [vc.Config("VT2", particles=particles, repair=True, **options) for options in ({}, {"kick": True})]
    assert_identical(final_state(problem, configs, EXECUTED), final_state(problem, configs, REFERENCE))
    assert {launch.kernel.name for launch in emulator.launches} == {"phases"}


def test_knapsacks_of_few_and_many_constraints_share_a_pool(emulator):
    problems = [knapsack(20 + constraints, constraints) for constraints in (1, 9, 33)]
    configs = vc.grid(transfer="VT2", repair=[False, True], particles=5, iterations=3)
    found, expected = (vc.study(problems, configs, 2, 0, **where) for where in (EXECUTED, REFERENCE))
    for name in expected:
        assert_same_results(found[name], expected[name])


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
def test_a_removed_barrier_is_caught(emulator, problem):
    from vcbpso_torch.engines.gpu.bests import update_best

    sweep_equals_the_torch_engine(problem)
    emulator.edit = without_barriers_in(update_best)
    with pytest.raises(Fault, match="race"):
        sweep_equals_the_torch_engine(problem)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [(r"fma\.rn\.f32(.*), %\w+;", r"mul.rn.f32\1;"), (r"setp\.gt\.f64", "setp.lt.f64"), (r"xor\.b32", "or.b32")],
    ids=["a lost addend", "a reversed comparison", "another operator"],
)
def test_a_wrong_instruction_is_caught(emulator, right, wrong):
    from ...ptx.decoding import statements_and_labels

    sweep_equals_the_torch_engine(knapsack(33))
    (launch,) = emulator.launches
    lines = launch.kernel.asm["ptx"].split("\n")
    statements, _ = statements_and_labels(launch.kernel.asm["ptx"])
    busiest_first = [statements[place] for place in np.argsort(-launch.times_run.astype(int), kind="stable")]
    place = next(statement.line - 1 for statement in busiest_first if re.search(right, lines[statement.line - 1]))
    lines[place] = re.sub(right, wrong, lines[place])
    emulator.edit = lambda ptx: "\n".join(lines)
    with pytest.raises(AssertionError, match="not equal"):
        sweep_equals_the_torch_engine(knapsack(33))


@pytest.mark.slow
def test_the_interpreter_runs_the_kernels_too():
    """It alone runs the formulas that AMD's GPUs get."""
    if pytest.importorskip("triton").__version__.startswith("3.2."):
        pytest.skip("this Triton's interpreter is too old for the kernels")
    script = """
import vcbpso_torch as vc
from tests.engines.gpu.test_triton import *
configs = vc.grid(transfer="VT2", particles=5, iterations=2, **EVERYTHING)
configs += vc.grid(rule=vc.rules.time_varying_acceleration, particles=5, iterations=2)
for problem in (knapsack(9), black_box(9)):
    assert_same_results(*(vc.sweep(problem, configs, 1, 0, "pujv", **where) for where in (EXECUTED, REFERENCE)))
"""
    run_python("-c", script, TRITON_INTERPRET="1")


@pytest.mark.parametrize("problem", [knapsack(2000), black_box(2000)], ids=["knapsack", "black box"])
def test_addresses_past_2_to_the_31(emulator, problem):
    """Only the last program of a huge pool runs, so its memory is never touched, and so never taken."""
    from vcbpso_torch.core.rng import run_keys
    from vcbpso_torch.engines import choose_engine
    from vcbpso_torch.engines.pool import Member

    config = vc.Config("VT2", particles=64, iterations=2)
    runs = 2**31 // (64 * 2000) + 3
    member = Member((config,), run_keys(1, range(runs)), 2000, rounds=3, items=getattr(problem, "items", None))
    engine = choose_engine("triton", torch.device("cpu"))
    emulator.checks_races = False
    emulator.programs = lambda count: range(count - 16 if member.items is None else count - 1, count)
    reference = start_driver(problem, [config], first_run=runs - 1, seed=1, **REFERENCE)
    try:
        pool = Pool.unstarted([member], torch.device("cpu"), reference.batch.state.sign, reference.batch.state.ones)
        if member.items is None:
            evaluations = Evaluations(torch.zeros(runs * 64), None)
            for outcome in (None, evaluations):
                candidates = engine.turn_pool(pool, outcome, 1)[0][-64:]
                expected = reference.batch.turn(outcome and Evaluations(evaluations.values[-64:], None), 1)[0]
                assert_identical(candidates, expected)
        else:
            engine.run_pool(pool, 3)
            reference.advance(3)
    except (MemoryError, RuntimeError) as error:
        if "allocate" not in str(error):
            raise
        pytest.skip("needs 9 GB of address space in one piece")
    assert_identical(pool.tensors.velocity[-64 * 2000 :], reference.batch.state.tensors.velocity.flatten())


def test_a_few_very_large_swarms_are_spread_over_many_programs(emulator):
    emulator.run_nothing()
    vc.sweep(vc.Knapsack.random("UCI", 100_000, 0), vc.Config(iterations=1), 2, 0, **EXECUTED)
    assert max(launch.programs for launch in emulator.launches) >= 1000


def test_a_terminal_is_told_once_that_a_kernel_is_compiling(emulator, monkeypatch, capsys):
    monkeypatch.setattr("vcbpso_torch.engines.gpu.compiler._loaded", set())
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for seed in range(2):
        vc.sweep(knapsack(9), vc.Config(iterations=1), 1, seed, **EXECUTED)
    assert capsys.readouterr().err.count("compiling a kernel") == 1


def test_one_kernel_reads_values_of_every_type(emulator):
    def after_running(dtype, where):
        swarm = vc.Swarm(40, vc.Config("VT2", particles=5), seed=0, **where)
        for _ in range(4):
            bits = swarm.ask()
            swarm.tell(count_ones(bits).to(dtype), (count_ones(bits[..., :4]) - 2).to(dtype))
        return swarm.state_dict()["velocity"]

    types = (torch.float32, torch.float64, torch.int32, torch.int64, torch.bfloat16, torch.int8, torch.bool)
    for dtype in types:
        assert_identical(after_running(dtype, EXECUTED), after_running(dtype, REFERENCE))
        problem = vc.Problem(lambda bits, dtype=dtype: count_ones(bits[:, :3]).to(dtype), 40)
        config = vc.Config("VT2", particles=5, iterations=3)
        assert_same_results(*(vc.sweep(problem, config, 1, 0, **where) for where in (EXECUTED, REFERENCE)))
    assert len({launch.kernel.hash for launch in emulator.launches}) == 1


@pytest.mark.gpu
@pytest.mark.filterwarnings("ignore:Synchronization debug mode is a prototype")
@pytest.mark.parametrize(
    "problem",
    [
        vc.Knapsack.random("UCI", 100, 0),
        vc.Problem(count_ones, 100, max_ones=30),
        vc.FeatureSelection(np.eye(30), np.arange(30) % 2),
    ],
)
def test_auto_is_triton_on_a_gpu_and_never_waits_for_it(problem):
    driver = start_driver(problem, [vc.Config()], runs=64, seed=0, device="cuda")
    driver.advance(2)
    try:
        torch.cuda.set_sync_debug_mode("error")
        driver.advance(100)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert driver.batch.engine.name == "triton"


@pytest.mark.gpu
@pytest.mark.parametrize(("n_bits", "configs"), [(2**14, 1000), (2**10, 16_000)])
def test_a_batch_past_2_to_the_31_on_a_gpu(n_bits, configs):
    if torch.cuda.mem_get_info()[0] < 36 * 10**9:
        pytest.skip("needs 36 GB of free GPU memory")
    knapsack, config = vc.Knapsack.random("UCI", n_bits, 0), vc.Config("VT2", particles=16, iterations=3)
    huge, small = (start_driver(knapsack, [config] * count, runs=9, seed=0, device="cuda") for count in (configs, 1))
    for driver in (huge, small):
        driver.advance(4)
    assert torch.equal(huge.batch.state.tensors.velocity[-9:], small.batch.state.tensors.velocity)
