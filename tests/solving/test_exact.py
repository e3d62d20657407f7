import itertools
from fractions import Fraction

import numpy as np
import pytest

import vcbpso_torch as vc
from vcbpso_torch._support.jit import compiling
from vcbpso_torch.problems.exact_solvers import (
    IntegerKnapsack,
    bounds,
    branch_and_bound,
    dense_dp,
    meet_in_the_middle,
    sparse_dp,
)
from vcbpso_torch.solving import exact

from ..helpers import all_bits

pytestmark = pytest.mark.floors

NUMBERS = {
    "small": lambda random, shape: random.integers(0, 60, shape),
    "floats": lambda random, shape: random.random(shape) * 100,
    "thirds": lambda random, shape: random.integers(0, 20, shape) / 3,
    "huge": lambda random, shape: 10**13 + random.integers(0, 100, shape),
    "zeros and ties": lambda random, shape: random.integers(0, 3, shape) * 7,
    "correlated": lambda random, shape: random.integers(1, 10**6, shape[1]) + np.arange(shape[0])[::-1, None] * 10**5,
}


def knapsacks(kind, constraints, count=25):
    """With the optimum by brute force. Thirds are summed as whole numbers, so an exact fit is feasible."""
    for seed in range(count):
        random = np.random.default_rng(seed)
        numbers = NUMBERS[kind](random, (1 + constraints, random.integers(1, 14)))
        capacities = np.floor(numbers[1:].sum(1) * random.uniform(0.1, 0.8, constraints))
        every, unit = all_bits(numbers.shape[1]).numpy(), 3 if kind == "thirds" else 1
        sums = every @ (np.rint(numbers * 3) if kind == "thirds" else numbers).T
        optimum = sums[(sums[:, 1:] <= capacities * unit).all(1), 0].max() / unit
        yield vc.Knapsack(numbers[0], numbers[1:], capacities), optimum


def assert_solves(knapsack, optimum):
    solution = vc.solve_exact(knapsack)
    assert (solution.stop_reason, solution.feasible, solution.upper_bound) == ("optimal", True, solution.value)
    assert solution.value == pytest.approx(optimum, rel=1e-14 if optimum < 10**9 else 0)


@pytest.mark.parametrize("enumerated", [True, False])
@pytest.mark.parametrize("constraints", [1, 2, *(pytest.param(count, marks=pytest.mark.slow) for count in (3, 5))])
@pytest.mark.parametrize("kind", NUMBERS)
def test_equals_brute_force(monkeypatch, kind, constraints, enumerated):
    monkeypatch.setattr(meet_in_the_middle, "is_small", lambda instance: enumerated)
    for case in knapsacks(kind, constraints):
        assert_solves(*case)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [0, dense_dp.MAX_COLUMNS])
@pytest.mark.parametrize("kind", NUMBERS)
def test_states_that_do_not_fit_go_on_by_table_or_by_branching(monkeypatch, kind, columns):
    monkeypatch.setattr(meet_in_the_middle, "is_small", lambda instance: False)
    monkeypatch.setattr(sparse_dp, "MAX_STATES", 4)
    monkeypatch.setattr(sparse_dp, "_WORK_PER_CALL", 1)
    monkeypatch.setattr(dense_dp, "MAX_COLUMNS", min(columns, 10**5))
    for case in knapsacks(kind, 1):
        assert_solves(*case)


def plain_table(profits, weights, capacity):
    best = np.zeros(capacity + 1, dtype=np.int64)
    for profit, weight in zip(profits, weights, strict=True):
        if weight <= capacity:
            best[weight:] = np.maximum(best[weight:], best[: capacity + 1 - weight] + profit)
    return best[-1]


@pytest.mark.parametrize("kind", ["UCI", "WCI", "SCI", "ISCI"])
def test_long_cores_and_their_shortcuts_against_a_plain_table(monkeypatch, kind):
    monkeypatch.setattr(sparse_dp, "_WORK_PER_CALL", 500)
    monkeypatch.setattr(sparse_dp, "_FIRST_COMPACTION", 4)
    monkeypatch.setattr(dense_dp, "MAX_COLUMNS", 0)
    for seed in range(12):
        monkeypatch.setattr(sparse_dp, "_WORK_BEFORE_SHORTCUTS", 10 ** (seed % 2 * 9))
        knapsack = vc.Knapsack.random(kind, 200, seed, data_range=300, capacity_share=0.1 + seed / 15)
        profits, weights = knapsack.profits.numpy(), knapsack.weights.numpy()
        optimum = plain_table(profits, weights, knapsack.capacity)
        assert_solves(knapsack, optimum)
        start = IntegerKnapsack(profits, weights[None], np.array([knapsack.capacity]))
        assert start.value == optimum or bounds.cardinality_bound(start) >= optimum


