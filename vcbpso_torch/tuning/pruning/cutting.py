"""Removing units from a model for good."""

from collections import defaultdict
from collections.abc import Mapping

from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase

from ..models.names import holder_of, tensor_named
from .groups import CONVOLUTIONS, Axis, Group, is_gpt2_linear, kept_entries


def cut(model: nn.Module, groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> nn.Module:
    """In place, but no tensor is written to, so the model may share them with another."""
    rescaled = {tensor for name in kept for tensor in groups[name].rescaled}
    changed_layers = {
        _cut_axis(model, axis, entries, axis.tensor in rescaled) for axis, entries in kept_entries(groups, kept).items()
    }
    _lower_counts(model, groups, kept)
    for layer in changed_layers:
        _record_sizes(layer)
    return model


def _cut_axis(model: nn.Module, axis: Axis, entries: Tensor, is_rescaled: bool) -> nn.Module:
    """Returns the layer that holds the tensor."""
    tensor = tensor_named(model, axis.tensor)
    size = tensor.shape[axis.dim]
    if size != len(entries):
        raise ValueError(f"{axis.tensor} has size {size}, not {len(entries)}: it is not the model that was searched")
    smaller = tensor.detach().index_select(axis.dim, entries.nonzero().flatten().to(tensor.device))
    if is_rescaled:
        smaller *= size / smaller.shape[axis.dim]
    if isinstance(tensor, nn.Parameter):
        smaller = nn.Parameter(smaller, tensor.requires_grad)
    layer, attribute = holder_of(model, axis.tensor)
    setattr(layer, attribute, smaller)
    return layer


def _lower_counts(model: nn.Module, groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> None:
    """Integer attributes, such as a number of heads, fall with the units."""
    falls: dict[str, float] = defaultdict(float)
    for name, bits in kept.items():
        removed_share = 1 - bits.double().mean().item()
        for count, part in groups[name].counts:
            falls[count] += removed_share * part
    for count, fall in falls.items():
        layer, attribute = holder_of(model, count)
        setattr(layer, attribute, getattr(layer, attribute) - round(fall))


def _record_sizes(layer: nn.Module) -> None:
    if isinstance(layer, nn.Linear):
        layer.out_features, layer.in_features = layer.weight.shape
    elif isinstance(layer, CONVOLUTIONS):
        first = layer.weight.shape[0]
        second = layer.weight.shape[1] * layer.groups
        layer.out_channels = second if layer.transposed else first
        layer.in_channels = first if layer.transposed else second
    elif is_gpt2_linear(layer):
        inputs, outputs = tensor_named(layer, "weight").shape
        vars(layer).update(nx=inputs, nf=outputs)
    elif isinstance(layer, _NormBase):
        layer.num_features = len(layer.weight if layer.running_mean is None else layer.running_mean)
    elif isinstance(layer, nn.PReLU):
        layer.num_parameters = len(layer.weight)
    elif isinstance(layer, nn.Embedding):
        layer.embedding_dim = layer.weight.shape[1]
