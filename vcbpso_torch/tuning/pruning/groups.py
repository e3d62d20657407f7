"""Which slices of a model's tensors belong to each channel, unit or attention head."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase

from ..._support.checks import whole

CONVOLUTIONS = (nn.Conv1d, nn.Conv2d, nn.Conv3d, nn.ConvTranspose1d, nn.ConvTranspose2d, nn.ConvTranspose3d)
CHANNEL_LAYERS = (nn.Linear, *CONVOLUTIONS)
NORMS = (_NormBase, nn.GroupNorm, nn.LayerNorm, nn.RMSNorm)


class Slices(NamedTuple):
    """Along `dim` of a tensor, unit u owns `width` entries from offset + u * width.

    Or else `owners` has the unit of each entry, and -1 for those of none.
    """

    tensor: str
    dim: int = 0
    width: int = 1
    offset: int = 0
    owners: Tensor | None = None


@dataclass
class Group:
    """A layer's units, and the `slices` that are masked. The first are its weights.

    A coupled group also has the `cuts` that remove its units, the integer attributes that then fall, each with the
    part of it that is the group's, and the `layers` whose output channels the units are.
    """

    name: str
    units: int
    slices: list[Slices] = field(default_factory=list)
    cuts: tuple[Slices, ...] = ()
    counts: tuple[tuple[str, int], ...] = ()
    layers: tuple[tuple[str, int], ...] = ()  # each with its weight's dimension for them


def tensor_named(model: nn.Module, name: str) -> Tensor:
    module, _, attribute = name.rpartition(".")
    return getattr(model.get_submodule(module), attribute)


def layer_group(model: nn.Module, name: str) -> Group:
    """A layer's output channels, or the heads of a MultiheadAttention."""
    layer, prefix = _layer(model, name), f"{name}." if name else ""
    if isinstance(layer, nn.MultiheadAttention):
        return Group(name, layer.num_heads, head_group(model, f"{prefix}out_proj", layer.num_heads).slices)
    transposed = getattr(layer, "transposed", False) or is_gpt2_linear(layer)
    if not (isinstance(layer, CHANNEL_LAYERS) or transposed) or (transposed and getattr(layer, "groups", 1) > 1):
        raise TypeError(
            f"layer {name!r} is a {type(layer).__name__} that cannot be masked; name a Linear, a convolution or a "
            "MultiheadAttention, or give another attention's output projection in heads"
        )
    weight = _plain_weight(layer, name)
    bias = [] if layer.bias is None else [Slices(f"{prefix}bias")]
    return Group(name, weight.shape[transposed], [Slices(f"{prefix}weight", int(transposed)), *bias])


