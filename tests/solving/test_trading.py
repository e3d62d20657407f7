"""Constraints that bind."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import vcbpso_torch as vc
from experiments.blackbox import constrained
from vcbpso_torch.solving import hybrid
from vcbpso_torch.solving.stages.flip_gains import Effects

SMALL = constrained.assignment(6, np.random.default_rng(0))


def search(cost=SMALL.cost, violation=SMALL.violations, budget=1_500, **options):
    return vc.minimize(cost, 36, budget, 0, violation=violation, numpy=True, **options)


@pytest.fixture
def trades(monkeypatch):
    begun = []
    real = hybrid.trade
    monkeypatch.setattr(hybrid, "trade", lambda *arguments: begun.append(1) or real(*arguments))
    return begun


@pytest.mark.slow
def test_an_assignment_ends_near_its_optimum():
    task = constrained.assignment(12, np.random.default_rng(7))
    costs = task.costs.reshape(12, 12)
    found = vc.minimize(task.problem(), seed=0)
    assert found.value == task.cost(found.bits.numpy()) <= 1.25 * costs[linear_sum_assignment(costs)].sum()
    assert (task.violations(found.bits.numpy()) == 0).all() and found.evaluations == 20_000


@pytest.mark.slow
def test_generalised_assignments_end_near_theirs():
    tasks = [constrained.generalised_assignment(4, 15, "C", np.random.default_rng(seed)) for seed in range(3)]
    assert (
        np.median([vc.minimize(task.problem(), budget=10_000, seed=0).value / task.optimum() for task in tasks]) < 1.1
    )


def test_the_units_of_value_and_violation_make_no_difference(trades):
    plain = search()
    scaled = search(lambda bits: SMALL.cost(bits) * 2.0**30, lambda bits: SMALL.violations(bits) * 2.0**-20)
    assert trades and [rise.evaluation for rise in scaled.rises] == [rise.evaluation for rise in plain.rises]


def test_there_is_no_trade_with_a_config_a_repair_or_no_violation(trades):
    class Free(vc.Problem):
        def evaluate(self, bits):
            return bits.sum(1), np.zeros(len(bits))

    search(config=vc.Config())
    search(repair=lambda bits: bits)
    search(violation=None)
    vc.maximize(Free(n_bits=36), budget=1_500, seed=0)
    assert not trades


def test_an_evaluate_of_ones_own_is_traded_alike():
    class Mine(vc.Problem):
        def evaluate(self, bits):
            return SMALL.cost(bits), SMALL.violations(bits)

    assert vc.minimize(Mine(None, 36, "minimize", numpy=True), budget=1_500, seed=0).rises == search().rises


def test_a_trade_resumes_with_the_same_moves(tmp_path):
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


def test_effects_come_to_know_a_quadratic():
    random = np.random.default_rng(0)
    pairs = np.triu(random.normal(size=(6, 6)), 1)
    pairs += pairs.T
    bits = np.zeros(6, dtype=bool)
    effects = Effects(bits, np.ones(6), doubt=1.0)
    for flip, probe in random.integers(6, size=(1_500, 2)):
        bits[flip] ^= True
        effects.follow(flip, bits[flip])
        effects.learn(bits, probe, 1 + pairs[probe] @ bits)
    assert effects.expected == pytest.approx(1 + pairs @ bits, abs=1e-6) and effects.doubts.max() < 1e-3
