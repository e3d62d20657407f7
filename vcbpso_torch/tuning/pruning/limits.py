"""How much of a model may stay: a number of units, or a share of its FLOPs or parameters."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.flop_counter import FlopCounterMode

from .groups import Group, is_channel_layer, is_gpt2_linear, owners_of, tensor_named
from .masked_model import MaskedLoss


class Cost:
    """Maps bool [N, units] to the share of `total` that the cut model has. `amounts` are each tensor's part of it."""

    def __init__(self, groups: Mapping[str, Group], amounts: Mapping[str, float], total: float) -> None:
        rows: dict[tuple[str, int], Tensor] = {}
        self._n_bits, offset = sum(group.units for group in groups.values()), 0
        for group in groups.values():
            for slices in (each for each in group.cuts if each.tensor in amounts):
                owners = owners_of(slices, 0, 0)
                row = rows.setdefault(slices[:2], torch.zeros(self._n_bits, dtype=torch.float64, device="cpu"))
                row[offset : offset + group.units] += torch.bincount(owners + 1, minlength=group.units + 1)[
                    1:
                ].double() / len(owners)
            offset += group.units
        self._shares = torch.stack(list(rows.values()), 1)  # of each cut dimension, for each unit
        tensors = sorted({tensor for tensor, _ in rows})
        self._tensor_of = torch.tensor([tensors.index(tensor) for tensor, _ in rows], device="cpu")
        self._amounts = torch.tensor([amounts[each] / total for each in tensors], dtype=torch.float64, device="cpu")

    def __call__(self, bits: Tensor) -> Tensor:
        along = 1 - (~bits).double() @ self._shares
        left = along.new_ones((len(bits), len(self._amounts)))
        left.scatter_reduce_(1, self._tensor_of.expand_as(along), along, "prod")
        return 1 - (1 - left) @ self._amounts

    def of_units(self) -> Tensor:
        """What each saves if it goes alone."""
        return self._shares @ self._amounts[self._tensor_of]


def parameter_cost(masked: MaskedLoss) -> Cost:
    amounts = {name: float(each.numel()) for name, each in masked.model.named_parameters()}
    return Cost(masked.groups, amounts, sum(amounts.values()))


def flop_cost(masked: MaskedLoss) -> Cost:
    """As torch's FlopCounterMode counts on the first batch. What is not in a layer is taken not to fall."""
    amounts: dict[str, float] = {}

    def count(name: str) -> Callable:
        def hook(layer: nn.Module, inputs: Any, output: Tensor) -> None:
            weight = tensor_named(layer, "weight")
            counted = inputs[0] if getattr(layer, "transposed", False) else output
            uses = counted.numel() / weight.shape[int(is_gpt2_linear(layer))]
            amounts[f"{name}.weight"] = amounts.get(f"{name}.weight", 0.0) + 2 * uses * weight.numel()

        return hook

    with ExitStack() as stack:
        for name, layer in masked.model.named_modules():
            if is_channel_layer(layer):
                stack.enter_context(layer.register_forward_hook(count(name)))
        with torch.no_grad(), FlopCounterMode(display=False) as counter:
            masked.first_loss(masked.model)
    return Cost(masked.groups, amounts, max(counter.get_total_flops(), sum(amounts.values())))


class Limit:
    """Keeps the units of highest rank, and one at least in every layer.

    It has either the `counts` that the layers start with, or a `cost` and the `share` of it that may stay.
    """

    def __init__(
        self, masked: MaskedLoss, counts: Sequence[int], per_layer: bool, cost: Cost | None, share: float
    ) -> None:
        self._masked, self.counts, self.per_layer, self.cost, self.share = masked, counts, per_layer, cost, share

    def best(self, ranks: Tensor) -> Tensor:
        """From [N, units]."""
        if self.per_layer and self.cost is None:
            return self.best_in_each(ranks)
        firsts = torch.cat([top(part, 1) for part in self._masked.split(ranks).values()], 1)
        places = ranks.masked_fill(firsts, torch.inf).argsort(dim=1, descending=True, stable=True).argsort(1)
        if self.cost is None:
            return places < sum(self.counts)
        low = places.new_full((len(ranks), 1), len(self._masked.groups))
        high = torch.full_like(low, ranks.shape[1])
        while (low < high).any():
            middle = (low + high + 1) // 2
            fits = self.cost(places < middle)[:, None] <= self.share
            low, high = middle.where(fits, low), high.where(fits, (middle - 1).maximum(low))
        return places < low

    def best_in_each(self, ranks: Tensor) -> Tensor:
        """The same share of every layer."""
        parts = self._masked.split(ranks).values()
        if self.cost is None:
            return torch.cat([top(part, count) for part, count in zip(parts, self.counts, strict=True)], -1)
        return self.best(torch.cat([(part.argsort(stable=True).argsort() + 0.5) / part.shape[1] for part in parts], 1))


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


def top(scores: Tensor, count: int) -> Tensor:
    return torch.zeros_like(scores, dtype=torch.bool).scatter_(-1, scores.topk(count).indices, True)
