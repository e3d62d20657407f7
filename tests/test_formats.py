"""Files as each format version stored them. They are never written again: every later release must open them."""

import shutil

import optuna
import torch

import vcbpso_torch as vc
from vcbpso_torch.sweeps import job
from vcbpso_torch.tuning import BPSOSampler

from .helpers import FILES, REFERENCE, assert_identical, assert_same_results, count_ones

KNAPSACK = vc.Knapsack([6, 5, 8, 9, 6.5], [2, 3, 6, 7, 5], 12, name="five", item_names="abcde", optimum=20)
CONFIGS = [
    vc.Config("VT2", False, lambda progress: 1 - progress / 2, particles=2, iterations=6, clamp=float("inf")),
    vc.Config("VT2", particles=2, iterations=6, repair=True, accept_ties=True, mutation=1, kick=True, swap=0.5),
]


def sweep(**options):
    return vc.sweep(KNAPSACK, CONFIGS, 3, 11, ["best", "dist", "dist_eff"], **REFERENCE, **options)


def swarm_after(rounds):
    swarm = vc.Swarm(9, CONFIGS[0], seed=11, **REFERENCE)
    for _ in range(rounds):
        swarm.tell(count_ones(swarm.ask()))
    return swarm


def test_results_version_1():
    stored, now = vc.load(FILES / "results-v1.npz"), sweep()
    assert_same_results(stored, now)
    assert (stored.configs, stored.seed, stored.optimum) == (now.configs, 11, 20)
    assert stored.knapsack.item_names == tuple("abcde")


def test_checkpoint_version_1(tmp_path, monkeypatch):
    expected = sweep()
    monkeypatch.delattr(job, "_run")
    assert_same_results(sweep(checkpoint=shutil.copytree(FILES / "checkpoint-v1", tmp_path / "copy")), expected)


def test_swarm_state_version_1():
    swarm = swarm_after(0)
    swarm.load_state_dict(torch.load(FILES / "swarm-v1.pt", weights_only=True))
    assert_identical(swarm.ask(), swarm_after(3).ask())


def test_sampler_attribute_version_1():
    from vcbpso_torch.tuning.sampler import _Gene

    stored = {"vcbpso:particle:1": {"x": [[True, False], [0.25, -0.5]]}}
    space = {"x": optuna.distributions.IntDistribution(0, 3)}
    trial = optuna.trial.create_trial(params={"x": 3}, distributions=space, value=1, system_attrs=stored)
    assert _Gene("x", space["x"], BPSOSampler()._float_bits).read(trial) == [[True, False], [0.25, -0.5]]
