"""A small residual network, and its loss under any replacements, worked out by hand."""

import copy
from itertools import combinations

import torch
from torch import nn


class Block(nn.Module):
    calls = 0  # of all blocks

    def __init__(self, hidden):
        super().__init__()
        self.inner = nn.Sequential(nn.Linear(4, hidden), nn.Tanh(), nn.Linear(hidden, 4))

    def forward(self, x):
        Block.calls += 1
        return x + self.inner(x)


def network(blocks):
    torch.manual_seed(0)
    model = nn.Sequential(*(Block(3 + 2 * place) for place in range(blocks)))
    x = torch.randn(32, 4)
    return model, (x, model(x).detach())


def loss(model, batch):
    return (model(batch[0]) - batch[1]).square().mean()


def by_hand(model, replacements, names):
    changed = copy.deepcopy(model)
    for name in names:
        changed.set_submodule(name, nn.Identity() if replacements[name] is None else replacements[name])
    return changed


def brute_force(model, batch, replacements, is_allowed):
    """The least loss, and its names."""
    sets = [names for count in range(len(replacements) + 1) for names in combinations(replacements, count)]
    models = {names: by_hand(model, replacements, names) for names in sets}
    return min((loss(each, batch).item(), list(names)) for names, each in models.items() if is_allowed(each, names))
