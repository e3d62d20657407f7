"""Quick guesses at how much each unit matters, from which a search starts."""

import torch
from torch import Tensor

from .groups import tensor_named, unit_sums
from .limits import Limit
from .masked_model import MaskedLoss


def magnitudes(masked: MaskedLoss) -> Tensor:
    """The L1 norm of each unit's weights; for coupled units, of all that they touch."""
    sums = []
    for group in masked.groups.values():
        slices = group.slices if group.cuts else group.slices[:1]
        sums.append(sum(unit_sums(tensor_named(masked.model, each.tensor).abs(), each, group.units) for each in slices))
    return torch.cat(sums)  # type: ignore[arg-type]


def taylor_importances(masked: MaskedLoss) -> Tensor | None:
    """[2, units]: the first-order change of the loss without a unit, and the sum of its size for each weight."""
    if not (gradients := masked.gradients()):
        return None
    parts = []
    for group in masked.groups.values():
        sums = torch.zeros((2, group.units), device="cpu")
        for slices in (each for each in group.slices if each.tensor in gradients):
            change = gradients[slices.tensor] * tensor_named(masked.model, slices.tensor).detach()
            sums += torch.stack([unit_sums(each, slices, group.units).abs() for each in (change, change.abs())])
        parts.append(sums)
    return torch.cat(parts, 1).nan_to_num()


def rankings(masked: MaskedLoss, limit: Limit) -> tuple[Tensor, Tensor]:
    """Importances [K, units], and the masks that each gives."""
    scores = magnitudes(masked)[None]
    if (taylor := taylor_importances(masked)) is not None:
        scores = torch.cat([scores, taylor])
    relative = torch.cat([part / (part.mean(1, keepdim=True) + 1e-30) for part in masked.split(scores).values()], 1)
    across = [relative, scores[1:]] + ([scores[1:] / limit.cost.of_units().float()] if limit.cost else [])
    if limit.per_layer:
        return relative, limit.best_in_each(scores)
    return torch.cat([relative, *across]), torch.cat([limit.best_in_each(scores), limit.best(torch.cat(across))])
