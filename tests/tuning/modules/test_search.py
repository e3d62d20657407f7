import copy
import json
import math
import pickle

import pytest
import torch
from torch import nn

from vcbpso_torch.tuning import search_modules

from ...helpers import assert_identical
from .models import Block, brute_force, by_hand, loss, network


def drops(model):
    return dict.fromkeys(map(str, range(len(model))))


def size(model):
    return sum(each.nbytes for each in model.parameters())


def products(model):
    return sum(each.numel() for each in model.parameters() if each.ndim == 2)


@pytest.mark.parametrize("count", [0, 1, 3, 6])
def test_a_count_equals_brute_force(count):
    model, batch = network(6)
    found = search_modules(model, loss, batch, drops(model), count=count, seed=0)
    best, names = brute_force(model, batch, drops(model), lambda _, names: len(names) == count)
    assert (found.replaced, found.loss) == (names, pytest.approx(best))
    assert loss(found.build(model), batch).item() == found.loss
    assert found.solution.stop_reason == "exhausted" and found.dense_loss == 0
    assert found.solution.evaluations == 6 + (count != 1) * math.comb(6, count)


@pytest.mark.parametrize(("limit", "measure"), [("size", size), ("flops", products)])
def test_a_share_equals_brute_force_and_every_set_after_the_ranking_meets_it(limit, measure):
    model, batch = network(6)
    replacements = drops(model) | {"1": Block(9), "4": Block(2), "5": Block(13)}  # larger, smaller and the same
    shares = []

    def watched(changed, batch):
        shares.append(measure(changed) / measure(model))
        return loss(changed, batch)

    found = search_modules(model, watched, batch, replacements, seed=0, **{limit: 0.7})
    best, names = brute_force(model, batch, replacements, lambda each, _: measure(each) <= 0.7 * measure(model))
    assert (found.replaced, found.loss) == (names, pytest.approx(best))
    assert getattr(found, limit) == pytest.approx(measure(found.build(model)) / measure(model))
    assert max(shares[-(found.solution.evaluations - 6) :]) <= 0.7


def test_it_starts_from_the_ranking_and_improves_on_it_within_the_budget():
    model, batch = network(18)
    singles = {name: loss(by_hand(model, drops(model), [name]), batch).item() for name in drops(model)}
    ranked = sorted(sorted(singles, key=singles.get)[:7], key=int)
    start = search_modules(model, loss, batch, drops(model), count=7, budget=19, seed=0)
    assert start.replaced == ranked and start.single_losses == singles and start.ranking_loss == start.loss

    calls = []
    found = search_modules(
        model, lambda *args: calls.append(1) or loss(*args), batch, drops(model), count=7, budget=60, seed=0
    )
    assert found.loss < 0.9 * start.loss and found.ranking_loss == start.loss
    assert found.solution.evaluations == 60 and len(calls) == 62  # the whole model, and one check of the reuse


def test_the_ranking_under_a_share_weighs_harm_against_what_is_saved():
    model = nn.Sequential(*(Block(hidden) for hidden in (2, 2, 2, 30)))
    for place, block in enumerate(model):
        nn.init.zeros_(block.inner[2].weight)
        nn.init.constant_(block.inner[2].bias, 1.5 if place == 3 else 1)
    x = torch.zeros(1, 4)
    assert search_modules(model, loss, (x, model(x).detach()), drops(model), size=0.8, budget=5).replaced == ["3"]


class Packed(torch.Tensor):
    """Holds bytes and stands for floats, as torchao's weights do."""

    @staticmethod
    def __new__(cls, codes):
        return torch.Tensor._make_wrapper_subclass(cls, codes.shape, dtype=torch.float32)

    def __init__(self, codes):
        self.codes = codes

    def __tensor_flatten__(self):
        return ["codes"], None

    @classmethod
    def __torch_dispatch__(cls, func, types, args, kwargs=None):
        if func in (torch.ops.aten.detach.default, torch.ops.aten.clone.default):
            return cls(func(args[0].codes))
        return func(*(each.codes / 64 if isinstance(each, cls) else each for each in args), **kwargs or {})


def test_bytes_are_those_really_held_and_shared_tensors_count_once():
    model = nn.Sequential(*(nn.Linear(8, 8, bias=False) for _ in range(3)))
    model[1].weight = model[0].weight
    replacements = {name: nn.Linear(8, 8, bias=False) for name in "12"}
    for name, layer in replacements.items():
        layer.weight = nn.Parameter(Packed((model[int(name)].weight * 64).to(torch.int8)), requires_grad=False)
    batch = torch.randn(5, 8), torch.randn(5, 8)
    found = search_modules(model, loss, batch, replacements, size=0.7, seed=0)
    assert (found.replaced, found.size) == (["2"], (256 + 64) / 512)
    assert search_modules(model, loss, batch, replacements, count=2).size == (256 + 64 + 64) / 512


