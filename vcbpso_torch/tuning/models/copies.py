"""Copies of a model in which torch's pruning hooks have become plain weights."""

import copy
from typing import Any

from torch import Tensor, nn
from torch.nn.utils import prune

from .rebinding import rebind_functions


def plain_copy(model: nn.Module, share_weights: bool) -> nn.Module:
    # Pruning and weight norm leave computed tensors on their layers, which deepcopy refuses.
    copies: dict[int, Any] = {}
    for layer in model.modules():
        for value in vars(layer).values():
            if isinstance(value, Tensor) and not value.is_leaf:
                copies[id(value)] = value.detach()
    if share_weights:
        copies |= {id(parameter): _sharing_data(parameter) for parameter in model.parameters()}
    copied = copy.deepcopy(model, copies)
    rebind_functions(copied, copies)
    return make_plain(copied)


def _sharing_data(parameter: nn.Parameter) -> nn.Parameter:
    """A subclass may carry more than its data, so it is shared whole."""
    if type(parameter) is not nn.Parameter:
        return parameter
    return nn.Parameter(parameter.detach(), parameter.requires_grad)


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
    return {name for aliases in names.values() if len(aliases) > 1 for name in aliases}
