import copy

import pytest
import torch
from torch import nn
from torch.nn.functional import mse_loss
from torch.nn.utils import prune
from torch.utils.data import DataLoader, TensorDataset

from vcbpso_torch import Config
from vcbpso_torch.tuning import search_masks

from ...helpers import all_bits, assert_identical


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def loss(model, batch):
    return mse_loss(model(batch[0]), batch[1])


def cnn(affine=True):
    layers = nn.Conv2d(1, 6, 3), nn.ReLU(), nn.BatchNorm2d(6, affine=affine), nn.Conv2d(6, 6, 3), nn.BatchNorm2d(6)
    model = nn.Sequential(*layers, nn.Flatten(), nn.Linear(24, 2))
    for tensor in (model[2].running_mean, model[4].running_mean, model[4].bias, *model[2].parameters()):
        tensor.data.normal_()
    return model, (torch.randn(10, 1, 6, 6), torch.randn(10, 2))


def test_equals_brute_force():
    model, (x, y) = nn.Sequential(nn.Linear(3, 8), nn.Tanh(), nn.Linear(8, 1)), torch.randn(30, 4).split([3, 1], 1)
    masks = all_bits(8)[all_bits(8).sum(1) == 4]
    losses = torch.stack([mse_loss(model[2](model[:2](x) * mask), y) for mask in masks]).detach()
    result = search_masks(model, nn.MSELoss(), (x, y), 0.5, seed=0)
    assert result.kept == {"0": masks[losses.argmin()].nonzero().flatten().tolist()}
    assert result.loss == pytest.approx(losses.min().item()) and result.vectorised


def test_with_a_config_it_starts_from_torchs_magnitude_mask():
    model, batch = cnn()
    result = search_masks(model, loss, batch, 0.5, budget=1, seed=0, config=Config())
    for name in ("0", "3"):
        pruned = prune.ln_structured(copy.deepcopy(model.get_submodule(name)), "weight", 0.5, n=1, dim=0)
        assert torch.equal(result.masks[name], pruned.weight_mask.flatten(1).all(1))
    assert result.loss == pytest.approx(result.magnitude_loss)


@pytest.mark.parametrize("affine", [True, False])
@pytest.mark.parametrize(("sparsity", "per_layer", "kept"), [(0.5, True, 6), (0.75, False, 3), (0.25, False, 9)])
def test_masked_channels_are_really_off(affine, sparsity, per_layer, kept):
    model, batch = cnn(affine)
    result = search_masks(model, loss, batch, sparsity, 40, 0, per_layer=per_layer)
    counts = [len(indices) for indices in result.kept.values()]
    assert sum(counts) == kept and min(counts) >= (3 if per_layer else 1)
    assert prune.is_pruned(result.apply(model).eval())
    for name, end in (("0", 3), ("3", 5)):
        assert not model[:end](batch[0])[:, ~result.masks[name]].any()
    assert loss(model, batch).item() == pytest.approx(result.loss) and result.loss <= result.magnitude_loss + 1e-6


def test_a_norm_is_found_by_the_data_flow_not_by_its_place():
    class Branches(nn.Module):
        def __init__(self):
            super().__init__()
            self.left, self.unrelated, self.right = nn.Linear(3, 4), nn.BatchNorm1d(4), nn.Linear(3, 4)
            self.joined, self.out = nn.BatchNorm1d(8), nn.Linear(8, 1)

        def forward(self, x):
            return self.out(self.joined(torch.cat([self.unrelated(self.right(x)), self.left(x)], 1)))

    model = Branches()
    result = search_masks(model, loss, (torch.randn(9, 3), torch.randn(9, 1)), seed=0, layers="left")
    result.apply(model)
    assert model.joined.bias_mask.tolist() == [1] * 4 + result.masks["left"].tolist()
    assert not prune.is_pruned(model.unrelated)


def test_every_form_of_data_and_the_plain_loop_agree():
    model, (x, y) = cnn()
    cases = [
        (loss, [x, y]),
        (loss, DataLoader(TensorDataset(x, y), batch_size=4, shuffle=True)),
        (lambda model, batch: mse_loss(model(batch["x"]), batch["y"]), {"x": x, "y": y}),
        (lambda model, batch: loss(model, batch).item(), iter([(x, y)])),
    ]
    state = torch.get_rng_state()
    options = {"budget": 30, "seed": 0, "config": Config("VT2", particles=4)}  # a number has no Taylor start
    expected, *results = (search_masks(model, *case, **options) for case in [(loss, (x, y)), *cases])
    assert all(result.kept == expected.kept and result.loss == pytest.approx(expected.loss) for result in results)
    assert [result.vectorised for result in results] == [True, True, True, False]
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("fails", [False, True])
def test_the_model_is_left_as_it_was(fails):
    model, batch = cnn()
    model[4].eval()
    model[0].register_forward_hook(lambda *arguments: None)
    calls = iter(range(10**6))

    def snapshot():
        layers = [
            (m.training, len(m._forward_hooks), len(m._forward_pre_hooks), sorted(vars(m))) for m in model.modules()
        ]
        return layers, [(id(p), p.grad, p.requires_grad) for p in model.parameters()]

    def fragile(model, batch):
        return 1 / 0 if fails and next(calls) > 9 else loss(model, batch)

    before, tensors = snapshot(), copy.deepcopy(model.state_dict())
    if fails:
        with pytest.raises(ZeroDivisionError):
            search_masks(model, fragile, batch, budget=50)
    else:
        search_masks(model, fragile, batch, budget=50)
    assert snapshot() == before
    assert_identical(model.state_dict(), tensors)


@pytest.mark.parametrize("named", [{"layers": ["self_attn"]}, {"heads": {"self_attn.out_proj": 4}}])
def test_a_masked_attention_head_has_no_effect(named):
    model = nn.TransformerEncoderLayer(8, 4, 16, batch_first=True).eval()
    batch = torch.randn(3, 5, 8), torch.randn(3, 5, 8)
    result = search_masks(model, loss, batch, seed=0, **named)
    (mask,) = result.masks.values()
    result.apply(model).self_attn.in_proj_weight.data.view(3, 4, 2, 8)[:, ~mask] = 7
    assert mask.sum() == 2 and loss(model, batch).item() == pytest.approx(result.loss)

    optimiser, before = torch.optim.SGD(model.parameters(), 0.1), model.self_attn.out_proj.weight.detach().clone()
    for _ in range(2):
        loss(model, batch).backward()
        optimiser.step()
    assert (model.self_attn.out_proj.weight != before).view(8, 4, 2).any(2).any(0).equal(mask)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": ["conv"]}, "no layer 'conv'"),
        ({"layers": ["1"]}, "ReLU"),
        ({"heads": {"6": 5}}, "24 inputs"),
        ({"sparsity": 0.95}, "no units"),
        ({"data": []}, "no batches"),
        ({"loss": lambda model, batch: model(batch[0])}, r"shape \[10, 2\]"),
        ({"loss": lambda model, batch: batch[0].sum()}, "uses the given model"),
        ({"loss": lambda model, batch: batch[0].sum(), "layers": ["0"]}, "uses the given model"),
    ],
)
def test_bad_arguments_are_named(options, message):
    model, batch = cnn()
    with pytest.raises((TypeError, ValueError), match=message):
        search_masks(model, **{"loss": loss, "data": batch} | options)
