"""The mask from which a search starts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...engines.batch import warm_start
from .groups import unit_masks
from .importance import magnitudes, taylor_importances
from .limits import PruningLimit
from .masked_model import MaskedLoss
from .result import MaskResult
from .second_order import second_order_importances


class Start(NamedTuple):
    mask: Tensor  # bool [units]
    importance: Tensor  # each unit's rank from 0 to 1, by the heuristic that did best


class Importances(NamedTuple):
    importances: Tensor  # [K, units]
    masks: Tensor  # that each of them gives


def by_magnitude(masked: MaskedLoss, limit: PruningLimit) -> Importances:
    """The one heuristic that the result is compared with."""
    importances = magnitudes(masked)
    return Importances(importances, limit.best_in_each(importances))


def all_importances(masked: MaskedLoss, limit: PruningLimit, magnitude: Importances) -> Importances:
    """Each importance with the same share of every layer, and then with the layers competing, if the limit allows."""
    # Unlike magnitudes, these compare across layers.
    if masked.refitter is None:
        absolute = taylor_importances(masked)
    else:
        absolute = second_order_importances(masked, masked.refitter)
    importances = torch.cat([magnitude.importances, absolute])
    relative = torch.cat([part / (part.mean(1, keepdim=True) + 1e-30) for part in masked.parts(importances)], 1)
    within_layers = Importances(relative, limit.best_in_each(importances))
    across = limit.rankings_across_layers(relative, absolute)
    if not across:
        return within_layers
    return Importances(torch.cat([relative, *across]), torch.cat([within_layers.masks, limit.best(torch.cat(across))]))


def best_start(masked: MaskedLoss, limit: PruningLimit, heuristics: Importances, given: Tensor | None) -> Start:
    """Of the heuristics' masks and the `given` ones, bool [k, units], that of the lowest loss."""
    masks = heuristics.masks
    has_choice = len(masks) > 1 or given is not None
    losses = _losses(masked, masks) if has_choice else torch.zeros(1, device="cpu")
    importance = heuristics.importances[losses.argmin()].argsort(stable=True).argsort() / masked.units
    if given is not None:
        fitted = limit.brought_within(given, importance)
        masks = torch.cat([fitted, masks])  # they come first, and so win a tie
        losses = torch.cat([_losses(masked, fitted), losses])
    return Start(masks[losses.argmin()], importance)


def initial_masks(masked: MaskedLoss, initial: Any) -> Tensor:
    """bool [k, units], from an earlier result, masks by layer, or bits."""
    if isinstance(initial, MaskResult):
        initial = initial.masks
    if not isinstance(initial, Mapping):
        return warm_start(initial, masked.units).cpu()
    coupled_layers = {layer for group in masked.groups.values() for layer, _ in group.layers}
    unknown = initial.keys() - masked.groups.keys() - coupled_layers
    if unknown:
        raise ValueError(f"initial has a mask for {min(unknown)!r}, which is not among the layers searched")
    return torch.cat(list(unit_masks(masked.groups, initial).values()))[None]


def _losses(masked: MaskedLoss, masks: Tensor) -> Tensor:
    return masked.cached(masks).nan_to_num(torch.inf)