def test_ratios_that_floats_cannot_tell_apart_are_sorted():
    weights = 10**14 + np.arange(30)
    order = IntegerKnapsack(weights + 1, weights[None], np.array([10**15])).order
    ratios = [Fraction(int(weights[item]) + 1, int(weights[item])) for item in order]
    assert ratios == sorted(ratios, reverse=True)
    assert (
        IntegerKnapsack(weights[::-1] + 1, weights[None, ::-1], np.array([10**15])).order.tolist()
        == list(range(30))[::-1]
    )


def test_branching_equals_enumeration_at_25_items(monkeypatch):
    numbers = np.random.default_rng(0).integers(1, 1000, (6, 6, 25))
    cases = [vc.Knapsack(each.sum(0), each[1:], each[1:].sum(1) // 2) for each in numbers]
    expected = [vc.solve_exact(knapsack, time_limit=0) for knapsack in cases]
    assert {solution.stop_reason for solution in expected} == {"optimal"}
    monkeypatch.setattr(meet_in_the_middle, "is_small", lambda instance: False)
    monkeypatch.setattr(branch_and_bound, "_CORE_SIZES", (6, 12))
    for knapsack, solution in zip(cases, expected, strict=True):
        assert_solves(knapsack, solution.value)


def test_numbers_that_a_floating_point_solver_gets_wrong():
    profits = [45.35984632185173, 59.474160581406544, 92.81107222058705, 40.695606173036644, 28.4804225416044]
    weights = [3.6375630201732023, 3.441586184152369, 1.0170064694170677, 2.713739297200873, 2.1291002210834686]
    assert_solves(vc.Knapsack(profits, weights, 6), sum(profits[2:]))
    assert_solves(vc.Knapsack([30, 83, 48, 60, 95, 26], np.array([16, 20, 13, 4, 18, 3]) / 3, 12), 203)


def test_an_item_that_never_fits_does_not_drown_the_others_digits():
    knapsack = vc.Knapsack([1, 2, 4, 9], [np.pi / 1000, np.e / 1000, 0.0011, 1e15], 0.005)
    assert vc.solve_exact(knapsack).value == 6


@pytest.mark.slow
def test_every_published_optimum_with_one_constraint(data, optima):
    files = {file for file, _ in optima if file.startswith(("kp01", "kplib", "pisinger", "jooken/n_400_c_1000000_"))}
    assert len(files) == 39
    for file in files:
        for index, knapsack in enumerate(vc.read_knapsacks(data / file)):
            solution = vc.solve_exact(knapsack)
            assert (solution.stop_reason, solution.value) == ("optimal", pytest.approx(optima[file, index], abs=1e-4))


@pytest.mark.parametrize("file", ["mknap1.txt", "mknap2.txt"])
def test_published_optima_with_several_constraints(data, file):
    for knapsack in vc.read_knapsacks(data / "orlib_mknap" / file):
        assert_solves(knapsack, knapsack.optimum)


@pytest.mark.parametrize(("kind", "n_items", "data_range"), [("UCI", 100_000, 1000), ("SCI", 10_000, 10_000)])
def test_large_instances_are_proved(kind, n_items, data_range):
    knapsack = vc.Knapsack.random(kind, n_items, 0, data_range=data_range)
    solution = vc.solve_exact(knapsack)
    assert solution.stop_reason == "optimal" and solution.value == knapsack.profits[solution.bits].sum()
    assert knapsack.weights[solution.bits].sum() <= knapsack.capacity and solution.value >= knapsack.greedy().value


@pytest.fixture(scope="module")
def hard():
    weights = np.random.default_rng(0).integers(1, 1000, (30, 150))
    return vc.Knapsack(weights.sum(0) // 30 + 50, weights, weights.sum(1) // 4)


@pytest.mark.slow
def test_out_of_time_gives_a_bound_and_is_no_worse_than_the_swarm(hard, capfd):
    from scipy.optimize import linprog

    solution = vc.solve_exact(hard, time_limit=0)
    relaxed = -linprog(-hard.profits.numpy(), hard.weights.numpy(), hard.capacity.numpy(), bounds=(0, 1)).fun
    assert solution.stop_reason == "time_limit" and "upper_bound=" in repr(solution)
    assert vc.maximize(hard, seed=0).value <= solution.value < solution.upper_bound == int(relaxed)
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_returns_the_best_so_far(hard, monkeypatch):
    def interrupted(instance, prove=exact.prove):
        yield from itertools.islice(prove(instance), 3)
        raise KeyboardInterrupt

    monkeypatch.setattr(exact, "prove", interrupted)
    solution = vc.solve_exact(hard, progress=True)
    assert solution.stop_reason == "interrupted" and hard.greedy().value <= solution.value < solution.upper_bound


def test_a_kernel_that_cannot_compile_runs_as_python():
    @compiling.kernel_or_python
    def untypable(number):
        return Fraction(number, 2)

    with pytest.warns(RuntimeWarning, match="slow Python") as caught:
        assert untypable(1) + untypable(3) == 2
    assert len(caught) == 1
