"""Copies of a model in which torch's pruning hooks have become plain weights."""

import copy
from typing import Any

from torch import Tensor, nn
from torch.nn.utils import prune


def plain_copy(model: nn.Module, share_weights: bool) -> nn.Module:
    # Pruning and weight norm leave computed tensors on their layers, which deepcopy refuses.
    attributes = (value for layer in model.modules() for value in vars(layer).values())
    known: dict[int, Any] = {
        id(value): value.detach() for value in attributes if isinstance(value, Tensor) and not value.is_leaf
    }
    for each in model.parameters() if share_weights else ():
        known[id(each)] = nn.Parameter(each.detach(), each.requires_grad) if type(each) is nn.Parameter else each
    return make_plain(copy.deepcopy(model, known))


def make_plain(model: nn.Module) -> nn.Module:
    for layer in model.modules():
        masks = [name for name, _ in layer.named_buffers(recurse=False) if name.endswith("_mask")]
        for name in (mask.removesuffix("_mask") for mask in masks):
            if hasattr(layer, f"{name}_orig") and prune.is_pruned(layer):
                prune.remove(layer, name)
    return model


def shared_parameters(model: nn.Module) -> set[str]:
    """The names of those that several layers use, as tied embeddings do."""
    names: dict[int, list[str]] = {}
    for prefix, layer in model.named_modules():
        for name, parameter in layer.named_parameters(prefix, recurse=False):
            names.setdefault(id(parameter), []).append(name)
    return {name for each in names.values() if len(each) > 1 for name in each}
