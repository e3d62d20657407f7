import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

import vcbpso_torch as vc
from vcbpso_torch import plots
from vcbpso_torch.analysis import report

pytestmark = pytest.mark.floors


@pytest.fixture(scope="module")
def results():
    configs = vc.grid(transfer="VT2", corrected=[False, True], w=np.linspace(0.5, 1.25, 16), iterations=20)
    return vc.sweep(vc.Knapsack.random("UCI", 30, 0), configs, 5, 0, ["best", "dist", "dist_eff"])


@pytest.fixture
def ax():
    return Figure().subplots()


def test_convergence_names_eight_of_32(results, ax):
    assert plots.convergence(results, ax) is ax
    names = ax.get_legend_handles_labels()[1]
    assert (len(ax.lines), len(ax.collections), len(names), names[0]) == (32, 8, 9, "24 others")
    assert ax.get_legend().get_title().get_text() == "iterations=20"
    index = [config.label for config in results.configs].index(ax.lines[-1].get_label() + " iterations=20")
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), results.curves["best"][index].mean(0))


def test_distances_are_per_particle(results, ax):
    dist, dist_eff = (line.get_ydata() for line in plots.distances(results, ax, configs=[3]).lines)
    assert (dist - dist_eff).sum() * 20 == pytest.approx(results.pujv[3].double().mean().item())
    assert len(ax.collections) == 1


def test_heatmap_cells_are_the_means(results, ax):
    image = plots.heatmap(results, "w_last", "corrected", ax).images[0]
    np.testing.assert_allclose(image.get_array(), results.best_value.mean(1).view(2, 16))
    with pytest.raises(ValueError, match="'speed'"):
        plots.heatmap(results, "speed", "w", ax)


def test_distributions_have_a_box_each(results, ax):
    labels = [label.get_text() for label in plots.distributions(results, ax).get_yticklabels()]
    assert [f"{label} iterations=20" for label in labels] == [config.label for config in results.configs]
    assert ax.get_xlabel() == "Final value\nAll have iterations=20"


@pytest.mark.parametrize(
    ("draw", "formula"), [(plots.transfers, lambda v: v**2 / (1 + v**2)), (plots.corrections, np.reciprocal)]
)
def test_formula_curves_on_new_axes(draw, formula):
    ax = draw()
    velocity, curve = ax.lines[1].get_data()
    plt.close(ax.figure)
    np.testing.assert_allclose(curve, formula(velocity))


def test_an_untracked_curve_says_what_to_do_and_nothing_feasible_still_draws(ax):
    knapsack, configs = (
        vc.Knapsack.random("UCI", 300, 0, capacity_share=0.01),
        vc.grid(transfer="VT2", iterations=[0, 2]),
    )
    with pytest.raises(ValueError, match="track"):
        plots.convergence(vc.sweep(knapsack, configs, 1, 0), ax)
    assert report.render({"tight": vc.sweep(knapsack, configs, 1, 0, "best")}).count("<img") == 2


def test_what_is_not_always_feasible_gets_no_legend_and_no_colour(ax):
    knapsack = vc.Knapsack.random("UCI", 20, 0, capacity_share=0.27)
    results = vc.sweep(knapsack, vc.grid(iterations=0, particles=[10, 2000], w=[1, 2]), 10, 0, "best")
    assert 0 < results.feasible[0].sum() < 10 == results.feasible[2].sum()
    assert (
        len(plots.convergence(results, ax).get_legend_handles_labels()[1]) == 2 and "2 of 4" in ax.texts[0].get_text()
    )
    cells = plots.heatmap(results, "w", "particles", Figure().subplots()).images[0].get_array()
    assert cells.mask.tolist() == [[True, True], [False, False]]
