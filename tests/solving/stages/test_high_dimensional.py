"""Wide problems, whose answers may be sparse or nearly full."""

import numpy as np
import pytest

import vcbpso_torch as vc

N_BITS = 1_500
USEFUL = np.arange(0, N_BITS, 25)


def drowning(bits):
    """Useful bits drown among the others. Half of all bits give 0.84, and the useful ones alone 0.18."""
    return 1 / (1 + 5 * bits[:, USEFUL].sum(1) / (bits.sum(1) + 5)) + 0.01 * bits.double().mean(1)


@pytest.mark.parametrize("budget", [300, 1_000])
def test_sparse_and_nearly_full_answers_are_found(budget):
    few = vc.minimize(drowning, N_BITS, budget, 0, min_ones=1)
    many = vc.maximize(lambda bits: -drowning(~bits), N_BITS, budget, 0)
    assert len(few.indices) < 100 and len(many.indices) > N_BITS - 100
    assert max(few.value, -many.value) < 0.45
    assert few.evaluations == many.evaluations == budget


def test_limits_and_constraints_hold():
    seen = set()

    def objective(bits):
        seen.update(bits.sum(1).tolist())
        return drowning(bits)

    assert vc.minimize(objective, N_BITS, 600, 0, min_ones=20, max_ones=900).value < 0.7
    assert min(seen) == 20 and max(seen) == 900
    constrained = vc.maximize(lambda bits: bits[:, ::2].sum(1), N_BITS, 600, 0, violation=lambda bits: bits.sum(1) - 40)
    assert constrained.feasible and constrained.value > 30


@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf, 1e308, 0.0])
def test_wild_values_do_no_harm(wild):
    def objective(bits):
        return np.where(bits.sum(1) % 3 == 0, wild, -1e308 / (1 + bits.numpy()[:, 0]))

    assert vc.maximize(objective, 400, 520, 0).evaluations == 520


def test_where_the_size_does_not_matter_the_swarm_runs_as_it_would_have(monkeypatch):
    gains = np.random.default_rng(0).normal(size=N_BITS)
    designed = vc.maximize(lambda bits: bits.numpy() @ gains, N_BITS, 900, 0)
    monkeypatch.setattr("vcbpso_torch.solving.defaults.HIGH_DIMENSIONAL", np.inf)
    plain = vc.maximize(lambda bits: bits.numpy() @ gains, N_BITS, 900, 0)
    assert designed.value == max(rise.value for rise in plain.rises if rise.evaluation <= 900 - 16)


def test_hill_climbing_resumes_with_the_same_moves(tmp_path):
    def search(**options):
        return vc.minimize(drowning, N_BITS, 600, 0, **options)

    search(checkpoint=tmp_path / "run", callback=lambda best: best.evaluations > 100)
    assert search(checkpoint=tmp_path / "run").history().equals(search().history())


@pytest.mark.slow
def test_it_beats_a_plain_swarm_and_a_ranking_does_better_still():
    random = np.random.default_rng(0)
    y = np.arange(80) % 4
    X = random.normal(size=(80, 1_200))
    X[:, :60] += random.normal(size=(4, 60))[y] / 2
    problem = vc.FeatureSelection(X, y, soft=True)

    def fitness(bits):
        return problem.evaluate(bits)[0].numpy()

    swarm = np.mean([vc.minimize(problem, budget=1_000, seed=seed, config=vc.Config()).value for seed in range(3)])
    blind = np.mean([vc.minimize(fitness, 1_200, 1_000, seed, min_ones=1).value for seed in range(3)])
    ranked = np.mean([vc.minimize(problem, budget=1_000, seed=seed).value for seed in range(3)])
    assert ranked < 0.6 * blind and blind < 0.8 * swarm
