import logging
import math
import random
import time
import tracemalloc

import numpy as np
import pytest
import torch

import vcbpso_torch as vc

from ..helpers import all_bits, count_ones

WEIGHTS = torch.linspace(-1, 2, 24, dtype=torch.float64)
BEST = WEIGHTS.clamp(min=0).sum().item()


def linear(bits):
    return bits.double() @ WEIGHTS


class Recorder:
    def __init__(self, objective=linear):
        self.objective, self.batches = objective, []

    def __call__(self, bits):
        self.batches.append(bits.clone())
        return self.objective(bits)

    @property
    def seen(self):
        return torch.cat([batch.view(-1, batch.shape[-1]) for batch in self.batches])


def editing(bits):
    values = linear(bits)
    bits.zero_()
    return values


def with_autograd(bits):
    scale = torch.ones(len(bits), dtype=torch.float64, requires_grad=True)
    return torch.autograd.grad((linear(bits) * scale).sum(), scale)[0] * scale


@pytest.mark.parametrize(
    ("objective", "batched"),
    [
        (linear, True),
        (lambda bits: linear(bits).numpy(), True),
        (lambda bits: linear(bits).tolist(), True),
        (editing, True),
        (with_autograd, True),
        (linear, False),
        (editing, False),
        (lambda bits: float(linear(bits)), False),
    ],
)
def test_every_kind_of_objective(objective, batched):
    solution = vc.maximize(objective, 24, budget=600, seed=0, batched=batched)
    assert solution.value == pytest.approx(BEST) and torch.equal(solution.bits, WEIGHTS > 0)


def test_minimize_and_a_problem():
    lowest = pytest.approx(WEIGHTS.clamp(max=0).sum().item())
    assert (
        vc.minimize(linear, 24, 600, 0).value == vc.minimize(vc.Problem(linear, 24, "minimize"), seed=0).value == lowest
    )
    with pytest.raises(ValueError, match="call minimize"):
        vc.maximize(vc.Problem(linear, 24, "minimize"))


def test_a_wrong_shape_gives_both_shapes():
    with pytest.raises(ValueError, match=r"shape \[20\], got \[20, 1\]"):
        vc.maximize(lambda bits: linear(bits)[:, None], 24, config=vc.Config())


@pytest.mark.parametrize(("offset", "unit"), [(2**40, 1), (1.0, 2.0**-40)])
def test_values_are_compared_without_loss(offset, unit):
    solution = vc.maximize(lambda bits: [offset + unit * ones for ones in count_ones(bits).tolist()], 20, 600, 0)
    assert solution.value == offset + 20 * unit


@pytest.mark.parametrize("search", [vc.maximize, vc.minimize])
@pytest.mark.slow
def test_nan_never_wins(search):
    solution = search(lambda bits: torch.where(bits[:, 0] | ~bits[:, -1], torch.nan, linear(bits)), 24, 500, 0)
    assert solution.feasible and not solution.bits[0] and solution.bits[-1]


def test_no_valid_or_feasible_value_says_so():
    invalid = vc.maximize(lambda bits: linear(bits) * math.nan, 24, 100, 0)
    infeasible = vc.maximize(linear, 24, 600, 0, violation=lambda bits: count_ones(bits) + 1)
    assert not invalid.feasible and math.isnan(invalid.value) and "no valid value" in repr(invalid)
    assert not infeasible.feasible and math.isnan(infeasible.value) and infeasible.violation == 1


@pytest.mark.parametrize("budget", [1, 2, 7, 100, 1003])
@pytest.mark.parametrize("options", [{}, {"cache": True}, {"batched": False}, {"config": vc.Config()}])
def test_the_budget_is_spent_exactly_and_the_best_is_returned(budget, options):
    recorder, history = Recorder(), []
    solution = vc.maximize(recorder, 24, budget, 0, callback=lambda best: history.append(best.value), **options)
    assert (solution.evaluations, len(recorder.seen), solution.stop_reason) == (budget, budget, "budget")
    assert [linear(solution.bits).item(), linear(recorder.seen).max().item()] == pytest.approx([solution.value] * 2)
    assert history == sorted(history)


def test_a_graded_violation():
    def cost(bits):
        return bits.double() @ torch.arange(10.0).double() - 20

    every = all_bits(10)
    solution = vc.maximize(count_ones, 10, 2000, 0, violation=cost)
    assert solution.value == count_ones(every)[cost(every) <= 0].max()


@pytest.mark.parametrize("cache", [False, True])
@pytest.mark.slow
def test_only_repaired_candidates_are_evaluated(cache):
    recorder = Recorder()
    solution = vc.maximize(recorder, 24, 500, 0, repair=lambda bits: bits & (torch.arange(24) < 22), cache=cache)
    assert not recorder.seen[:, 22:].any()
    assert solution.value == pytest.approx(BEST - WEIGHTS[22:].sum().item())


@pytest.mark.parametrize(("least", "most"), [(5, 5), (0, 2), (20, None), (24, 24), (0, 0)])
@pytest.mark.parametrize("cache", [False, True])
def test_limits_on_ones_hold_for_every_candidate(least, most, cache):
    recorder = Recorder()
    solution = vc.maximize(recorder, 24, 1500, 0, min_ones=least, max_ones=most, cache=cache)
    ones = count_ones(recorder.seen)
    assert least <= ones.min() and ones.max() <= (24 if most is None else most)
    assert solution.value == pytest.approx(WEIGHTS.flip(0)[: least if most is None else most].sum().item())