def head_group(model: nn.Module, name: str, heads: int) -> Group:
    """A head is off when the output projection ignores its part of the input."""
    layer = _layer(model, name)
    if not (isinstance(layer, nn.Linear) or is_gpt2_linear(layer)):
        raise TypeError(f"heads names {name!r}, a {type(layer).__name__}; name the attention's output projection")
    dim = 0 if is_gpt2_linear(layer) else 1
    inputs = _plain_weight(layer, name).shape[dim]
    if inputs % whole(f"heads[{name!r}]", heads, 1):
        raise ValueError(f"{name!r} has {inputs} inputs, which do not divide among {heads} heads")
    return Group(name, heads, [Slices(f"{name}.weight", dim, inputs // heads)])


def norm_slices(model: nn.Module, name: str, offset: int) -> list[Slices]:
    """What keeps a norm from turning a zero channel into a constant."""
    norm = model.get_submodule(name)
    names = [each for each in ("weight", "bias") if getattr(norm, each, None) is not None]
    if not names and getattr(norm, "running_mean", None) is not None:
        names = ["running_mean"]
    return [Slices(f"{name}.{each}", offset=offset) for each in names]


def owners_of(slices: Slices, size: int, units: int) -> Tensor:
    if slices.owners is not None:
        return slices.owners
    owners = (torch.arange(size, device="cpu") - slices.offset) // slices.width
    return owners.where((owners >= 0) & (owners < units), -1)


def unit_sums(values: Tensor, slices: Slices, units: int) -> Tensor:
    """Of values shaped as the slices' tensor."""
    sums = values.detach().float().movedim(slices.dim, 0)[..., None].flatten(1).sum(1).cpu()
    return sums.new_zeros(units + 1).index_add_(0, owners_of(slices, len(sums), units) + 1, sums)[1:]


def _spread(bits: Tensor, owners: Tensor) -> Tensor:
    """From units to entries; those of no unit stay."""
    return torch.cat([bits, bits.new_ones((*bits.shape[:-1], 1))], -1)[..., owners.to(bits.device)]


def tensor_masks(model: nn.Module, groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """From bool [..., units] for some groups, a mask [..., *shape] that broadcasts over each of their tensors."""
    masks: dict[str, Tensor] = {}
    for name, bits in kept.items():
        for slices in groups[name].slices:
            target, dim, units = tensor_named(model, slices.tensor), slices.dim, groups[name].units
            owners = owners_of(slices, target.shape[dim], units)
            if len(owners) != target.shape[dim] or owners.max() < units - 1 and slices.owners is None:
                raise ValueError(f"{slices.tensor} has shape {list(target.shape)}: it is not the model searched")
            line = _spread(bits, owners).to(target.device, target.dtype)
            shaped = line.view(*bits.shape[:-1], *(-1 if axis == dim else 1 for axis in range(target.ndim)))
            masks[slices.tensor] = masks.get(slices.tensor, 1) * shaped
    return masks


def kept_entries(groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> dict[tuple[str, int], Tensor]:
    """For coupled groups, what stays of each tensor along each dimension that is cut."""
    entries: dict[tuple[str, int], Tensor] = {}
    for name, bits in kept.items():
        for tensor, dim, _, _, owners in groups[name].cuts:
            assert owners is not None
            entries[tensor, dim] = entries.get((tensor, dim), True) & _spread(bits, owners)
    return entries


def layer_masks(groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """As users see them: the channels of every coupled layer, and else the units."""
    entries, masks = kept_entries(groups, kept), dict[str, Tensor]()
    for name, bits in kept.items():
        masks |= {layer: entries[f"{layer}.weight", dim] for layer, dim in groups[name].layers} or {name: bits}
    return masks


def unit_masks(groups: Mapping[str, Group], masks: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The reverse of `layer_masks`. A layer without a mask keeps all."""
    kept = {}
    for name, group in groups.items():
        owners = torch.arange(group.units, device="cpu")
        if group.layers:
            axis = f"{name}.weight", dict(group.layers)[name]
            owners = next(owners_of(each, 0, 0) for each in group.cuts if each[:2] == axis)
        mask = torch.as_tensor(masks.get(name, owners >= 0), device="cpu").bool()
        if mask.shape != owners.shape:
            raise ValueError(f"the mask of {name!r} has shape {list(mask.shape)}, not {list(owners.shape)}")
        kept[name] = torch.bincount(owners[mask], minlength=group.units) > 0
    return kept


def is_channel_layer(layer: Any) -> bool:
    return isinstance(layer, CHANNEL_LAYERS) or is_gpt2_linear(layer)


def _layer(model: nn.Module, name: str) -> nn.Module:
    try:
        return model.get_submodule(name)
    except AttributeError:
        known = [each for each, layer in model.named_modules() if is_channel_layer(layer)]
        raise ValueError(f"the model has no layer {name!r}; its layers include {known[:12]}") from None


def is_gpt2_linear(layer: nn.Module) -> bool:
    """The Conv1D of Hugging Face's GPT-2 is a Linear with its weight transposed."""
    return type(layer).__name__ == "Conv1D" and hasattr(layer, "nf")


def _plain_weight(layer: nn.Module, name: str) -> Tensor:
    if not isinstance(layer.weight, nn.Parameter):
        raise ValueError(f"layer {name!r} is parametrized; make that permanent first")
    return layer.weight
