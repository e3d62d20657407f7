"""Blocks are skipped only where that changes no loss."""

import json

import numpy as np
import pytest
import torch
from torch import nn

from vcbpso_torch.tuning import search_modules

from .models import Block, by_hand, loss, network

DROPS = dict.fromkeys("012345")


def assert_every_loss_is_true(model, loss, batches, replacements, path):
    search_modules(model, loss, batches, replacements, count=2, budget=16, seed=0, checkpoint=path, name="any")
    lines = [json.loads(line) for line in path.read_text().splitlines()[1:]]
    assert len(lines) == 16
    for text, value, *_ in lines:
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8), count=len(replacements))
        changed = by_hand(model, replacements, np.array(list(replacements))[bits == 1].tolist()).eval()
        assert value == pytest.approx(np.mean([loss(changed, batch).item() for batch in batches]), rel=1e-6)


def test_the_ranking_runs_only_the_blocks_after_each_drop():
    model, batch = network(6)
    Block.calls = 0
    search_modules(model, loss, batch, DROPS, count=1)
    whole_model, first, check = 6, 5, 5
    assert Block.calls == whole_model + first + check + sum(range(6))


def test_blocks_before_a_replaced_matrix_are_skipped_too():
    model, batch = network(6)
    replacements = {f"{place}.inner.1": nn.ReLU() for place in (4, 5)}
    Block.calls = 0
    search_modules(model, loss, batch, replacements, count=1)
    assert Block.calls == 3 * 6 + 2


def test_with_several_batches_and_a_model_that_runs_twice(tmp_path):
    model, (x, y) = network(6)
    batches = [(x[:16], y[:16]), (x[16:], y[16:])]
    assert_every_loss_is_true(model, lambda m, b: loss(m, (m(b[0]), b[1])), batches, DROPS, tmp_path / "run")


class InPlace(Block):
    def forward(self, x):
        return x.add_(self.inner(x))


class Storing(Block):
    def forward(self, x):
        self.penalty = self.inner(x).abs().mean()
        return super().forward(x)


SIDE_CHANNEL = []


class Leaking(Block):
    def forward(self, x):
        SIDE_CHANNEL.append(x.abs().mean())
        return super().forward(x)


def with_penalties(model, batch):
    return loss(model, batch) + sum(getattr(block, "penalty", 0) for block in model)


def with_side_channel(model, batch):
    SIDE_CHANNEL.clear()
    return loss(model, batch) + sum(SIDE_CHANNEL)


def with_hooks(model, batch):
    hidden = []
    for layer in model.modules():
        if isinstance(layer, nn.Tanh):
            layer.register_forward_hook(lambda layer, inputs, output: hidden.append(output.abs().mean()))
    return loss(model, batch) + sum(hidden)


@pytest.mark.parametrize(
    ("kind", "objective"),
    [
        (InPlace, lambda model, batch: loss(model, (batch[0].clone(), batch[1]))),
        (Storing, with_penalties),
        (Leaking, with_side_channel),
        (Block, with_hooks),
    ],
)
def test_blocks_that_do_more_than_return(kind, objective, tmp_path):
    _, batch = network(1)
    model = nn.Sequential(*(kind(3) for _ in range(6)))
    assert_every_loss_is_true(model, objective, [batch], DROPS, tmp_path / "run")


def test_a_block_that_draws_noise_leaves_the_same_numbers_for_the_next():
    class Noisy(Block):
        def forward(self, x):
            return super().forward(x + torch.randn_like(x))

    _, batch = network(1)
    model = nn.Sequential(*(Noisy(3) for _ in range(6)))
    together = search_modules(model, loss, batch, DROPS, count=1).single_losses
    assert together == {name: search_modules(model, loss, batch, {name: None}, count=1).loss for name in DROPS}


def test_a_replaced_weight_that_is_read_before_its_layer_runs(tmp_path):
    class Tied(nn.Sequential):
        def forward(self, x):
            return super().forward(x * self[5].inner[2].bias)

    model, batch = network(6)
    replacements = DROPS | {"5": Block(2)}
    assert_every_loss_is_true(Tied(*model), loss, [batch], replacements, tmp_path / "run")
