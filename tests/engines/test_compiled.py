"""Objectives compiled with Numba, inside the CPU engine's rounds."""

import io
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.engines.cpu.objective import objective_kernel

from ..helpers import REFERENCE, assert_same_results

pytestmark = pytest.mark.floors
NUMBERS = np.random.default_rng(0).integers(1, 99, (2, 37))
CONFIGS = vc.grid(transfer="VT2", w=[1.0, 0.5], particles=7, iterations=40, kick=[False, True])


@numba.njit
def profit(bits, numbers, capacity):
    total = 0
    for item in range(len(bits)):
        total += bits[item] * numbers[0, item]
        bits[item] = False  # its own copy
    return total


@numba.njit
def excess(bits, numbers, capacity):
    total = -capacity
    for item in range(len(bits)):
        total += bits[item] * numbers[1, item]
    return total / 3


def problem(compiled=True, numbers=NUMBERS, **options):
    def python(function):
        return lambda bits, *arguments: function.py_func(bits.numpy(), *arguments)

    objective, violation = (profit, excess) if compiled else map(python, (profit, excess))
    return vc.Problem(objective, 37, batched=False, violation=violation, args=(numbers, 700), **options)


def sweep(problem, runs=3, **options):
    return vc.sweep(problem, CONFIGS, runs, 0, ["best", "dist_eff"], **{"device": "cpu"} | options)


@pytest.mark.parametrize("options", [{}, {"direction": "minimize", "min_ones": 9, "max_ones": 12}])
def test_equals_the_same_function_called_from_python(options, threads):
    threads(2)
    expected = sweep(problem(False, **options))
    assert_same_results(expected, sweep(problem(**options)))
    assert_same_results(expected, sweep(problem(**options), **REFERENCE))


@pytest.mark.parametrize("options", [{}, {"cache": True}, {"target": 900}])
def test_maximize_equals_python_and_spends_its_budget_exactly(options):
    found, expected = (vc.maximize(problem(each), None, 500, 0, config=CONFIGS[1], **options) for each in (True, False))
    assert (repr(found), found.indices) == (repr(expected), expected.indices)


def test_so_do_the_defaults_through_their_restarts():
    found, expected = (vc.maximize(problem(each), None, 2_500, 0) for each in (True, False))
    assert (repr(found), found.indices) == (repr(expected), expected.indices)


def test_new_data_needs_no_compiling():
    sweep(problem())
    other = sweep(problem(numbers=torch.from_numpy(NUMBERS * 2)))
    assert len(objective_kernel(profit, excess).signatures) == 1
    assert (
        other.best_value[other.feasible].tolist() == (other.best_bits[other.feasible].numpy() @ NUMBERS[0] * 2).tolist()
    )


def test_checkpoints_and_other_processes(tmp_path):
    sweep(problem(), 2, checkpoint=tmp_path)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_results(sweep(problem()), sweep(problem(), checkpoint=tmp_path, executor=pool))
    with pytest.raises(ValueError, match="another problem"):
        sweep(problem(numbers=NUMBERS + 1), checkpoint=tmp_path)


def test_what_it_raises_reaches_the_user(threads):
    @numba.njit
    def fragile(bits, offset):
        if bits[0] and bits[1] and not offset:
            raise ZeroDivisionError("two in a row")
        return offset + bits[2]

    threads(2)
    with pytest.raises(ZeroDivisionError, match="two in a row"):
        sweep(vc.Problem(fragile, 37, batched=False, args=(0,)))
    with pytest.raises(ValueError, match=r"past 2\*\*53"):
        vc.maximize(fragile, 37, 5000, batched=False, args=(-(2**60),))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda bits: io.StringIO(bits), "cannot compile the objective '<lambda>'.*\n.*StringIO"),
        (lambda bits: bits, "must return a real number, not array"),
        (lambda bits, data: 1, "cannot compile .* 0 args"),
    ],
)
def test_what_cannot_compile_says_why(function, message):
    with pytest.raises(TypeError, match=f"(?s){message}"):
        sweep(vc.Problem(numba.njit(function), 5, batched=False))


def test_a_batched_one_gets_numpy():
    assert vc.maximize(numba.njit(lambda bits: bits[:, 0] * 2.5), 4, 400, 0).value == 2.5


def test_compiling_is_announced_on_a_terminal_only(monkeypatch, capsys):
    def run():
        sweep(vc.Problem(numba.njit(lambda bits: bits[0]), 5, batched=False))
        return capsys.readouterr().err

    assert run() == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert "compiling" in run()
