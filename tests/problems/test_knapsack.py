import math

import numpy as np
import pytest
import torch

import vcbpso_torch as vc

from ..helpers import all_bits

pytestmark = pytest.mark.floors


def brute_force(profits, weights, capacity):
    bits = all_bits(len(profits)).numpy()
    return (bits @ profits)[(bits @ np.atleast_2d(weights).T <= capacity).all(1)].max()


def test_generators_follow_section_5_1():
    made = {kind: vc.Knapsack.random(kind, 5000, seed=0) for kind in ("UCI", "WCI", "SCI", "ISCI")}
    gaps = {kind: (knapsack.profits - knapsack.weights) for kind, knapsack in made.items()}
    assert [(gaps[kind].min(), gaps[kind].max()) for kind in ("WCI", "SCI", "ISCI")] == [
        (-100, 100),
        (100, 100),
        (-100, -100),
    ]
    assert abs(np.corrcoef(made["UCI"].profits.numpy(), made["UCI"].weights.numpy())[0, 1]) < 0.05
    assert (made["UCI"].weights.min(), made["UCI"].weights.max(), made["WCI"].profits.min()) == (1, 1000, 1)
    assert all(knapsack.capacity == knapsack.weights.sum() // 2 for knapsack in made.values())


def test_decimals_that_fit_exactly_are_feasible():
    for weights in ([0.1, 0.2], torch.tensor([0.1, 0.2])):
        assert vc.solve_exact(vc.Knapsack([1, 1], weights, 0.3)).value == 2


def test_quantities_equal_that_many_separate_items():
    for seed in range(30):
        random = np.random.default_rng(seed)
        (profits, weights), quantities = random.integers(0, 30, (2, 3)) / 10, random.integers(0, 5, 3) + [1, 0, 0]
        knapsack = vc.Knapsack(profits, weights, 5.05, quantities=quantities)
        solution = vc.solve_exact(knapsack)
        counts = knapsack.counts(solution.bits)
        expected = brute_force(profits.repeat(quantities), weights.repeat(quantities), 5.05)
        assert [solution.value, profits @ counts] == pytest.approx([expected] * 2) and (counts <= quantities).all()


def test_large_quantities_take_few_bits_and_are_saved(tmp_path):
    knapsack = vc.Knapsack([3, 1], [0.1, 0], 1000.3, item_names=["nut", "air"], quantities=[10**15, 10**9])
    assert knapsack.n_bits == 14 + 30 and knapsack.item_names[:2] == ("nut", "2 × nut")
    vc.sweep(knapsack, vc.Config(iterations=1), 1, 0).save(tmp_path / "r.npz")
    assert vc.load(tmp_path / "r.npz").knapsack.counts(vc.solve_exact(knapsack).bits) == [10_003, 10**9]


def test_greedy_takes_each_item_that_still_fits():
    numbers = np.random.default_rng(0).integers(1, 100, (3, 9000))
    knapsack, room, expected = vc.Knapsack(numbers[0], numbers[1:], [100_000, 150_001]), [100_000, 150_001], []
    for item in knapsack.items.ratio_order().tolist():
        if (numbers[1:, item] <= room).all():
            room, expected = room - numbers[1:, item], [*expected, item]
    assert knapsack.greedy().indices == sorted(expected)


def test_repair_drops_the_worst_and_then_fills():
    knapsack = vc.Knapsack([50, 36, 20, 6, 1], [5, 4, 4, 2, 1], 12)  # already in ratio order
    repaired = knapsack.items.repair(all_bits(5))
    assert (repaired.long() @ knapsack.weights <= 12).all()
    assert repaired[0].tolist() == repaired[-1].tolist() == [True, True, False, True, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, math.nan], 3), r"weights\[1\].*nan"),
        (([1, 2], [1, -4], 3), r"weights\[1\].*-4"),
        (([1, 2], [1, 2, 3], 3), "2 profits but 3 weights"),
        (([1, 2], [[1, 2], [3]], [3, 3]), "unequal"),
        (([1, 2], [[1, 2], [3, 4]], 3), "2 rows of weights"),
        (([1, 2], [1, 2], -1), "capacity"),
        (([], [], 1), "profits"),
        ((["a"], [1], 1), "real numbers"),
        (([2**53], [1], 1), "exact"),
    ],
)
def test_bad_numbers_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vc.Knapsack(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["SCI", "ISCI"])
def test_default_search_on_correlated_instances(kind):
    knapsacks = [vc.Knapsack.random(kind, size, seed=0) for size in (100, 500, 1000)]
    assert np.mean([share_of(knapsack, vc.solve_exact(knapsack).value) for knapsack in knapsacks]) >= 0.999


@pytest.mark.parametrize(("prefix", "target"), [("kp01", 0.999), ("orlib_mknap/mknapcb1", 0.995)])
@pytest.mark.slow
def test_default_search_on_public_instances(data, optima, prefix, target):
    files = {file: vc.read_knapsacks(data / file) for file in {file for file, _ in optima if file.startswith(prefix)}}
    cases = [(each, optima[file, index]) for file in files for index, each in enumerate(files[file])]
    assert np.mean([share_of(*case) for case in cases if case[0].n_bits <= 1000]) >= target


def share_of(knapsack, optimum):
    solution = vc.maximize(knapsack, seed=0)
    assert solution.feasible and solution.value >= knapsack.greedy().value
    assert (knapsack.weights.double() @ solution.bits.double() <= torch.as_tensor(knapsack.capacity)).all()
    assert solution.value == pytest.approx(knapsack.profits[solution.bits].sum().item())
    return solution.value / optimum


@pytest.mark.parametrize("capacity", [0, 2, 1000])
def test_default_search_at_the_edges(capacity):
    profits, weights = np.array([5, 0, 3, 4]), np.array([0, 1, 3, 500])
    solution = vc.maximize(vc.Knapsack(profits, weights, capacity), budget=1, seed=0)
    assert (solution.value, solution.evaluations) == (brute_force(profits, weights, capacity), 1)
