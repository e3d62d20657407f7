import copy

import pytest
import torch
from torch import nn

from vcbpso_torch.tuning import search_modules

from ..language_models import TOKENS, language_loss, logits, reloaded, tiny

pytestmark = pytest.mark.slow

SLIDING = {"layer_types": ["sliding_attention", "full_attention"] * 2, "sliding_window": 3, "use_sliding_window": True}


@pytest.mark.parametrize(
    ("family", "settings", "stack"),
    [
        ("Llama", {}, "model.layers"),
        ("Qwen2", SLIDING, "model.layers"),
        ("GPT2", {}, "transformer.h"),
        ("T5", {}, "decoder.block"),
    ],
)
def test_with_blocks_dropped_it_generates_with_its_cache_and_reloads(family, settings, stack, tmp_path):
    model = tiny(family, layers=4, **settings)
    before = model.config.to_dict()
    first = int(family == "T5")  # its first block holds the positions for all
    found = search_modules(model, language_loss, TOKENS, {f"{stack}.{first}": None, f"{stack}.2": None}, count=2)
    built = found.build(model)
    assert len(built.get_submodule(stack)) == 2 and model.config.to_dict() == before
    assert language_loss(built, TOKENS).item() == pytest.approx(found.loss)

    if family != "T5":
        hollow = copy.deepcopy(model)
        for name in found.replaced:  # with no weights, a residual block hands on its input
            for weights in hollow.get_submodule(name).parameters():
                weights.data.zero_()
        torch.testing.assert_close(logits(built), logits(hollow))
    options = {"max_new_tokens": 5, "min_new_tokens": 5, "do_sample": False}
    expected = built.generate(TOKENS, use_cache=False, **options)
    assert torch.equal(built.generate(TOKENS, **options), expected)
    again = reloaded(built, tmp_path)
    torch.testing.assert_close(logits(again), logits(built))
    assert torch.equal(again.generate(TOKENS, **options), expected) and again.config.use_cache


def test_a_model_inside_a_wrapper_gets_its_config_updated():
    wrapper = nn.ModuleDict({"bert": tiny("Bert", layers=3)})
    drops = {f"bert.bert.encoder.layer.{place}": None for place in range(3)}
    found = search_modules(wrapper, lambda model, tokens: language_loss(model.bert, tokens), TOKENS, drops, count=1)
    assert found.build(wrapper).bert.config.num_hidden_layers == 2
    with pytest.raises(ValueError, match="not the model that was searched|no module"):
        found.build(found.build(wrapper))


@pytest.mark.parametrize(
    ("family", "name", "part"),
    [("T5", "encoder.block.0", "relative_attention_bias"), ("Llama", "model.layers.1.input_layernorm", "layernorm")],
)
def test_what_from_pretrained_would_rebuild_otherwise_is_warned_of(family, name, part):
    model = tiny(family)
    found = search_modules(model, language_loss, TOKENS, {name: None}, count=1)
    with pytest.warns(UserWarning, match=f"from_pretrained cannot rebuild.*{part}"):
        found.build(model)


def test_blocks_are_skipped_though_the_model_has_a_cache(monkeypatch):
    model = tiny("Llama", layers=6)
    kind, calls = type(model.model.layers[0].mlp), []
    forward = kind.forward
    monkeypatch.setattr(kind, "forward", lambda *args: calls.append(1) or forward(*args))
    drops = {f"model.layers.{place}": None for place in range(6)}
    found = search_modules(model, language_loss, TOKENS, drops, count=1)
    assert len(calls) == 6 + 3 * 5 + sum(range(6))  # the whole model, the first drop and two checks, then the others

    def in_two_steps(model, tokens):
        cache = model(tokens[:, :6]).get("cache")
        return model(tokens[:, 6:], labels=tokens[:, 6:], cache=cache).loss

    found = search_modules(model, in_two_steps, TOKENS, drops, count=2, budget=9)
    assert found.loss == pytest.approx(in_two_steps(found.build(model), TOKENS).item())