def test_tied_layers_that_save_only_together(tmp_path):
    def packed(codes):
        layer = nn.Linear(8, 8, bias=False)
        layer.weight = nn.Parameter(Packed(torch.full((8, 8), codes, dtype=torch.int8)), requires_grad=False)
        return layer

    model, batch = nn.Sequential(*(nn.Linear(8, 8, bias=False) for _ in range(2))), (torch.randn(5, 8),) * 2
    model[1].weight = model[0].weight
    found = search_modules(model, loss, batch, {"0": packed(1), "1": packed(2)}, size=0.5, checkpoint=tmp_path)
    assert (found.replaced, found.size) == (["0", "1"], 0.5)
    with pytest.raises(ValueError, match="different search.*replacements"):
        search_modules(model, loss, batch, {"0": packed(1), "1": packed(3)}, size=0.5, checkpoint=tmp_path)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_model_with_a_scripted_part():
    model, batch = network(3)
    model.append(torch.jit.script(nn.Tanh()))
    drops = dict.fromkeys("012")
    found = search_modules(model, loss, batch, drops, count=2)
    assert found.loss == pytest.approx(brute_force(model, batch, drops, lambda _, names: len(names) == 2)[0])


def test_an_error_in_the_loss_is_not_swallowed_and_keeps_the_best_so_far():
    model, batch = network(6)
    calls = iter(range(-12, 100))
    with pytest.raises(ZeroDivisionError) as raised:
        search_modules(model, lambda *args: loss(*args) + 0 / next(calls), batch, drops(model), count=3)
    assert len(raised.value.solution.indices) == 3


def test_a_block_that_is_used_twice_saves_the_flops_of_one_use():
    block = Block(5)
    model, batch = nn.Sequential(block, Block(10), block), (torch.randn(3, 4), torch.randn(3, 4))
    found = search_modules(model, loss, batch, {"2": None}, flops=0.8)
    assert (found.flops, found.size) == (0.75, 1)


@pytest.mark.parametrize("fails", [False, True])
def test_the_model_and_the_replacements_are_left_as_they_were(fails):
    model, batch = network(4)
    model.append(nn.BatchNorm1d(4))
    smaller = nn.Sequential(Block(1), nn.BatchNorm1d(4), nn.Linear(4, 5 if fails else 4))
    both = nn.ModuleList([model, smaller])

    def snapshot():
        return [(id(each), each.training, len(each._forward_hooks), sorted(vars(each))) for each in both.modules()]

    before, tensors = snapshot(), copy.deepcopy(both.state_dict())
    if fails:
        with pytest.raises(RuntimeError, match="these modules replaced: 2"):
            search_modules(model, loss, batch, {"1": None, "2": smaller}, count=2)
    else:
        built = search_modules(model, loss, batch, {"1": None, "2": smaller}, count=2).build(model)
        assert all(each.training for each in built.modules())
        loss(built, batch).backward()
        torch.optim.SGD(built.parameters(), 1).step()
        assert b"vcbpso" not in pickle.dumps(built)
    assert snapshot() == before
    assert_identical(both.state_dict(), tensors)


class Masked(Block):
    def forward(self, x, gain):
        return super().forward(x * gain), x.sum()


class Looped(nn.Module):
    def __init__(self, pairs_by_number):
        super().__init__()
        self.blocks = nn.ModuleList(Masked(3) for _ in range(3))
        self.shifts = [1, 2, 3] if pairs_by_number else [0, 0, 0]

    def forward(self, x, skipped=None):
        for place, block in enumerate(self.blocks):
            if place != skipped:
                x, _ = block(x, gain=0.5)
            x = x + self.shifts[place]
        return x


@pytest.mark.parametrize("pairs_by_number", [False, True])
def test_a_block_with_more_arguments_leaves_its_list_unless_that_would_shift_the_others(pairs_by_number):
    model, x = Looped(pairs_by_number), torch.randn(3, 4)
    found = search_modules(model, loss, (x, x), {"blocks.1": None}, count=1)
    built = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(found)).build(model)))
    assert len(built.blocks) == 2 + pairs_by_number
    torch.testing.assert_close(built(x), model(x, skipped=1))


def test_the_first_layer_of_torchs_own_encoder_can_be_dropped():
    model = nn.TransformerEncoder(nn.TransformerEncoderLayer(4, 2, 8, batch_first=True), 3).eval()
    nn.init.normal_(model.layers[0].linear2.weight)
    x = torch.randn(2, 5, 4)
    built = search_modules(model, loss, (x, x), {"layers.0": None}, count=1).build(model)
    assert built.num_layers == len(built.layers) == 2
    torch.testing.assert_close(built(x), model.layers[2](model.layers[1](x)))


