"""`search_masks` beside magnitude pruning, random search and greedy removal: held-out loss at an equal budget."""

import argparse
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vcbpso_torch.tuning import search_masks
from vcbpso_torch.tuning.pruning.masked_model import MaskedLoss
from vcbpso_torch.tuning.pruning.masks import kept_counts, magnitude_mask

from ..common import markdown_table
from . import digits

METHODS = ["Unpruned", "Magnitude", "Random search", "Greedy removal", "`search_masks`"]


def random_search(masked: MaskedLoss, counts: list[int], budget: int) -> Tensor:
    """Random masks with the same share of each layer."""
    sizes = [group.units for group in masked.groups.values()]
    masks = torch.cat(
        [torch.rand(budget, size).argsort() < count for size, count in zip(sizes, counts, strict=True)], 1
    )
    return masks[masked(masks).argmin()]


def greedy_removal(masked: MaskedLoss, counts: list[int], budget: int) -> Tensor:
    """Try each unit, remove the least missed, and repeat. Several go at once if the budget cannot pay for each."""
    units = sum(group.units for group in masked.groups.values())
    stride = next(s for s in range(1, units) if sum(range(units, sum(counts), -s)) <= budget)
    mask = torch.ones(units, dtype=torch.bool)
    while mask.sum() > sum(counts):
        trials = mask & ~torch.eye(units, dtype=torch.bool)[mask]
        goal = max(int(mask.sum()) - stride, sum(counts))
        for trial in trials[masked(trials).argsort()]:
            if mask.sum() > goal and all(part.any() for part in masked.split(mask & trial).values()):
                mask = mask & trial
    return mask


def held_out_losses(
    model: nn.Module, loss: Callable, data: tuple[Any, Any], sparsity: float, budget: int, seed: int, **options: Any
) -> list[float]:
    heads, chunk_size = options.get("heads"), options.get("chunk_size", 8)
    searched, held_out = (MaskedLoss(model, loss, part, None, heads, chunk_size) for part in data)
    counts = kept_counts(searched.groups, sparsity, per_layer=False)
    torch.manual_seed(seed)
    ours = torch.cat(list(search_masks(model, loss, data[0], sparsity, budget, seed, **options).masks.values()))
    others = (search(searched, counts, budget) for search in (random_search, greedy_removal))
    return held_out(torch.stack([ours | True, magnitude_mask(searched, counts), *others, ours])).tolist()


def cnn_rows(seeds: int) -> list[list[str]]:
    found: dict[float, list[list[float]]] = {0.5: [], 0.75: []}
    for seed in range(seeds):
        training, *data = digits.splits(seed)
        model = digits.trained_cnn(training, seed)
        for sparsity, losses in found.items():
            losses.append(held_out_losses(model, digits.loss, tuple(data), sparsity, 1000, seed))
    return [row(f"CNN, {sparsity:.0%} of 48 channels removed", losses) for sparsity, losses in found.items()]


def gpt2_rows(seeds: int) -> list[list[str]]:
    """The text is the Python language reference that comes with Python."""
    from pydoc_data.topics import topics

    from transformers import AutoModelForCausalLM, AutoTokenizer

    name, length = "distilbert/distilgpt2", 48
    model, tokenizer = AutoModelForCausalLM.from_pretrained(name), AutoTokenizer.from_pretrained(name)
    texts = sorted({" ".join(text.split()) for text in topics.values()})
    middles = [tokenizer(text[len(text) // 2 :][:1000])["input_ids"][:length] for text in texts]
    passages = torch.tensor([tokens for tokens in middles if len(tokens) == length]).unique(dim=0)
    heads = {f"transformer.h.{layer}.attn.c_proj": model.config.n_head for layer in range(model.config.n_layer)}

    def loss(model: nn.Module, tokens: Tensor) -> Tensor:
        logits = model(tokens[:, :-1], use_cache=False).logits
        return nn.functional.cross_entropy(logits.flatten(0, 1), tokens[:, 1:].flatten())

    losses = []
    for seed in range(seeds):
        shuffled = passages[torch.randperm(len(passages), generator=torch.Generator().manual_seed(seed))]
        data = shuffled[:4], list(shuffled[4:44].split(8))
        losses.append(held_out_losses(model, loss, data, 0.5, 400, seed, heads=heads, chunk_size=1))
    return [row("distilgpt2, 50% of 72 heads removed", losses)]


def row(name: str, losses: list[list[float]]) -> list[str]:
    errors = np.std(losses, axis=0, ddof=1) / math.sqrt(len(losses)) if len(losses) > 1 else [math.nan] * len(METHODS)
    return [name, *(f"{mean:.3f} ± {error:.3f}" for mean, error in zip(np.mean(losses, axis=0), errors, strict=True))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["cnn", "distilgpt2"])
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print(markdown_table(["Model", *METHODS], (cnn_rows if options.model == "cnn" else gpt2_rows)(options.seeds)))


if __name__ == "__main__":
    main()
