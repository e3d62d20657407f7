"""Checks that `test_devices` runs in a process of their own."""

import itertools
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import vcbpso_torch as vc

from ...example_rules import corrected_swarm
from ...helpers import REFERENCE, assert_same_results, count_ones
from ...ptx.driver import executing
from .pretend_cuda import COUNTS, run_checks


def sweep(problem, iterations=1, track=None, engine="triton", device="cuda", particles=2, **settings):
    algorithm = {} if "rule" in settings else {"transfer": "VT2"}
    config = vc.Config(**algorithm, particles=particles, iterations=iterations, **settings)
    return vc.sweep(problem, config, 1, 0, track, device, engine)


def cost_of_a_round(problem, **options):
    sweep(problem, 1, **options)
    counts = []
    for iterations in (1, 2):
        COUNTS.clear()
        sweep(problem, iterations, **options)
        counts.append(COUNTS.copy())
    return {name: count for name, count in (counts[1] - counts[0]).items() if name != "started"}


def check_the_parent_of_an_executor_leaves_cuda_alone():
    problem = vc.Problem(lambda bits: bits.numpy().sum(1), 20)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as pool:
        for runs in (1, 2):
            vc.sweep(problem, vc.Config(iterations=2), runs, 0, executor=pool, checkpoint=folder, **REFERENCE)
    assert not COUNTS


def check_a_knapsacks_round_adds_nothing():
    knapsack = vc.Knapsack([3, 4, 5], [[1, 2, 3], [3, 1, 2]], [4, 4])
    assert cost_of_a_round(knapsack, track=["best", "dist"], repair=True, kick=True, mutation=1) == {}


def check_an_objectives_round_is_one_launch():
    problem = vc.Problem(count_ones, 9, "minimize", violation=count_ones, min_ones=2, max_ones=5)
    assert cost_of_a_round(problem, track=["best", "dist"], kick=True) == {"launches": 1, "operations": 3}
    repairing = vc.Problem(count_ones, 9, repair=lambda bits: bits.int(), max_ones=5)
    assert "waits" not in cost_of_a_round(repairing, engine="torch")


def check_one_candidate_at_a_time_waits_once_a_round_at_most():
    gains = torch.arange(9).to("cuda:0")
    objectives = [count_ones, lambda bits: count_ones(bits).float(), lambda bits: 1.5]
    turns = itertools.count()
    objectives.append(lambda bits: (0.5, count_ones(bits), count_ones(bits).float())[next(turns) % 3])
    for objective in objectives:
        problem = vc.Problem(objective, 9, batched=False, violation=lambda bits: bits * gains - 7, repair=torch.clone)
        assert cost_of_a_round(problem, engine="torch", particles=6).get("waits", 0) <= 1
    in_numpy = vc.Problem(np.sum, 9, batched=False, numpy=True, violation=np.sum, repair=np.abs)
    waits = [cost_of_a_round(in_numpy, engine="torch", particles=count)["waits"] for count in (2, 6)]
    assert waits[0] == waits[1]
    for objective in (lambda bits: count_ones(bits) + 2**60, lambda bits: (0.5, gains[0] + 2**60)[next(turns) % 2]):
        with pytest.raises(ValueError, match=r"above 2\*\*53"):
            sweep(vc.Problem(objective, 9, batched=False), engine="torch")


def check_functions_may_share_a_buffer():
    def results_on(device):
        buffer = torch.zeros(2, dtype=torch.float64).to(device)
        problem = vc.Problem(
            lambda bits: buffer.copy_(bits.sum(1)), 9, violation=lambda bits: buffer.copy_(bits[:, :4].sum(1) - 3)
        )
        return sweep(problem, iterations=5, engine="torch", device=device)

    assert_same_results(results_on("cuda:0"), results_on("cpu"))


def check_an_algorithms_objective_gets_the_sweeps_device():
    devices = set()

    def objective(bits):
        devices.add(bits.device.type)
        return count_ones(bits)

    problem = vc.Problem(objective, 9)
    found = vc.sweep(problem, vc.algorithms.genetic, 1, 0, budget=50)
    assert devices == {"cuda"}
    assert_same_results(found, vc.sweep(problem, vc.algorithms.genetic, 1, 0, budget=50, **REFERENCE))