def test_a_replacement_that_gives_nan_is_passed_over():
    model, batch = network(5)
    broken = Block(2)
    nn.init.constant_(broken.inner[0].bias, math.nan)
    found = search_modules(model, loss, batch, drops(model) | {"0": broken}, count=2, budget=6, seed=0)
    assert "0" not in found.replaced and math.isnan(found.single_losses["0"])
    with pytest.raises(ValueError, match="NaN for all"):
        search_modules(model, loss, batch, {"0": broken}, count=1)


def stored_sets(path):
    return [json.loads(line)[0] for line in path.read_text().splitlines()[1:]]


def test_a_resumed_search_equals_one_that_ran_through(tmp_path, caplog):
    model, batch = network(10)
    path = tmp_path / "run"

    def search(replacements=None, **options):
        return search_modules(model, loss, batch, replacements or drops(model), **{"count": 4, "budget": 25} | options)

    through = search(seed=3, checkpoint=tmp_path / "through")
    search(seed=3, budget=14, checkpoint=path)
    resumed = search(checkpoint=path)
    assert stored_sets(path) == stored_sets(tmp_path / "through") and len(stored_sets(path)) == 25
    assert (resumed.replaced, resumed.single_losses) == (through.replaced, through.single_losses)
    assert search(checkpoint=path, time_limit=0).loss == through.loss and len(stored_sets(path)) == 25
    assert not caplog.text
    with pytest.raises(ValueError, match="other limit"):
        search(checkpoint=path, count=5)
    with pytest.raises(ValueError, match="other modules"):
        search(drops(model) | {"3": Block(1)}, checkpoint=path)


def test_a_checkpoint_knows_the_replacements_weights_unless_it_has_a_name(tmp_path):
    model, batch = network(3)
    search_modules(model, loss, batch, {"1": Block(2)}, count=1, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="different search.*replacements"):
        search_modules(model, loss, batch, {"1": Block(2)}, count=1, checkpoint=tmp_path)
    assert search_modules(model, loss, batch, {"1": Block(2)}, count=1, checkpoint=tmp_path, name="mine").replaced


def test_out_of_time_it_still_gives_a_set_that_meets_the_limit_and_goes_on_later(tmp_path, capsys):
    model, batch = network(8)
    options = {"count": 3, "budget": 12, "seed": 0, "checkpoint": tmp_path}
    found = search_modules(model, loss, batch, drops(model), time_limit=0, progress=True, **options)
    assert (len(found.replaced), found.solution.evaluations, found.solution.stop_reason) == (3, 1, "time_limit")
    assert loss(found.build(model), batch).item() == found.loss and "evaluations" in capsys.readouterr().err
    later = search_modules(model, loss, batch, drops(model), **options)
    assert later.solution.evaluations == 12 and len(later.single_losses) == 8 and later.loss <= found.loss


@pytest.mark.parametrize("calls", [4, 12])
def test_ctrl_c_gives_the_best_so_far_if_there_is_one(calls):
    model, batch = network(6)
    left = iter(range(calls))

    def impatient(model, batch):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return loss(model, batch)

    if calls < 6:
        with pytest.raises(KeyboardInterrupt):
            search_modules(model, impatient, batch, drops(model), count=3)
    else:
        assert search_modules(model, impatient, batch, drops(model), count=3).solution.stop_reason == "interrupted"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": None}, "one of count, flops and size; got none"),
        ({"size": 0.5}, "one of count, flops and size"),
        ({"count": 4}, "count must be at most 3"),
        ({"count": None, "flops": 50}, "flops must be at most 1"),
        ({"count": None, "size": 0.1, "replacements": {"0": None}}, "size=0.1 is out of reach.* 0.789 remains"),
        ({"budget": 3}, "too small to rank 3 replacements; it takes 4"),
        ({"replacements": {}}, "empty"),
        ({"replacements": ["0"]}, "must be a dict"),
        ({"replacements": {0: None}}, "keys"),
        ({"replacements": {"0.iner": None}}, "no module '0.iner'.*'0.inner'"),
        ({"replacements": {"0": nn.Identity}}, "must be an nn.Module or None"),
        ({"replacements": {"0": None, "0.inner": None}}, "'0.inner' lies inside '0'"),
        ({"replacements": {"0.inner.0": None, "1": None}}, r"'0.inner.0' cannot be dropped: it returns \[32, 3\]"),
        ({"replacements": dict.fromkeys(map(str, range(2001)))}, "the most is 2,000"),
        ({"loss": "mse"}, "loss must be a function"),
        ({"loss": lambda model, batch: batch[0].sum()}, "uses the given model"),
    ],
)
def test_bad_arguments_are_named(options, message):
    model, batch = network(3)
    with pytest.raises((TypeError, ValueError), match=message):
        search_modules(model, **{"loss": loss, "data": batch, "replacements": drops(model), "count": 2} | options)
