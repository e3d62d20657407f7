"""Importance scores of the units: weight magnitude, and the first-order Taylor expansion of the loss."""

import torch
from torch import Tensor

from ..models.names import tensor_named
from .groups import unit_sums
from .masked_model import MaskedLoss


def magnitudes(masked: MaskedLoss) -> Tensor:
    """[1, units]: the L1 norm of each unit's weights; for coupled units, of all that they touch."""
    parts = []
    for group in masked.groups.values():
        sums = torch.zeros(group.units, device="cpu")
        counted = group.slices if group.cuts else group.slices[:1]
        for slices in counted:
            sums += unit_sums(tensor_named(masked.model, slices.tensor).abs(), slices, group.units)
        parts.append(sums)
    return torch.cat(parts)[None]


def taylor_importances(masked: MaskedLoss) -> Tensor:
    """[2, units]: the first-order change of the loss without a unit, and the sum of its size for each weight.

    It has no rows if the loss is not differentiable.
    """
    gradients = masked.gradients()
    if not gradients:
        return torch.zeros((0, masked.units), device="cpu")
    parts = []
    for group in masked.groups.values():
        sums = torch.zeros((2, group.units), device="cpu")
        for slices in group.slices:
            if slices.tensor in gradients:
                change = gradients[slices.tensor] * tensor_named(masked.model, slices.tensor).detach()
                sums[0] += unit_sums(change, slices, group.units).abs()
                sums[1] += unit_sums(change.abs(), slices, group.units)
        parts.append(sums)
    return torch.cat(parts, 1).nan_to_num()
