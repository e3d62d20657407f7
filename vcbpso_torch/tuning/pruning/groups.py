"""Which slices of a model's tensors belong to each channel, unit or attention head."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase

from ..._support.checks import whole
from ..models.names import tensor_named

CONVOLUTIONS = (nn.Conv1d, nn.Conv2d, nn.Conv3d, nn.ConvTranspose1d, nn.ConvTranspose2d, nn.ConvTranspose3d)
CHANNEL_LAYERS = (nn.Linear, *CONVOLUTIONS)
NORMS = (_NormBase, nn.GroupNorm, nn.LayerNorm, nn.RMSNorm)


class Axis(NamedTuple):
    """One dimension of one of a model's tensors."""

    tensor: str
    dim: int


class Slices(NamedTuple):
    """Along `dim` of a tensor, unit u owns `width` entries from offset + u * width.

    Or else `owners` has the unit of each entry, and -1 for those of none.
    """

    tensor: str
    dim: int = 0
    width: int = 1
    offset: int = 0
    owners: Tensor | None = None

    @property
    def axis(self) -> Axis:
        return Axis(self.tensor, self.dim)

    @property
    def listed_owners(self) -> Tensor:
        """The slices of a cut always list them."""
        assert self.owners is not None
        return self.owners


@dataclass
class Group:
    """A layer's units, and the `slices` that are masked. The first are its weights.

    A coupled group also has the `cuts`, which are the slices that go when its units are pruned; the integer attributes
    that then fall, each with the part of it that is the group's; and the `layers` whose outputs the units are.
    """

    name: str
    units: int
    slices: list[Slices] = field(default_factory=list)
    cuts: tuple[Slices, ...] = ()
    counts: tuple[tuple[str, int], ...] = ()
    layers: tuple[tuple[str, int], ...] = ()  # each with its weight's dimension for them
    rescaled: tuple[str, ...] = ()  # tensors that a cut divides by the share of their entries that is left


def layer_group(model: nn.Module, name: str) -> Group:
    """A layer's output channels, or the heads of a MultiheadAttention."""
    layer = _layer(model, name)
    prefix = f"{name}." if name else ""
    if isinstance(layer, nn.MultiheadAttention):
        return Group(name, layer.num_heads, head_group(model, f"{prefix}out_proj", layer.num_heads).slices)
    dim = output_dim(layer)
    is_transposed = dim == 1
    can_be_masked = getattr(layer, "groups", 1) == 1 if is_transposed else isinstance(layer, CHANNEL_LAYERS)
    if not can_be_masked:
        raise TypeError(
            f"layer {name!r} is a {type(layer).__name__} that cannot be masked; name a Linear, a convolution or a "
            "MultiheadAttention, or give another attention's output projection in heads"
        )
    units = _plain_weight(layer, name).shape[dim]
    slices = [Slices(f"{prefix}weight", dim)]
    if layer.bias is not None:
        slices.append(Slices(f"{prefix}bias"))
    return Group(name, units, slices)


