import copy
import subprocess
import sys

import pytest
import torch
from torch import nn
from torch.nn.utils import prune
from torch.utils.flop_counter import FlopCounterMode

from vcbpso_torch.tuning import search_masks

pytest.importorskip("torch_pruning")


class Tangled(nn.Module):
    """A residual add, a concatenation, depthwise and grouped convolutions, norms, a gate and a flattening."""

    def __init__(self):
        super().__init__()
        self.stem, self.norm = nn.Conv2d(2, 8, 3, padding=1), nn.BatchNorm2d(8)
        self.depthwise, self.branch = nn.Conv2d(8, 8, 3, padding=1, groups=8), nn.Conv2d(8, 8, 1)
        self.side, self.both = nn.Conv2d(8, 6, 1), nn.Conv2d(14, 14, 3, padding=1, groups=14)
        self.mix, self.grouped = nn.Conv2d(14, 12, 1), nn.Conv2d(12, 12, 1, groups=3)
        self.up, self.group_norm, self.slope = nn.ConvTranspose2d(12, 8, 1), nn.GroupNorm(4, 8), nn.PReLU(8)
        self.hidden, self.out = nn.Linear(8 * 9, 10), nn.Linear(10, 3)
        nn.init.normal_(self.norm.bias), nn.init.normal_(self.norm.running_mean)

    def forward(self, x):
        x = self.depthwise(self.norm(self.stem(x)).relu())
        x = x + self.branch(x.sigmoid())
        x = self.grouped(self.mix(self.both(torch.cat([x, self.side(x)], 1))).tanh())
        return self.out(self.hidden(self.slope(self.group_norm(self.up(x))).flatten(1)).sigmoid())


def fitted(model, *shape):
    x = torch.randn(shape)
    return model.eval(), (x, model(x).detach())


def flops(model, x):
    with FlopCounterMode(display=False) as counter:
        model(x)
    return counter.get_total_flops()


def size(model):
    return sum(each.numel() for each in model.parameters())


@pytest.fixture
def tangled():
    torch.manual_seed(0)
    return fitted(Tangled(), 8, 2, 3, 3)


def test_the_smaller_model_equals_the_masked_one_trains_and_exports(tangled):
    model, (x, y) = tangled
    before = copy.deepcopy(model.state_dict())
    found = search_masks(model, nn.MSELoss(), (x, y), 0.5, 12, 0, coupled=True)
    small = found.shrink(model)
    assert all(torch.equal(before[name], each) for name, each in model.state_dict().items())
    assert found.uncut == {"out": "it produces a model output"}
    assert found.kept["stem"] == found.kept["depthwise"] == found.kept["branch"]
    assert size(small) / size(model) == pytest.approx(found.parameters) and found.parameters < 0.6
    assert flops(small, x) / flops(model, x) == pytest.approx(found.flops)
    other = torch.randn(5, 2, 3, 3)
    torch.testing.assert_close(small(other), found.apply(copy.deepcopy(model))(other))
    assert nn.MSELoss()(small(x), y).item() == pytest.approx(found.loss, rel=1e-3)
    torch.testing.assert_close(torch.export.export(small, (other,)).module()(other), small(other))
    small.train()(x).sum().backward()
    assert all(each.grad is not None for each in small.parameters())
    assert size(search_masks(small, nn.MSELoss(), (x, y), budget=3, seed=0, flops=0.8).shrink(small)) < size(small)


@pytest.mark.parametrize("measure", ["flops", "parameters"])
def test_every_candidate_meets_the_share(tangled, measure, monkeypatch):
    from dataclasses import replace

    from vcbpso_torch.tuning.pruning.groups import layer_masks
    from vcbpso_torch.tuning.pruning.masked_model import MaskedLoss

    (model, data), seen, call = tangled, [], MaskedLoss.__call__

    def watched(self, bits):
        seen.extend(layer_masks(self.groups, self.split(row)) for row in bits if row.any() and not row.all())
        return call(self, bits)

    monkeypatch.setattr(MaskedLoss, "__call__", watched)
    found = search_masks(model, nn.MSELoss(), data, budget=15, seed=0, **{measure: 0.4})
    count = size if measure == "parameters" else lambda each: flops(each, data[0])
    shares = [count(replace(found, masks=masks).shrink(model)) / count(model) for masks in seen]
    assert len(shares) > 15 and min(shares) > 0.25 and max(shares) <= 0.4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flops": 0.001}, "out of reach"),
        ({"flops": 0.5, "sparsity": 0.5}, "one of"),
        ({"parameters": 50}, "parameters"),
        ({"coupled": True, "layers": ["out"]}, "out: it produces a model output"),
        ({"initial": {"stem": [1, 0]}}, "shape"),
        ({"initial": {"steam": [1, 0]}}, "steam"),
    ],
)
def test_refusals(tangled, options, message):
    with pytest.raises(ValueError, match=message):
        search_masks(tangled[0], nn.MSELoss(), tangled[1], budget=2, **options)