def test_a_warm_start_is_evaluated_first_and_checked():
    recorder = Recorder()
    assert vc.maximize(recorder, 24, 5, 0, initial=(WEIGHTS > 0).int().tolist()).value == pytest.approx(BEST)
    assert torch.equal(recorder.seen[0], WEIGHTS > 0)
    for initial, message in [([1] * 23, r"\[24\]"), ([2] * 24, "0 and 1"), ([1] * 24, "24 ones")]:
        with pytest.raises(ValueError, match=message):
            vc.maximize(linear, 24, initial=initial, max_ones=20)


@pytest.mark.parametrize(
    ("n_bits", "limits", "size"), [(1, {}, 2), (9, {}, 512), (10, {"min_ones": 3, "max_ones": 3}, 120)]
)
def test_the_cache_repeats_nothing_and_exhausts_a_small_space(n_bits, limits, size):
    recorder = Recorder(count_ones)
    solution = vc.maximize(recorder, n_bits, seed=0, cache=True, **limits)
    assert (solution.stop_reason, len(recorder.seen), len(recorder.seen.unique(dim=0))) == ("exhausted", size, size)


def test_the_cache_ends_when_repair_reaches_nothing_new():
    solution = vc.maximize(linear, 24, seed=0, cache=True, repair=lambda bits: bits & (torch.arange(24) > 20))
    assert (solution.stop_reason, solution.evaluations) == ("stalled", 8)


@pytest.mark.parametrize("problem", [vc.Problem(count_ones, 30), vc.Knapsack.random("UCI", 30, 0)])
@pytest.mark.parametrize(
    "rule", [{"target": 20}, {"patience": 5}, {"time_limit": 0.01}, {"callback": lambda best: best.evaluations > 300}]
)
def test_stop_rules(problem, rule):
    solution = vc.maximize(problem, budget=10**9, seed=0, **rule)
    assert [solution.stop_reason] == list(rule)
    assert solution.feasible and solution.value >= rule.get("target", 0)


def test_a_slow_objective_is_stopped_within_a_round():
    solution = vc.maximize(lambda bits: time.sleep(0.02) or 1, 8, batched=False, time_limit=0, config=vc.Config())
    assert solution.evaluations == 1


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_the_best_so_far_survives(error, batched):
    values = []

    def objective(bits):
        if len(values) == 7:
            raise error
        values.append(linear(bits))
        return values[-1]

    if error is KeyboardInterrupt:
        solution = vc.maximize(objective, 24, seed=0, batched=batched)
        assert solution.stop_reason == "interrupted"
    else:
        with pytest.raises(error) as caught:
            vc.maximize(objective, 24, seed=0, batched=batched)
        solution = caught.value.solution
    assert solution.value == torch.stack(values).max().item() == pytest.approx(linear(solution.bits).item())


@pytest.mark.parametrize(
    ("problem", "options", "algorithm"),
    [
        (vc.Problem(count_ones, 30), {"budget": 600}, "hybrid"),
        (vc.Problem(count_ones, 30), {"budget": 12}, "hybrid"),
        (vc.Problem(count_ones, 30), {"budget": 12, "config": vc.Config(particles=2), "surrogate": True}, "hybrid"),
        (vc.Problem(count_ones, 30), {"budget": 600, "config": vc.Config()}, "bpso"),
        (vc.Knapsack.random("UCI", 30, 0), {"budget": 600}, "hybrid"),
        (vc.Knapsack.random("UCI", 30, 0), {"budget": 600, "config": vc.Config(repair=True)}, "bpso"),
    ],
)
def test_a_solution_names_its_algorithm(problem, options, algorithm):
    solution = vc.maximize(problem, seed=0, **options)
    assert solution.algorithm == algorithm
    assert f"algorithm='{algorithm}'" in repr(solution)
    assert f">{algorithm}<" in solution._repr_html_()


def test_the_knapsack_solvers_name_themselves():
    knapsack = vc.Knapsack.random("UCI", 9, 0)
    assert (knapsack.greedy().algorithm, vc.solve_exact(knapsack).algorithm) == ("greedy", "exact")


@pytest.mark.parametrize("option", [{"batched": False}, {"min_ones": 1}, {"args": (2,)}, {"name": "ones"}])
def test_a_problem_takes_no_options_of_a_function(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} applies only"):
        vc.maximize(vc.Problem(count_ones, 9), **option)


def test_seeds():
    def path(seed):
        recorder = Recorder()
        return vc.maximize(recorder, 24, 50, seed).seed, recorder.seen.tolist()

    drawn = path(None)
    assert path(0) == path(0) and path(0)[1] != path(1)[1]
    assert path(drawn[0]) == drawn and path(None) != drawn


def test_global_state_is_untouched_and_no_file_appears(tmp_path, monkeypatch):
    def snapshot():
        states = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
        return states, list(logging.root.handlers), logging.root.level, torch.get_num_threads()

    monkeypatch.chdir(tmp_path)
    before = snapshot()
    vc.maximize(count_ones, 6, cache=True)
    vc.sweep(vc.Knapsack.random("UCI", 10), vc.Config("VT2", iterations=5), track="dist_eff")
    assert snapshot() == before and not list(tmp_path.iterdir())


def test_memory_does_not_grow_with_rounds():
    def peak(budget):
        tracemalloc.start()
        vc.maximize(count_ones, 10, budget, 0, config=vc.Config(particles=2))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(12_000) < peak(1_200) + 30_000


@pytest.mark.parametrize(
    ("options", "message"),
    [({"budget": 0}, "budget"), ({"seed": -1}, "seed"), ({"patiense": 3}, "patiense"), ({"min_ones": 25}, "min_ones")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        vc.maximize(linear, 24, **options)