def check_auto_equals_the_cpu():
    problem, config = vc.Problem(count_ones, 9), vc.Config("VT2", particles=2, iterations=2)
    found = vc.sweep(problem, config, 1, 0)
    assert found.provenance["engines"] == ["triton"] and found.provenance["devices"] == ["cuda:0 (pretend)"]
    assert_same_results(found, vc.sweep(problem, config, 1, 0, **REFERENCE))


def check_a_rule_stays_on_the_device():
    """The second rule reads a table."""
    problem = vc.Problem(count_ones, 9)
    for rule in (vc.rules.sticky, corrected_swarm("V1")):
        for engine in ("auto", "torch"):
            assert "waits" not in cost_of_a_round(problem, engine=engine, rule=rule)
        config = vc.Config(rule=rule, particles=2, iterations=2)
        found = vc.sweep(problem, config, 1, 0)
        assert found.provenance["engines"] == ["triton"]
        assert_same_results(found, vc.sweep(problem, config, 1, 0, **REFERENCE))


def check_items_stay_on_the_device():
    knapsack, bits = vc.Knapsack.random("UCI", 5, 0), torch.ones(2, 5, dtype=torch.bool).to("cuda:0")
    knapsack.evaluate(bits)
    COUNTS.clear()
    assert knapsack.evaluate(bits)[0].is_cuda and COUNTS["waits"] == 0


def check_features_are_scored_on_the_device_with_no_wait():
    X = np.random.default_rng(0).integers(4, size=(24, 30))
    cases = [(X, {"cv": 8, "soft": True}), (X, {"model": "naive_bayes"}), (X, {"model": "ridge"})]
    cases += [(X, {"scoring": "f1_macro", "keep": [1], "max_features": 5}), (X, {"scoring": "r2"})]
    cases += [(X, {"model": "naive_bayes", "scoring": "roc_auc"}), (X, {"scoring": "balanced_accuracy"})]
    for table, settings in [*cases, (X[:, :9], {"model": "ridge"})]:
        problem = vc.FeatureSelection(table, np.arange(24) % 2, **{"cv": 2} | settings)
        cost = cost_of_a_round(problem)
        if problem.model == "knn" and problem.scoring != "r2":
            assert cost["launches"] == 4 and cost["operations"] <= (9 if "keep" in settings else 1), (settings, cost)
        assert "waits" not in cost, (settings, cost)
        config = vc.Config("VT2", particles=2, iterations=2)
        on_the_cpu = vc.sweep(problem, config, 1, 0, **REFERENCE)
        assert_same_results(vc.sweep(problem, config, 1, 0, device="cuda", memory="200kB"), on_the_cpu)
    resplit = vc.FeatureSelection(X, np.arange(24) % 2, cv=2, resplit=True)
    assert_same_results(vc.sweep(resplit, config, 2, 0), vc.sweep(resplit, config, 2, 0, **REFERENCE))
    with pytest.raises(MemoryError, match="budget is 50.0 kB"):
        vc.sweep(problem, config, 1, 0, device="cuda", memory="50kB")
    assert (
        vc.minimize(problem, budget=9, seed=0, device="cuda").value
        == vc.minimize(problem, budget=9, seed=0, engine="torch").value
    )


def check_a_feature_study_takes_four_launches_an_iteration_and_equals_the_cpu_engine():
    random = np.random.default_rng(0)
    problems = {
        "continuous": vc.FeatureSelection(random.normal(size=(60, 20)), np.arange(60) % 2),
        "discrete": vc.FeatureSelection(random.integers(3, size=(45, 8)), np.arange(45) % 3, scoring="f1_macro"),
        "wide": vc.FeatureSelection(random.normal(size=(20, 300)), np.arange(20) % 2, soft=True),
    }

    def study(iterations, **where):
        COUNTS.clear()
        return vc.study(
            problems, vc.grid(transfer="VT2", w=[0.9, 1], particles=5, iterations=iterations), 2, 0, **where
        )

    study(1)  # the self-checks
    study(1)
    shorter = COUNTS.copy()
    found = study(4)
    del COUNTS["started"]
    assert COUNTS - shorter == {"launches": 3 * 4 * len(problems), "operations": 3 * len(problems)}
    for name, expected in study(4, engine="numba").items():
        assert found[name].provenance["engines"] == ["triton"]
        assert_same_results(found[name], expected)


