"""Removing units from a model for good."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase

from .groups import CONVOLUTIONS, Group, is_gpt2_linear, kept_entries, tensor_named


def cut(model: nn.Module, groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> nn.Module:
    """In place, but no tensor is written to, so the model may share them with another."""
    changed = set()
    for (name, dim), entries in kept_entries(groups, kept).items():
        (layer, _, attribute), tensor = name.rpartition("."), tensor_named(model, name)
        if tensor.shape[dim] != len(entries):
            raise ValueError(f"{name} has size {tensor.shape[dim]}, not {len(entries)}: it is not the model searched")
        smaller = tensor.detach().index_select(dim, entries.nonzero().flatten().to(tensor.device))
        is_parameter = isinstance(tensor, nn.Parameter)
        setattr(
            model.get_submodule(layer),
            attribute,
            nn.Parameter(smaller, tensor.requires_grad) if is_parameter else smaller,
        )
        changed.add(layer)
    shares = {name: torch.as_tensor(bits).double().mean().item() for name, bits in kept.items()}
    removed: dict[str, float] = {}
    for name, share in shares.items():
        for count, part in groups[name].counts:
            removed[count] = removed.get(count, 0.0) + (1 - share) * part
    for count, amount in removed.items():
        layer, _, attribute = count.rpartition(".")
        setattr(model.get_submodule(layer), attribute, getattr(model.get_submodule(layer), attribute) - round(amount))
    for layer in changed:
        _record_sizes(model.get_submodule(layer))
    return model


def _record_sizes(layer: nn.Module) -> None:
    if isinstance(layer, nn.Linear):
        layer.out_features, layer.in_features = layer.weight.shape
    elif isinstance(layer, CONVOLUTIONS):
        sizes = layer.weight.shape[0], layer.weight.shape[1] * layer.groups
        layer.out_channels, layer.in_channels = sizes[::-1] if layer.transposed else sizes
    elif is_gpt2_linear(layer):
        vars(layer).update(zip(("nx", "nf"), tensor_named(layer, "weight").shape, strict=True))
    elif isinstance(layer, _NormBase):
        layer.num_features = len(layer.weight if layer.running_mean is None else layer.running_mean)
    elif isinstance(layer, nn.PReLU):
        layer.num_parameters = len(layer.weight)
    elif isinstance(layer, nn.Embedding):
        layer.embedding_dim = layer.weight.shape[1]