@pytest.mark.slow
def test_it_says_what_cannot_be_cut_and_loads_in_a_new_process(tmp_path):
    torch.manual_seed(0)
    layers = nn.Linear(4, 8), nn.LayerNorm(8), nn.Linear(8, 8), nn.Unflatten(1, (2, 4)), nn.Flatten()
    model, data = fitted(
        nn.Sequential(*layers, nn.Linear(8, 8), nn.ReLU(), nn.Linear(8, 2)).requires_grad_(False), 9, 4
    )
    with torch.no_grad():
        found = search_masks(model, nn.MSELoss(), data, 0.5, 5, 0, coupled=True)
    assert list(found.kept) == ["5"] and "normalises" in found.uncut["0"] and "does not run" in found.uncut["2"]
    torch.save((found.shrink(model), data[0], found.apply(model)(data[0])), tmp_path / "small.pt")
    program = "import torch; m, x, y = torch.load('small.pt', weights_only=False); torch.testing.assert_close(m(x), y)"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def normed():
    return nn.Sequential(nn.Linear(8, 16, bias=False), nn.BatchNorm1d(16), nn.ReLU(), nn.Linear(16, 3))


@pytest.mark.parametrize("removed", [False, True])
def test_a_second_round_reports_its_true_loss_and_can_be_made_permanent(removed):
    torch.manual_seed(0)
    nn.init.uniform_((model := normed())[1].bias, 0, 3)
    model, (x, y) = fitted(model, 32, 8)
    search_masks(model, nn.MSELoss(), (x, y), 0.25, 10, 0).apply(model)
    if removed:
        prune.remove(model[0], "weight")
    second = search_masks(model, nn.MSELoss(), (x, y), 0.75, 10, 0)
    assert nn.MSELoss()(second.apply(model)(x), y).item() == pytest.approx(second.loss, rel=1e-4)
    (fresh := normed().eval()).load_state_dict(copy.deepcopy(second.apply(model, permanent=True)).state_dict())
    assert nn.MSELoss()(fresh(x), y).item() == pytest.approx(second.loss, rel=1e-4)
    with pytest.raises(ValueError, match="coupled=True"):
        second.shrink(model)


@pytest.mark.parametrize("as_number", [torch.as_tensor, float, lambda value: value.numpy().item()])
def test_no_layer_that_makes_an_output_is_pruned(as_number):
    class TwoHeads(nn.Module):
        def __init__(self):
            super().__init__()
            self.trunk, self.classes, self.value = nn.Linear(8, 16), nn.Linear(16, 6), nn.Linear(16, 1)

        def forward(self, x):
            return {"classes": self.classes(hidden := self.trunk(x).relu()).softmax(1), "value": self.value(hidden)}

    found = search_masks(TwoHeads(), lambda m, x: as_number(m(x)["value"].square().mean()), torch.randn(9, 8), budget=3)
    assert list(found.masks) == ["trunk"]


def test_it_starts_from_taylor_where_magnitude_misleads():
    model = nn.Sequential(nn.Linear(1, 8, bias=False), nn.Linear(8, 1, bias=False))
    model[0].weight.data = torch.arange(1.0, 9)[:, None]
    model[1].weight.data = torch.tensor([[1.0, 1, 1, 1, 0, 0, 0, 0]])
    found = search_masks(model, nn.MSELoss(), (torch.ones(1, 1), torch.full((1, 1), 11.0)), 0.5, 1, 0)
    assert (found.kept["0"], found.loss, found.magnitude_loss) == ([0, 1, 2, 3], 1, 121)


def test_initial_and_checkpoint(tangled, tmp_path):
    arguments = tangled[0], nn.MSELoss(), tangled[1]
    first = search_masks(*arguments, budget=20, seed=0, flops=0.4, checkpoint=tmp_path / "masks")
    stored = (tmp_path / "masks").read_bytes()
    assert search_masks(*arguments, budget=20, flops=0.4, checkpoint=tmp_path / "masks").kept == first.kept
    assert (tmp_path / "masks").read_bytes() == stored
    assert search_masks(*arguments, budget=1, flops=0.4, initial=first).loss <= first.loss * 1.001
    with pytest.raises(ValueError, match="other limit"):
        search_masks(*arguments, budget=20, flops=0.5, checkpoint=tmp_path / "masks")
