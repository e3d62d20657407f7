"""Tiny Hugging Face models with random weights."""

import pytest
import torch

TOKENS = torch.randint(3, 40, (4, 12), generator=torch.Generator().manual_seed(0))
_KINDS = {"GPT2": "GPT2LMHeadModel", "Bert": "BertForMaskedLM", "T5": "T5ForConditionalGeneration"}
_OWN_SETTINGS = {
    "GPT2": {"n_inner": 24},
    "Bert": {"intermediate_size": 24},
    "T5": {"d_ff": 24, "d_kv": 4, "decoder_start_token_id": 0},
}


def tiny(family, layers=2, **settings):
    transformers = pytest.importorskip("transformers")
    torch.manual_seed(0)
    own = _OWN_SETTINGS.get(family, {"intermediate_size": 24, "num_key_value_heads": 4})
    sizes = {"hidden_size": 32, "num_hidden_layers": layers, "num_attention_heads": 8, "vocab_size": 40}
    if family == "T5":
        sizes["num_decoder_layers"] = layers
    tokens = {"bos_token_id": 0, "eos_token_id": 0, "pad_token_id": 0}
    config = getattr(transformers, f"{family}Config")(**sizes | tokens | own | settings)
    model = getattr(transformers, _KINDS.get(family, f"{family}ForCausalLM"))(config).eval()
    for weights in model.parameters():  # large enough for every block to matter
        if weights.ndim > 1:
            weights.data.normal_(0, 0.2)
    return model


def language_loss(model, tokens):
    return model(tokens, labels=tokens).loss


def logits(model):
    return model(TOKENS, labels=TOKENS).logits


def reloaded(model, folder):
    model.save_pretrained(folder)
    return type(model).from_pretrained(folder).eval()