def check_faults_on_the_device_are_found():
    huge = vc.Problem(lambda bits: count_ones(bits) + 2**60, 5)
    for engine in ("torch", "triton"):
        with pytest.raises(ValueError, match=r"objective's values .* above 2\*\*53"):
            sweep(huge, engine=engine)
    with pytest.raises(ValueError, match=r"above 2\*\*53"):
        vc.maximize(huge, budget=4, device="cuda", engine="torch")
    with pytest.raises(ValueError, match="5 ones, outside"):
        sweep(vc.Problem(count_ones, 5, repair=torch.ones_like, max_ones=3), engine="torch")


def check_tell_never_waits_and_its_faults_are_found():
    for engine in ("torch", "triton"):
        swarm = vc.Swarm(9, vc.Config("VT2", particles=2), seed=0, engine=engine)
        swarm.tell(count_ones(swarm.ask()))
        sound = swarm.state_dict()
        COUNTS.clear()
        for _ in range(3):
            bits = swarm.ask()
            swarm.tell(count_ones(bits), count_ones(bits) - 5, bits=bits.int())
        assert COUNTS["waits"] == 0
        assert swarm.best_value.is_cuda

        swarm.tell(count_ones(swarm.ask()) + 2**60)
        for read in (lambda: swarm.best_value, lambda: swarm.best_bits, swarm.state_dict):  # noqa: B023
            with pytest.raises(ValueError, match=r"above 2\*\*53"):
                read()
        swarm.load_state_dict(sound)
        bits = swarm.ask()
        swarm.tell(count_ones(bits))
        assert swarm.feasible.all()
        bits = swarm.ask()
        swarm.tell(count_ones(bits), bits=bits * 2)
        with pytest.raises(ValueError, match="only 0 and 1, got 2"):
            swarm.state_dict()

    on_the_cpu = vc.Swarm(9, seed=0, device="cpu")
    with pytest.raises(ValueError, match=r"above 2\*\*53"):
        on_the_cpu.tell(count_ones(on_the_cpu.ask().to("cuda:0")) + 2**60)


def check_a_single_value_may_have_any_stride():
    swarm = vc.Swarm(9, vc.Config(particles=1), seed=0, engine="triton")
    swarm.ask()
    swarm.tell(torch.arange(6.0, dtype=torch.float64).to("cuda:0").view(1, 2, 3)[:, 1:, 2])
    assert swarm.best_value.item() == 5


def check_a_study_takes_no_more_operations_for_more_instances():
    configs = vc.grid(transfer=["VT2", "VT3", "V1"], particles=[2, 3], repair=[False, True], iterations=1)

    def operations(count, **options):
        problems = [vc.Knapsack.random("UCI", 5 + 7 * (seed % 11), seed) for seed in range(count)]
        COUNTS.clear()
        vc.study(problems, configs, 1, 0, track=["best", "dist_eff"], **options)
        return COUNTS.copy()

    operations(1)  # the self-check
    EMULATOR.run_nothing()
    assert operations(10) == operations(100)
    with tempfile.TemporaryDirectory() as few, tempfile.TemporaryDirectory() as many:
        for _ in ("first", "resumed"):
            assert operations(3, checkpoint=few) == operations(30, checkpoint=many)
    EMULATOR.programs = range


def check_an_objective_for_the_cpu_is_told_what_to_do():
    gains = torch.ones(5)
    for objective in (lambda bits: bits.float() @ gains, lambda bits: bits.numpy().sum(1)):
        with pytest.raises((RuntimeError, TypeError), match=r"(?s)on cuda:0.*\.to\(bits.device\).*device='cpu'"):
            sweep(vc.Problem(objective, 5), engine="torch")


def check_numpy_columns_a_square_batch_and_the_cache():
    def halves(rows):
        assert rows.dtype == np.int64
        return np.column_stack([rows[:, :2].sum(1) - 1, rows[:, 2:].sum(1) - 1])

    in_numpy = vc.Problem(lambda rows: rows @ np.arange(4), 4, violation=halves, repair=np.abs, numpy=True)
    in_torch = vc.Problem(count_ones, 4, violation=lambda bits: bits.view(-1, 2, 2).sum(2) - 1)
    config = vc.Config("VT2", particles=4, iterations=2)
    for problem in (in_numpy, in_torch):
        expected = vc.sweep(problem, config, 1, 0, **REFERENCE)
        for cache in (False, True):
            assert_same_results(vc.sweep(problem, config, 1, 0, engine="triton", cache=cache), expected)


if __name__ == "__main__":
    with executing() as EMULATOR:
        run_checks(EMULATOR, globals())
