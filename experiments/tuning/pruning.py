"""`search_masks` beside Torch-Pruning's global pruners at equal FLOPs, before and after the same fine-tuning."""

import argparse
import copy
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
import torch_pruning as tp
from torch import Tensor, nn
from torch.utils.flop_counter import FlopCounterMode

from vcbpso_torch.tuning import search_masks

from ..common import markdown_table
from . import digits

COLUMNS = ["Method", "FLOPs", "Loss", "After fine-tuning", "Search, s", "Latency, ms"]


class Case(NamedTuple):
    model: nn.Module
    loss: Callable[[nn.Module, Any], Tensor]
    training: list[Any]
    search: Any
    held_out: Any
    whole: Callable[[str], bool]  # the layers that Torch-Pruning must leave alone
    flops: float
    budget: int
    rate: float


def flops_of(case: Case, model: nn.Module) -> int:
    with torch.no_grad(), FlopCounterMode(display=False) as counter:
        case.loss(model, case.search)
    return counter.get_total_flops()


def globally_pruned(case: Case, importance: Any, ratio: float) -> nn.Module:
    model = copy.deepcopy(case.model)
    ignored = [each for name, each in model.named_modules() if isinstance(each, nn.Linear) and case.whole(name)]
    pruner = tp.pruner.MetaPruner(
        model, case.search, importance, True, ratio, ignored_layers=ignored, forward_fn=case.loss
    )
    if isinstance(importance, tp.importance.GroupTaylorImportance):
        case.loss(model, case.search).backward()
    pruner.step()
    return model


def peer(case: Case, importance: Any) -> tuple[nn.Module, float]:
    """At the share of channels that comes nearest the FLOPs. The time is that of the last try alone."""
    ratio, full = 0.3, flops_of(case, case.model)
    for _ in range(8):
        start, model = time.perf_counter(), globally_pruned(case, importance, ratio)
        seconds, share = time.perf_counter() - start, flops_of(case, model) / full
        if abs(share - case.flops) < 0.01:
            break
        ratio = min(ratio * (1 - case.flops) / (1 - share), 0.95)
    return model, seconds


def figures(case: Case, model: nn.Module, seconds: float) -> list[float]:
    with torch.no_grad():
        before = float(case.loss(model, case.held_out))
    share, tuned = flops_of(case, model) / flops_of(case, case.model), copy.deepcopy(model).train()
    torch.manual_seed(0)
    optimiser = torch.optim.Adam(tuned.parameters(), case.rate, fused=True)
    for batch in case.training:
        optimiser.zero_grad()
        case.loss(tuned, batch).backward()
        optimiser.step()
    with torch.no_grad():
        return [share, before, float(case.loss(tuned.eval(), case.held_out)), seconds]


@torch.no_grad()
def latencies(case: Case, models: list[nn.Module]) -> np.ndarray:
    """Milliseconds for the search's batch. The models take turns, so that the machine's load falls on all alike."""
    times = np.zeros((5, len(models)))
    for turn, place in np.ndindex(times.shape):
        start = time.perf_counter()
        case.loss(models[place], case.search)
        times[turn, place] = time.perf_counter() - start
    return 1000 * times.min(axis=0)


def compare(case: Case, seed: int) -> dict[str, list[float]]:
    pruned = {"Unpruned": (case.model, 0.0)}
    pruned["Global magnitude"] = peer(case, tp.importance.GroupMagnitudeImportance())
    pruned["Global Taylor"] = peer(case, tp.importance.GroupTaylorImportance())
    least = min(flops_of(case, model) for model, _ in pruned.values()) / flops_of(case, case.model)
    start = time.perf_counter()
    found = search_masks(case.model, case.loss, case.search, budget=case.budget, seed=seed, flops=least, chunk_size=1)
    pruned["`search_masks`"] = found.shrink(case.model), time.perf_counter() - start
    times = latencies(case, [model for model, _ in pruned.values()])
    return {name: [*figures(case, *each), own] for (name, each), own in zip(pruned.items(), times, strict=True)}


def residual_cnn(seed: int) -> Case:
    training, search, held_out = digits.splits(seed)
    model = digits.trained(lambda: digits.ResidualNet(16), training, seed, rate=0.003, epochs=10)
    batches = list(zip(*(each.split(100) for each in training), strict=True))
    return Case(model, digits.loss, 2 * batches, search, held_out, lambda name: True, 0.4, 300, 0.001)


def distilgpt2(seed: int) -> Case:
    """The text is the language reference that comes with Python. Conv1D becomes Linear, which Torch-Pruning knows."""
    from pydoc_data.topics import topics

    from transformers import AutoModelForCausalLM, AutoTokenizer

    name, length = "distilbert/distilgpt2", 48
    model, tokenizer = AutoModelForCausalLM.from_pretrained(name), AutoTokenizer.from_pretrained(name)
    for place, layer in list(model.named_modules()):
        if type(layer).__name__ == "Conv1D":
            model.set_submodule(place, linear := nn.Linear(*layer.weight.shape))
            linear.load_state_dict({"weight": layer.weight.T, "bias": layer.bias})
    texts = sorted({" ".join(text.split()) for text in topics.values()})
    middles = [tokenizer(text[len(text) // 2 :][:1000])["input_ids"][:length] for text in texts]
    passages = torch.tensor([tokens for tokens in middles if len(tokens) == length]).unique(dim=0)
    passages = passages[torch.randperm(len(passages), generator=torch.Generator().manual_seed(seed))]

    def loss(model: nn.Module, tokens: Tensor) -> Tensor:
        logits = model(tokens[:, :-1], use_cache=False).logits
        return nn.functional.cross_entropy(logits.flatten(0, 1), tokens[:, 1:].flatten())

    training = list(passages[20:32].split(2))
    return Case(
        model.eval(), loss, training, passages[:4], passages[4:20], lambda name: "c_fc" not in name, 0.85, 30, 1e-4
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["cnn", "distilgpt2"])
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    runs = [
        compare((residual_cnn if options.model == "cnn" else distilgpt2)(seed), seed) for seed in range(options.seeds)
    ]
    means = {name: np.mean([run[name] for run in runs], axis=0) for name in runs[0]}
    print(markdown_table(COLUMNS, [[name, *(f"{each:.3g}" for each in row)] for name, row in means.items()]))


if __name__ == "__main__":
    main()
