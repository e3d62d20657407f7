import dataclasses
import math

import numpy as np
import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.core import inertia
from vcbpso_torch.core.config import velocity_limit

from ..helpers import assert_identical, each_v_shape


def test_defaults_are_the_papers_and_frozen():
    assert vc.Config() == vc.Config("VT3", True, "1.2-0.99", 2, 2, 20, 1000)
    assert [velocity_limit(vc.Config(corrected=corrected)) for corrected in (False, True)] == [5, math.inf]
    with pytest.raises(dataclasses.FrozenInstanceError):
        vc.Config().c1 = 1


@pytest.mark.parametrize("w", [(1.0, 0.6), [1, 0.6], "1.0-0.6", "1~.6", lambda progress: 1 - 0.4 * progress])
def test_every_form_of_w_runs_from_the_first_move_to_the_last(w):
    assert inertia.at_rounds(vc.Config(w=w).w, 5, range(1, 8)) == pytest.approx([1, 0.9, 0.8, 0.7, 0.6, 0.6, 0.6])


def test_grid_order_and_fixed_values():
    configs = vc.grid(transfer=["VT1", "S2"], corrected=[False, True], w=(1.0, 0.9), c1=np.array([2.0]))
    assert [config.label for config in configs] == ["VT1 w=1.0-0.9", "VCv1 w=1.0-0.9", "S2 w=1.0-0.9"]
    assert len(set(vc.preset("table2"))) == 32


@each_v_shape
@pytest.mark.parametrize("spelled", [str, str.lower, str.upper])
def test_a_printed_name_is_accepted_in_any_case(transfer, spelled):
    config = vc.Config(transfer)
    printed = spelled(config.label.split()[0])
    assert vc.Config(printed) == vc.Config(spelled(transfer)) == config
    velocity = torch.tensor([-2.0, 0.3])
    assert_identical(vc.probability(printed, velocity), vc.probability(transfer, velocity))
    assert_identical(vc.correct(printed, velocity), vc.correct(transfer, velocity))


def test_other_names_are_accepted_in_any_case():
    assert vc.Config("s2", topology="Von_Neumann") == vc.Config("S2", topology="von_neumann")
    assert vc.preset("Table2") == vc.preset("table2")
    knapsack = vc.Knapsack.random("sci", 9, seed=0)
    assert knapsack.name == "SCI-9-seed0"
    assert list(vc.sweep(knapsack, vc.Config(iterations=2), 1, 0, track=["Dist_eff", "PUJV"]).curves) == ["dist_eff"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transfer": "VT9"}, "VT9"),
        ({"particles": 0}, "particles must be at least 1, got 0"),
        ({"particles": 2.5}, "2.5"),
        ({"w": "fast"}, "fast"),
        ({"w": math.nan}, "nan"),
        ({"w": [(1, 2, 3)]}, "pair"),
        ({"c1": -1}, "c1"),
        ({"corrected": "no"}, "'no'"),
        ({"transfer": "S1", "corrected": True}, "no correction"),
        ({"transfer": "VCv1", "corrected": False}, "use the name 'VT1'"),
        ({"transfer": ["VT1", "vcv1"]}, r"both VT1 and VCv1.*corrected=\[False, True\]"),
        ({"inertia": 1}, "unknown setting 'inertia'"),
        ({"w": []}, "no values"),
        ({"c1": range(2000), "c2": range(2000)}, "limit"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vc.grid(**settings)
