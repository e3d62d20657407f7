"""Users' own pickles, as the releases made them. They are never written again."""

import dataclasses
import pickle
import zipfile
from functools import partial

import numpy as np
import optuna
import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch import tuning
from vcbpso_torch.tuning.pruning.result import mask_output_projection

from .helpers import FILES, REFERENCE, assert_identical, assert_same_results, count_ones

CONFIG = vc.Config("VT2", w=(1.0, 0.5), particles=2, iterations=6, kick=True, mutation=1)


def unpickled(release, name):
    with zipfile.ZipFile(FILES / f"pickles-{release}.zip") as archive:
        return pickle.loads(archive.read(f"{name}.pkl"))


@pytest.fixture(params=["29f6c88", "54b3d38", "d687728"])
def load(request):
    return partial(unpickled, request.param)


def test_a_config_a_knapsack_and_a_solution(load):
    config, knapsack, solution = map(load, ("config", "knapsack", "solution"))
    assert (config, hash(config), config.label) == (CONFIG, hash(CONFIG), CONFIG.label)
    assert vc.solve_exact(knapsack).value == 20 and knapsack.counts(solution.bits) == solution.bits.int().tolist()
    again = vc.maximize(knapsack, config=config, seed=1)
    assert solution.algorithm is None
    assert repr(solution) == repr(dataclasses.replace(again, algorithm=None))
    assert (solution.indices, solution.config) == (again.indices, CONFIG)
    assert "19" in solution._repr_html_()


def test_results_and_a_problem(load, tmp_path):
    results = load("results")
    assert_same_results(results, vc.sweep(results.knapsack, results.configs, 3, 11, "best"))
    results.save(tmp_path / "again.npz")
    assert vc.load(tmp_path / "again.npz").summary().equals(results.summary())
    assert vc.maximize(load("problem"), budget=40, seed=0).value == 3


def test_a_swarm_goes_on(load):
    stored, fresh = load("swarm"), vc.Swarm(9, CONFIG, seed=11, max_ones=6, device="cpu")
    for swarm, rounds in ((stored, 2), (fresh, 5)):
        for _ in range(rounds):
            swarm.tell(count_ones(swarm.ask()))
    assert_identical(stored.state_dict()["velocity"], fresh.state_dict()["velocity"])
    assert_identical(pickle.loads(pickle.dumps(stored)).ask(), fresh.ask())


def test_a_fitted_selector_transforms_and_fits_again(load):
    selector, X = load("selector"), np.arange(60.0).reshape(20, 3) ** [1, 2, 3] % 7
    assert selector.transform(X).tolist() == X[:, 1:2].tolist() and "penalty=0.1" in repr(selector)
    assert selector.fit(X, X[:, 2]).get_support(indices=True).tolist() == [2]


def test_a_sampler_and_a_space(load):
    def points(sampler):
        study = optuna.create_study(sampler=sampler)
        study.optimize(lambda trial: trial.suggest_int("x", 0, 99), 20)
        return [trial.params for trial in study.trials]

    assert points(load("sampler")) == points(tuning.BPSOSampler(3, particles=2))
    assert tuning.tune(lambda params: params["a"], load("space"), 30, 0).best_value == 1


def test_masks_and_a_pruned_model(load):
    found, (dense, pruned, inputs) = load("masks"), load("models")
    assert torch.nn.functional.mse_loss(pruned(inputs), inputs).item() == pytest.approx(found.loss)
    torch.testing.assert_close(found.apply(dense)(inputs), pruned(inputs))


@pytest.mark.parametrize("release", ["54b3d38", "d687728"])
def test_coupled_masks_still_shrink(release):
    dense, pruned, inputs = unpickled(release, "models")
    small = unpickled(release, "masks").shrink(dense)
    assert small[0].out_features == 3
    torch.testing.assert_close(small(inputs), pruned(inputs))


def test_a_choice_of_modules_still_builds():
    found, model, inputs = unpickled("d687728", "modules")
    assert torch.nn.functional.mse_loss(found.build(model)(inputs), inputs).item() == pytest.approx(found.loss)


def test_a_feature_selection_and_its_solution():
    problem, solution = unpickled("d687728", "features")
    assert tuple(problem.chosen(solution.bits)) == solution.names == ("x0",)
    assert vc.minimize(problem, budget=30, seed=0).value == solution.value


@pytest.mark.parametrize("module", ["tuning.masks", "tuning.pruning.masks"])
def test_the_hook_that_a_pruned_attention_holds(module):
    assert pickle.loads(f"cvcbpso_torch.{module}\n_mask_output_projection\n.".encode()) is mask_output_projection


def test_a_race_with_a_transfer_of_ones_own():
    stored = unpickled("54b3d38", "race").study["stock"]
    assert_same_results(stored, vc.sweep(stored.knapsack, stored.configs, 2, 11, **REFERENCE))


def test_the_tables_of_a_study():
    table, standings = unpickled("54b3d38", "comparisons")
    assert table.rows[1][0].text == "a"
    assert standings.score.shape == (2, 2)


def test_public_functions(load):
    assert all(each in [*vars(vc).values(), *vars(tuning).values()] for each in load("functions"))
