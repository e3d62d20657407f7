"""The adaptive-penalty local search, for active constraints."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linear_sum_assignment, milp

import vcbpso_torch as vc
from vcbpso_torch.solving import hybrid
from vcbpso_torch.solving.stages.flip_gains import FlipGains


class Assignment:
    """Each row and each column of a square gets exactly one 1."""

    def __init__(self, size, seed):
        self.costs = np.random.default_rng(seed).integers(1, 100, (size, size)) * 1.0

    def cost(self, bits):
        return bits @ self.costs.ravel()

    def violations(self, bits):
        squares = bits.reshape(-1, *self.costs.shape)
        return np.abs(np.hstack([squares.sum(1), squares.sum(2)]) - 1.0)


SMALL = Assignment(6, seed=0)


def search(cost=SMALL.cost, violation=SMALL.violations, budget=1_500, **options):
    return vc.minimize(cost, 36, budget, 0, violation=violation, numpy=True, **options)


@pytest.fixture
def runs(monkeypatch):
    begun = []
    real = hybrid.penalty_search
    monkeypatch.setattr(hybrid, "penalty_search", lambda *arguments: begun.append(1) or real(*arguments))
    return begun


@pytest.mark.slow
def test_an_assignment_ends_near_its_optimum():
    task = Assignment(12, seed=7)
    found = vc.minimize(task.cost, 144, seed=0, violation=task.violations, numpy=True)
    assert found.value == task.cost(found.bits.numpy()) <= 1.25 * task.costs[linear_sum_assignment(task.costs)].sum()
    assert (task.violations(found.bits.numpy()) == 0).all() and found.evaluations == 20_000


@pytest.mark.slow
def test_generalised_assignments_end_near_theirs():
    def ratio_to_the_optimum(random):
        loads, costs = random.integers(5, 26, (4, 15)), random.integers(10, 51, 60) * 1.0
        capacities = np.floor(0.2 * loads.sum(1))
        by_job, by_agent = np.tile(np.eye(15), 4), np.eye(4).repeat(15, axis=1) * loads.ravel()
        rows = [LinearConstraint(by_job, 1, 1), LinearConstraint(by_agent, ub=capacities)]

        def violations(bits):
            return np.hstack([np.abs(bits @ by_job.T - 1), bits @ by_agent.T - capacities])

        found = vc.minimize(lambda bits: bits @ costs, 60, 10_000, 0, violation=violations, numpy=True)
        return found.value / milp(costs, constraints=rows, integrality=1, bounds=(0, 1)).fun

    assert np.median([ratio_to_the_optimum(np.random.default_rng(seed)) for seed in range(3)]) < 1.1


def test_the_units_of_value_and_violation_make_no_difference(runs):
    plain = search()
    scaled = search(lambda bits: SMALL.cost(bits) * 2.0**30, lambda bits: SMALL.violations(bits) * 2.0**-20)
    assert runs and [rise.evaluation for rise in scaled.rises] == [rise.evaluation for rise in plain.rises]


def test_there_is_no_penalty_search_with_a_config_a_repair_or_no_violation(runs):
    class Free(vc.Problem):
        def evaluate(self, bits):
            return bits.sum(1), np.zeros(len(bits))

    search(config=vc.Config())
    search(repair=lambda bits: bits)
    search(violation=None)
    vc.maximize(Free(n_bits=36), budget=1_500, seed=0)
    assert not runs


def test_an_evaluate_of_ones_own_is_searched_alike():
    class Mine(vc.Problem):
        def evaluate(self, bits):
            return SMALL.cost(bits), SMALL.violations(bits)

    assert vc.minimize(Mine(None, 36, "minimize", numpy=True), budget=1_500, seed=0).rises == search().rises


def test_it_resumes_with_the_same_moves(tmp_path):
    search(checkpoint=tmp_path / "run", callback=lambda best: best.evaluations > 800)
    assert search(checkpoint=tmp_path / "run").rises == search().rises


@pytest.mark.parametrize("options", [{"min_ones": 5, "max_ones": 7}, {"min_ones": 6, "max_ones": 6}, {"cache": True}])
def test_limits_and_the_cache_hold(options):
    seen = []
    found = search(lambda bits: seen.extend(bits.tolist()) or SMALL.cost(bits), **options)
    ones = np.sum(seen, axis=1)
    assert options.get("min_ones", 0) <= ones.min() and ones.max() <= options.get("max_ones", 36)
    assert found.feasible and len(seen) == found.evaluations == 1_500
    assert "cache" not in options or len(set(map(tuple, seen))) == 1_500


@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf, 1e308, 1e-300])
@pytest.mark.parametrize("role", ["cost", "violation"])
def test_wild_numbers_do_no_harm(wild, role):
    functions = {"cost": SMALL.cost, "violation": lambda bits: SMALL.violations(bits).clip(0).sum(1)}
    tame = functions[role]
    functions[role] = lambda bits: np.where(bits[:, 0] & ~bits[:, 7], wild, tame(bits))
    assert search(**functions).evaluations == 1_500


def test_a_constant_value_leaves_a_search_for_feasibility():
    assert search(lambda bits: np.zeros(len(bits))).feasible


def test_flip_gains_learn_a_quadratic():
    random = np.random.default_rng(0)
    pairs = np.triu(random.normal(size=(6, 6)), 1)
    pairs += pairs.T
    bits = np.zeros(6, dtype=bool)
    gains = FlipGains(bits, np.ones(6), error=1.0)
    for flip, probe in random.integers(6, size=(1_500, 2)):
        bits[flip] ^= True
        gains.follow(flip, bits[flip])
        gains.learn(bits, probe, 1 + pairs[probe] @ bits)
    assert gains.expected == pytest.approx(1 + pairs @ bits, abs=1e-6) and gains.errors.max() < 1e-3
