"""What both searches over a model do with a loss that is noisy or coarse."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from vcbpso_torch.tuning import search_masks, search_modules


def masks(model, loss, data):
    found = search_masks(model, loss, data, 0.5, 12, 0)
    return found, found.apply(model, permanent=True)


def modules(model, loss, data):
    found = search_modules(model, loss, data, dict.fromkeys("123"), count=2, seed=0)
    return found, found.build(model)


each_search = pytest.mark.parametrize("search", [masks, modules])


def network():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(4, 8), nn.Tanh(), nn.Linear(8, 8), nn.Tanh(), nn.Linear(8, 4))


@each_search
def test_every_candidate_gets_the_same_noise_and_each_batch_its_own(search):
    draws = set()

    def loss(model, batch):
        noise = torch.randn(()).item(), np.random.normal(), random.random()
        draws.add((len(batch), noise))
        return model(batch + sum(noise)).square().mean()

    model = network()
    batches = [torch.randn(5, 4), torch.randn(6, 4)]
    states = torch.get_rng_state(), np.random.get_state()[1].copy(), random.getstate()
    search(model, loss, batches)
    (_, first), (_, second) = sorted(draws)
    assert all(one != other for one, other in zip(first, second, strict=True))
    assert torch.equal(states[0], torch.get_rng_state()) and states[2] == random.getstate()
    assert np.array_equal(states[1], np.random.get_state()[1])


def test_noise_from_a_generator_of_the_losss_own_is_warned_of():
    generator = torch.Generator().manual_seed(0)
    with pytest.warns(UserWarning, match="another value each time"):
        masks(network(), lambda model, x: model(x + torch.randn(4, generator=generator)).mean(), torch.randn(5, 4))


@each_search
@pytest.mark.parametrize("form", ["criterion", "weighted", "function", "number"])
def test_the_loss_of_a_bfloat16_model_is_computed_in_float32(search, form):
    model = network().bfloat16()
    x, labels = torch.randn(64, 4).bfloat16(), torch.randint(4, (64,))
    loss = {
        "criterion": nn.CrossEntropyLoss(),
        "weighted": nn.CrossEntropyLoss(weight=torch.ones(4).bfloat16()),
        "function": lambda model, batch: functional.cross_entropy(model(batch[0]), batch[1]),
        "number": lambda model, batch: functional.cross_entropy(model(batch[0]), batch[1]).item(),
    }[form]
    found, changed = search(model, loss, (x, labels))
    assert found.loss == pytest.approx(functional.cross_entropy(changed(x).float(), labels).item(), abs=1e-6)


@each_search
def test_a_loss_that_must_stay_in_bfloat16_is_warned_of(search):
    with pytest.warns(UserWarning, match="comes in torch.bfloat16"):
        search(network().bfloat16(), lambda model, x: model(model(x)).square().mean(), torch.randn(8, 4).bfloat16())


def test_searches_in_threads_get_the_same_noise_as_alone():
    model, x = network(), torch.randn(5, 4)

    def loss(model, x):
        time.sleep(0.001)  # so that the other thread gets a turn
        return model(x + torch.randn(4)).square().mean()

    def search(_):
        return search_modules(model, loss, x, dict.fromkeys("123"), count=2, seed=0).single_losses

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(search, range(2))) == [search(0)] * 2
