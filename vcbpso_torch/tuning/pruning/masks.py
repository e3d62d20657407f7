"""Choosing which channels, units or attention heads to keep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import prune

from ..._support.checks import real, whole
from ...config import Config
from ...core.rng import resolve_seed
from ...solution import Solution
from ...solving.optimize import Options, optimize
from .groups import Group, magnitudes, tensor_masks, tensor_named
from .masked_model import Loss, MaskedLoss


@dataclass(frozen=True, eq=False)
class MaskResult:
    """What `search_masks` found.

    Attributes:
        masks: bool [units] for each layer; True is kept.
        loss, magnitude_loss, dense_loss: on the search's data, with these masks, the magnitude masks and none.
        vectorised: whether masks were evaluated many at once.
        solution: the search's own record.
    """

    masks: dict[str, Tensor] = field(repr=False)
    loss: float
    magnitude_loss: float
    dense_loss: float
    vectorised: bool
    solution: Solution
    _groups: dict[str, Group] = field(repr=False)

    @property
    def kept(self) -> dict[str, list[int]]:
        """The indices that stay in each layer, for tools that shrink the model."""
        return {name: mask.nonzero().flatten().tolist() for name, mask in self.masks.items()}

    def apply(self, model: nn.Module) -> nn.Module:
        """Prune this model, or a copy of the one searched, in place with `torch.nn.utils.prune`. Returns it."""
        for name, mask in tensor_masks(model, self._groups, self.masks).items():
            (layer, _, attribute), tensor = name.rpartition("."), tensor_named(model, name)
            if attribute == "running_mean":  # a buffer, which prune does not take
                tensor.mul_(mask)
            else:
                prune.custom_from_mask(model.get_submodule(layer), attribute, mask.expand_as(tensor))
        for module in model.modules():
            if isinstance(module, nn.MultiheadAttention) and prune.is_pruned(module.out_proj):
                module.register_forward_pre_hook(_mask_output_projection)
        return model


def _mask_output_projection(attention: nn.MultiheadAttention, inputs: Any) -> None:
    """MultiheadAttention reads its projection's weight without calling it, so prune's hook would never run."""
    for hook in attention.out_proj._forward_pre_hooks.values():  # noqa: SLF001 - torch has no public way
        if isinstance(hook, prune.BasePruningMethod):
            hook(attention.out_proj, inputs)


def search_masks(
    model: nn.Module,
    loss: Loss,
    data: Any,
    sparsity: float = 0.5,
    budget: int = 1000,
    seed: int | None = None,
    *,
    layers: Sequence[str] | None = None,
    heads: Mapping[str, int] | None = None,
    per_layer: bool = False,
    chunk_size: int = 8,
    config: Config | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> MaskResult:
    """Search for the units whose removal costs the least loss, from the magnitude mask. The model is not changed.

    Args:
        loss: `loss(model, batch)` gives a batch's mean loss. A criterion such as `nn.CrossEntropyLoss()` serves
            for batches (inputs, targets).
        data: one batch (a tensor, tuple or dict), or a list or DataLoader of them. It is held in memory.
        sparsity: round(sparsity * units) are removed. Every layer keeps at least one.
        budget: the most masks to evaluate.
        layers: names of Linear, convolution and MultiheadAttention layers. By default, if there are no `heads`
            either, every Linear and convolution but the last.
        heads: for other attention layers, the name of each output projection and its number of heads.
        per_layer: meet the sparsity in each layer, not just overall.
        chunk_size: the most masks in one forward pass; 1 is a plain loop.

    The rest is as in `maximize`.
    """
    seed, sparsity = resolve_seed(seed), real("sparsity", sparsity, 0, 1)
    layers = [layers] if isinstance(layers, str) else layers
    with torch.random.fork_rng(devices=[]):  # a DataLoader draws from the global generator
        torch.default_generator.manual_seed(seed)
        masked = MaskedLoss(model, loss, data, layers, heads, whole("chunk_size", chunk_size, 1))
    counts = kept_counts(masked.groups, sparsity, per_layer)
    start = magnitude_mask(masked, counts)
    dense_loss, magnitude_loss, empty_loss = masked(torch.stack([start | True, start, start & False])).tolist()
    if dense_loss == empty_loss == magnitude_loss:
        raise ValueError("the masks do not change the loss; see that loss(model, batch) uses the given model")

    options: Options = {"min_ones": sum(counts), "max_ones": sum(counts), "initial": start, "cache": True}
    options |= {"config": config, "time_limit": time_limit, "progress": progress}
    if per_layer:
        generator = torch.Generator().manual_seed(seed)
        options["repair"] = lambda bits: _with_counts(masked.split(bits), counts, generator)
    else:
        options["violation"] = lambda bits: sum(~part.any(1) for part in masked.split(bits).values())
    solution = optimize(masked, len(start), "minimize", budget, seed, options)
    if not solution.feasible:
        if solution.stop_reason == "interrupted":
            raise KeyboardInterrupt
        raise ValueError(f"the loss was NaN for all {solution.evaluations} masks, and {dense_loss} with no mask")
    masks = masked.split(solution.bits)
    return MaskResult(masks, solution.value, magnitude_loss, dense_loss, masked.vectorised, solution, masked.groups)


def kept_counts(groups: Mapping[str, Group], sparsity: float, per_layer: bool) -> list[int]:
    """How many units each layer starts with: the same share of each, as nearly as the total allows."""
    sizes = [group.units for group in groups.values()]
    counts = [size - round(sparsity * size) for size in sizes]
    total = sum(counts) if per_layer else sum(sizes) - round(sparsity * sum(sizes))
    if total < len(sizes) or (per_layer and 0 in counts):
        raise ValueError(f"sparsity {sparsity} would leave a layer with no units; the layers have {sizes}")
    counts = [max(count, 1) for count in counts]
    while (surplus := sum(counts) - total) != 0:
        step = -1 if surplus > 0 else 1
        movable = [layer for layer, size in enumerate(sizes) if 1 <= counts[layer] + step <= size]
        counts[min(movable, key=lambda layer: step * counts[layer] / sizes[layer])] += step
    return counts


def magnitude_mask(masked: MaskedLoss, counts: Sequence[int]) -> Tensor:
    sizes = (magnitudes(masked.model, group) for group in masked.groups.values())
    return torch.cat([_top(size, count) for size, count in zip(sizes, counts, strict=True)])


def _with_counts(parts: Mapping[str, Tensor], counts: Sequence[int], generator: torch.Generator) -> Tensor:
    """Each layer's bits with as few random flips as give it its count."""
    ranked = (part + torch.rand(part.shape, generator=generator, device="cpu") / 2 for part in parts.values())
    return torch.cat([_top(each, count) for each, count in zip(ranked, counts, strict=True)], -1)


def _top(scores: Tensor, count: int) -> Tensor:
    return torch.zeros_like(scores, dtype=torch.bool).scatter_(-1, scores.topk(count).indices, True)
