"""What share of a model's FLOPs or parameters is left when some of its units are cut."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.flop_counter import FlopCounterMode

from ..models.names import tensor_named
from .groups import Axis, Group, is_channel_layer, is_gpt2_linear
from .masked_model import MaskedLoss


class Cost:
    """Maps bool [N, units] to the share of `total` that the cut model has. `amounts` are each tensor's part of it."""

    def __init__(self, groups: Mapping[str, Group], amounts: Mapping[str, float], total: float) -> None:
        shares = _shares_by_axis(groups, amounts)
        self._shares = torch.stack(list(shares.values()), 1)  # [units, axes]
        tensors = sorted({axis.tensor for axis in shares})
        self._tensor_of_axis = torch.tensor([tensors.index(axis.tensor) for axis in shares], device="cpu")
        self._amounts = torch.tensor([amounts[name] / total for name in tensors], dtype=torch.float64, device="cpu")

    def __call__(self, bits: Tensor) -> Tensor:
        # What is left of a tensor is the product of what is left along each of its axes.
        of_axes = 1 - (~bits).double() @ self._shares
        of_tensors = of_axes.new_ones((len(bits), len(self._amounts)))
        of_tensors.scatter_reduce_(1, self._tensor_of_axis.expand_as(of_axes), of_axes, "prod")
        return 1 - (1 - of_tensors) @ self._amounts

    def of_units(self) -> Tensor:
        """What each saves if it goes alone."""
        return self._shares @ self._amounts[self._tensor_of_axis]


def parameter_cost(masked: MaskedLoss) -> Cost:
    amounts = {name: float(parameter.numel()) for name, parameter in masked.model.named_parameters()}
    return Cost(masked.groups, amounts, sum(amounts.values()))


def flop_cost(masked: MaskedLoss) -> Cost:
    """As torch's FlopCounterMode counts on the first batch. What is not in a layer is taken not to fall."""
    amounts: dict[str, float] = defaultdict(float)

    def counter_for(name: str) -> Callable:
        def hook(layer: nn.Module, inputs: Any, output: Tensor) -> None:
            # Each weight is one multiplication and one addition at every position, such as a pixel or a token.
            weight = tensor_named(layer, "weight")
            activations = inputs[0] if getattr(layer, "transposed", False) else output
            channels = weight.shape[1 if is_gpt2_linear(layer) else 0]
            positions = activations.numel() / channels
            amounts[f"{name}.weight"] += 2 * positions * weight.numel()

        return hook

    with ExitStack() as stack:
        for name, layer in masked.model.named_modules():
            if is_channel_layer(layer):
                stack.enter_context(layer.register_forward_hook(counter_for(name)))
        with torch.no_grad(), FlopCounterMode(display=False) as counter:
            masked.loss.on_first(masked.model)
    return Cost(masked.groups, amounts, max(counter.get_total_flops(), sum(amounts.values())))


def _shares_by_axis(groups: Mapping[str, Group], amounts: Mapping[str, float]) -> dict[Axis, Tensor]:
    """For each axis that is cut and costs something, every unit's share of its entries."""
    all_units = sum(group.units for group in groups.values())
    shares: dict[Axis, Tensor] = defaultdict(lambda: torch.zeros(all_units, dtype=torch.float64, device="cpu"))
    start = 0
    for group in groups.values():
        for slices in group.cuts:
            if slices.tensor in amounts:
                owners = slices.listed_owners
                entries = torch.bincount(owners[owners >= 0], minlength=group.units)
                shares[slices.axis][start : start + group.units] += entries.double() / len(owners)
        start += group.units
    return shares
