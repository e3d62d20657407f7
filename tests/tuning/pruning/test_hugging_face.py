import copy

import pytest
import torch
from torch import nn
from torch.nn.attention import SDPBackend, sdpa_kernel

from vcbpso_torch.tuning import search_masks

from ..language_models import TOKENS, language_loss, logits, reloaded, tiny
from .test_shrink import flops, size

pytest.importorskip("torch_pruning")
pytestmark = pytest.mark.slow


def halved(model, **options):
    return search_masks(model, language_loss, TOKENS, 0.5, 2, 0, coupled=True, per_layer=True, **options)


@pytest.mark.parametrize("family", ["GPT2", "Bert"])
def test_heads_that_no_config_can_describe_are_cut_with_a_warning(family, tmp_path):
    model = tiny(family)
    found = halved(model)
    with pytest.warns(UserWarning, match="from_pretrained cannot rebuild.*no setting"):
        small = found.shrink(model)
    assert sum(len(mask) <= 8 for mask in found.masks.values()) == 2 and len(found.masks) >= 4, found.uncut
    assert size(small) / size(model) == pytest.approx(found.parameters)
    assert small.config.to_dict() == model.config.to_dict()
    torch.testing.assert_close(logits(small), logits(reloaded(found.apply(model, permanent=True), tmp_path)))
    assert search_masks(model, language_loss, TOKENS, 0.5, 2, 0).masks


@pytest.mark.parametrize(
    ("family", "settings", "layers"),
    [
        ("Llama", {}, None),
        ("Qwen2", {}, None),
        ("Phi3", {}, None),
        ("GPT2", {"n_inner": None}, ["transformer.h.0.mlp.c_fc", "transformer.h.1.mlp.c_fc"]),
    ],
)
def test_an_even_cut_comes_back_from_from_pretrained(family, settings, layers, tmp_path):
    model = tiny(family, **settings)
    before = model.config.to_dict()
    found = halved(model, layers=layers)
    small = found.shrink(model)
    assert size(small) < 0.9 * size(model) and model.config.to_dict() == before
    expected = logits(found.apply(copy.deepcopy(model), permanent=True))
    torch.testing.assert_close(logits(reloaded(small, tmp_path)), expected, atol=1e-4, rtol=1e-4)


def test_an_uneven_cut_names_two_layers_that_differ():
    model = tiny("Llama")
    layers = [f"model.layers.{place}.mlp.up_proj" for place in range(2)]
    found = search_masks(model, language_loss, TOKENS, 25 / 48, 1, 0, coupled=True, layers=layers)
    with pytest.warns(UserWarning, match=r"uneven: model.layers.0.mlp.up_proj keeps \d+ units and model.layers.1"):
        found.shrink(model)


@pytest.mark.filterwarnings("ignore:from_pretrained cannot")
def test_an_attentions_own_products_are_counted_and_fall_with_its_heads():
    model = tiny("Llama")
    found = search_masks(model, language_loss, TOKENS, budget=2, seed=0, flops=0.5)
    with sdpa_kernel(SDPBackend.MATH):  # in which torch's counter sees them
        assert flops(found.shrink(model), TOKENS) / flops(model, TOKENS) == pytest.approx(found.flops)
    assert len(found.kept["model.layers.0.self_attn.o_proj"]) < 4


class Adapted(nn.Module):
    def __init__(self, base):
        super().__init__()
        self.base, self.down, self.up = base, nn.Linear(base.in_features, 2), nn.Linear(2, base.out_features)

    def forward(self, x):
        return self.base(x) + self.up(self.down(x))


@pytest.mark.filterwarnings("ignore:from_pretrained cannot")
@pytest.mark.parametrize("projection", ["q_proj", "k_proj"])
def test_the_walk_through_an_adapted_rotary_attention_ends(projection):
    model = tiny("Llama", layers=1)
    attention = model.model.layers[0].self_attn
    setattr(attention, projection, Adapted(getattr(attention, projection)))
    found = search_masks(model, language_loss, TOKENS, budget=2, seed=0, flops=0.85)
    assert f"model.layers.0.self_attn.{projection}.base" in found.uncut
    assert language_loss(found.shrink(model), TOKENS).item() == pytest.approx(found.loss, rel=1e-5)


@pytest.mark.filterwarnings("ignore:from_pretrained cannot")
@pytest.mark.parametrize("gain", [1e-3, 1.0])
def test_convnext_v2_is_cut_through_its_response_norms(gain):
    transformers = pytest.importorskip("transformers")
    torch.manual_seed(0)
    config = transformers.ConvNextV2Config(hidden_sizes=[4, 8], depths=[1, 1], num_stages=2, initializer_range=0.5)
    model, images = transformers.ConvNextV2ForImageClassification(config).eval(), torch.randn(4, 3, 16, 16)
    for name, weights in model.named_parameters():
        if ".grn." in name:
            weights.data.normal_(0, gain)
    found = search_masks(model, lambda model, x: model(x).logits.square().mean(), images, 0.5, 2, 0, coupled=True)
    assert [name.rpartition(".")[2] for name in found.masks] == ["pwconv1", "pwconv1"]
    torch.testing.assert_close(found.shrink(model)(images).logits, found.apply(model)(images).logits)


@pytest.mark.filterwarnings("ignore:from_pretrained cannot")
@pytest.mark.parametrize("family", ["GPT2", "Llama"])
def test_a_refit_comes_nearer_to_the_whole_model(family):
    model = tiny(family)
    tokens = torch.randint(40, (32, 12))
    with torch.no_grad():
        targets = model(tokens).logits

    def gap(model, batch):
        return (model(batch[0]).logits - batch[1]).square().mean()

    plain, refitted = (
        search_masks(model, gap, (tokens, targets), budget=1, seed=0, flops=0.7, refit=refit) for refit in (False, True)
    )
    assert gap(refitted.shrink(model), (tokens, targets)).item() == pytest.approx(refitted.loss, rel=1e-3)
    assert refitted.loss < 0.9 * plain.loss
