import sys

import pytest
import torch

from vcbpso_torch.tuning import search_masks


@pytest.mark.parametrize("argument", [{"flops": 0.5}, {"parameters": 0.5}, {"refit": True}, {"coupled": True}])
def test_the_error_names_the_argument_and_the_install_command(monkeypatch, argument):
    monkeypatch.setitem(sys.modules, "torch_pruning", None)
    model = torch.nn.Sequential(torch.nn.Linear(4, 8), torch.nn.ReLU(), torch.nn.Linear(8, 2))
    data = torch.ones(16, 4), torch.ones(16, 2)
    with pytest.raises(ImportError, match=rf"{next(iter(argument))}.*pip install '\.\[pruning\]'"):
        search_masks(model, torch.nn.MSELoss(), data, budget=5, seed=0, **argument)
