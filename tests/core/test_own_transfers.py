import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

import vcbpso_torch as vc
from vcbpso_torch import plots

from ..helpers import assert_same_results, count_ones

FUNCTIONS = {
    "U2": lambda a: (a**2).clamp(max=1),
    "kinked": lambda a: (a / 3).clamp(max=1),
    "root": lambda a: a.sqrt().clamp(max=1),
    "steep": lambda a: a**40 / (1 + a**40) if a.max() < 1e3 else 1 / (1 + a**-40),
    "tanh": torch.tanh,
    "plateau": lambda a: a.clamp(max=0.3) + (a - 2).clamp(0, 0.7),
    "dead zone": lambda a: (a - 0.7).clamp(0, 1),
}
MAGNITUDES = torch.cat([torch.logspace(-14, 14, 20_000), torch.linspace(0.001, 4, 100_000)])
KNAPSACK = vc.Knapsack.random("UCI", 30, 0)


def as_swarms_see(transfer):
    """A pickle holds only the table."""
    return pickle.loads(pickle.dumps(transfer))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_table_and_its_correction_follow_the_function(name):
    function, made = FUNCTIONS[name], vc.Transfer(FUNCTIONS[name], name)
    exact = function(MAGNITUDES.double())
    for transfer, error in ((made, 1e-5), (as_swarms_see(made), 1e-4)):
        probabilities, corrected = vc.probability(transfer, -MAGNITUDES), vc.correct(transfer, -MAGNITUDES)
        assert (probabilities - exact).abs().max() <= error and (corrected <= 0).all()
        assert (function(corrected.double().abs()) + exact - 1).abs().max() <= error
        assert name == "dead zone" or (probabilities / exact - 1)[exact > 1e-12].abs().max() <= 1e-3
    quadratic, linear = made.table.ceiling
    assert (probabilities <= (quadratic * MAGNITUDES + linear) * MAGNITUDES)[probabilities > 2**-24].all()


def test_where_it_is_flat_or_never_reaches_1():
    plateau, low = vc.Transfer(FUNCTIONS["plateau"]), vc.Transfer(lambda a: a.clamp(max=0.75))
    assert vc.correct(plateau, torch.tensor([2.40001, 9.0]).double()).tolist() == pytest.approx([0.3, 0], abs=1e-4)
    assert vc.correct(low, torch.tensor([0.1, 0.5, 50])).tolist() == pytest.approx([0.75, 0.5, 0.25])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a: a / (1 + a**2), r"must not decrease, but does at \|v\| = 1.00"),
        (lambda a: a, r"within \[0, 1\], but gives 1.00.* at \|v\| = 1.00"),
        (lambda a: (a.exp() - 1) / (a.exp() + 1), r"gives nan at \|v\| = 7(09|10)"),
        (lambda a: 0.5 + 0.5 * a.abs().tanh(), "(?s)must not decrease.*must start from 0, not 0.5"),
        (lambda a: a * 0, "must increase"),
        (lambda a: 0.5, "a number for each velocity"),
    ],
)
def test_a_bad_function_is_refused_with_the_velocity(function, message):
    with pytest.raises(ValueError, match=message):
        vc.Transfer(function)


def test_an_s_shape_sets_bits_and_has_no_correction():
    lopsided = vc.Transfer(lambda v: torch.sigmoid(3 * v + 1))
    swarm = vc.Swarm(20_000, vc.Config(lopsided, w=1, c1=0, c2=0, particles=2), seed=0, device="cpu")
    before = swarm.ask()
    swarm.tell(torch.zeros(1, 2))
    swarm.load_state_dict(swarm.state_dict() | {"velocity": torch.full((1, 2, 20_000), -0.5)})
    after = swarm.ask().double()
    assert [after[before].mean(), after[~before].mean()] == pytest.approx([1 / (1 + math.exp(0.5))] * 2, abs=0.012)
    with pytest.raises(ValueError, match="no correction"):
        vc.Config(lopsided, corrected=True)


def test_the_correction_lifts_a_u_shape():
    configs = vc.grid(
        transfer=vc.Transfer(FUNCTIONS["U2"], "U2"), corrected=[False, True], w=["0.6", "1.2-0.99", "1.0"]
    )
    means = vc.sweep(vc.Knapsack.random("UCI", 100, 0), configs, 6, 0).best_value.mean(1).view(2, 3).amax(1)
    assert means[1] > 1.02 * means[0] and configs[-1].label == "U2+corr w=1.0"


def test_two_of_one_name_are_kept_apart_everywhere(tmp_path):
    first, second = (vc.Transfer(FUNCTIONS[name], "_$mine") for name in ("U2", "tanh"))
    configs = vc.grid(transfer=[first, second, "VT2"], w=[0.9, 1.0], iterations=10)
    with ThreadPoolExecutor(2) as pool:
        results = vc.sweep(KNAPSACK, configs, 2, 0, "best", checkpoint=tmp_path / "c", executor=pool)
    assert_same_results(results, vc.sweep(KNAPSACK, configs[2], 2, 0, "best"), np.s_[2:3])
    assert results.summary()["label"].nunique() == 6 and results.summary()["transfer"].nunique() == 3
    assert plots.heatmap(results, "transfer", "w", Figure().subplots()).images[0].get_array().shape == (2, 3)
    for ax in (plots.convergence(results, Figure().subplots()), plots.corrections(Figure().subplots(), names=[first])):
        ax.figure.savefig(tmp_path / "plot.png")

    results.save(tmp_path / "r.npz")
    loaded = vc.load(tmp_path / "r.npz")
    assert loaded.configs == configs
    assert_same_results(results, vc.sweep(KNAPSACK, loaded.configs, 2, 0, "best", checkpoint=tmp_path / "c"))
    with pytest.raises(ValueError, match="other configs"):
        vc.sweep(KNAPSACK, configs[2:4] * 2 + configs[4:], 2, 0, "best", checkpoint=tmp_path / "c")

    swarm = vc.Swarm(9, configs[0], seed=0)
    swarm.tell(count_ones(swarm.ask()))
    vc.Swarm(9, loaded.configs[0]).load_state_dict(swarm.state_dict())
    with pytest.raises(ValueError, match="other configs"):
        vc.Swarm(9, configs[2]).load_state_dict(swarm.state_dict())