def head_group(model: nn.Module, name: str, heads: int) -> Group:
    """A head is off when the output projection ignores its part of the input."""
    layer = _layer(model, name)
    if not is_linear(layer):
        raise TypeError(f"heads names {name!r}, a {type(layer).__name__}; name the attention's output projection")
    dim = input_dim(layer)
    inputs = _plain_weight(layer, name).shape[dim]
    if inputs % whole(f"heads[{name!r}]", heads, 1):
        raise ValueError(f"{name!r} has {inputs} inputs, which do not divide among {heads} heads")
    return Group(name, heads, [Slices(f"{name}.weight", dim, width=inputs // heads)])


def norm_slices(model: nn.Module, name: str, offset: int) -> list[Slices]:
    """What keeps a norm from turning a zero channel into a constant."""
    norm = model.get_submodule(name)
    attributes = [attribute for attribute in ("weight", "bias") if getattr(norm, attribute, None) is not None]
    if not attributes and getattr(norm, "running_mean", None) is not None:
        attributes = ["running_mean"]
    return [Slices(f"{name}.{attribute}", offset=offset) for attribute in attributes]


def rows_along(values: Tensor, dim: int) -> Tensor:
    """A row for each entry along the dimension, with all that lies there."""
    return values.movedim(dim, 0)[..., None].flatten(1)


def unit_sums(values: Tensor, slices: Slices, units: int) -> Tensor:
    """Of values shaped as the slices' tensor."""
    sums = rows_along(values.detach().float(), slices.dim).sum(1).cpu()
    owners = _owners_of(slices, len(sums), units)
    is_owned = owners >= 0
    return sums.new_zeros(units).index_add_(0, owners[is_owned], sums[is_owned])


def tensor_masks(model: nn.Module, groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """From bool [..., units] for some groups, a mask [..., *shape] that broadcasts over each of their tensors."""
    masks: dict[str, Tensor] = {}
    for name, bits in kept.items():
        group = groups[name]
        for slices in group.slices:
            target = tensor_named(model, slices.tensor)
            size = target.shape[slices.dim]
            owners = _owners_of(slices, size, group.units)
            lacks_units = slices.owners is None and owners.max() < group.units - 1
            if len(owners) != size or lacks_units:
                raise ValueError(
                    f"{slices.tensor} has shape {list(target.shape)}: it is not the model that was searched"
                )
            shape = [size if dim == slices.dim else 1 for dim in range(target.ndim)]
            mask = _spread(bits, owners).to(target.device, target.dtype).view(*bits.shape[:-1], *shape)
            masks[slices.tensor] = masks.get(slices.tensor, 1) * mask
    return masks


def kept_entries(groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> dict[Axis, Tensor]:
    """For coupled groups, what stays along each axis that is pruned."""
    entries: dict[Axis, Tensor] = {}
    for name, bits in kept.items():
        for slices in groups[name].cuts:
            entries[slices.axis] = entries.get(slices.axis, True) & _spread(bits, slices.listed_owners)
    return entries


def layer_masks(groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """As users see them: the channels of every coupled layer, and else the units."""
    entries = kept_entries(groups, kept)
    masks = {}
    for name, bits in kept.items():
        if not groups[name].layers:
            masks[name] = bits
        for layer, dim in groups[name].layers:
            masks[layer] = entries[Axis(f"{layer}.weight", dim)]
    return masks


def unit_masks(groups: Mapping[str, Group], masks: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The reverse of `layer_masks`. A layer without a mask keeps all."""
    kept = {}
    for name, group in groups.items():
        owners = torch.arange(group.units, device="cpu")
        if group.layers:
            channels = Axis(f"{name}.weight", dict(group.layers)[name])
            owners = next(slices.listed_owners for slices in group.cuts if slices.axis == channels)
        mask = torch.as_tensor(masks.get(name, owners >= 0), device="cpu").bool()
        if mask.shape != owners.shape:
            raise ValueError(f"the mask of {name!r} has shape {list(mask.shape)}, not {list(owners.shape)}")
        kept[name] = torch.bincount(owners[mask], minlength=group.units) > 0
    return kept


def is_channel_layer(layer: Any) -> bool:
    return isinstance(layer, CHANNEL_LAYERS) or is_gpt2_linear(layer)


def is_linear(layer: nn.Module) -> bool:
    return isinstance(layer, nn.Linear) or is_gpt2_linear(layer)


def is_gpt2_linear(layer: nn.Module) -> bool:
    """The Conv1D of Hugging Face's GPT-2 is a Linear with its weight transposed."""
    return type(layer).__name__ == "Conv1D" and hasattr(layer, "nf")


def output_dim(layer: nn.Module) -> int:
    """The dimension of a channel layer's weight that has its output channels."""
    return 1 if getattr(layer, "transposed", False) or is_gpt2_linear(layer) else 0


def input_dim(layer: nn.Module) -> int:
    return 1 - output_dim(layer)


def _owners_of(slices: Slices, size: int, units: int) -> Tensor:
    """The unit of each entry, or -1."""
    if slices.owners is not None:
        return slices.owners
    owners = (torch.arange(size, device="cpu") - slices.offset) // slices.width
    return owners.where((owners >= 0) & (owners < units), -1)


def _spread(bits: Tensor, owners: Tensor) -> Tensor:
    """From units to entries. An entry of no unit reads the one that is appended, and so stays."""
    padded = torch.cat([bits, bits.new_ones((*bits.shape[:-1], 1))], -1)
    return padded[..., owners.to(bits.device)]


def _layer(model: nn.Module, name: str) -> nn.Module:
    try:
        return model.get_submodule(name)
    except AttributeError:
        known = [other for other, layer in model.named_modules() if is_channel_layer(layer)]
        raise ValueError(f"the model has no layer {name!r}; its layers include {known[:12]}") from None


def _plain_weight(layer: nn.Module, name: str) -> Tensor:
    if not isinstance(layer.weight, nn.Parameter):
        raise ValueError(f"layer {name!r} is parametrized; make that permanent first")
    return layer.weight
