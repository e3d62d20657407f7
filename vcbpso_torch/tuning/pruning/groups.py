"""Which slices of a model's tensors belong to each channel, unit or attention head."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase

from ..._support.checks import whole

CONVOLUTIONS = (nn.Conv1d, nn.Conv2d, nn.Conv3d, nn.ConvTranspose1d, nn.ConvTranspose2d, nn.ConvTranspose3d)
CHANNEL_LAYERS = (nn.Linear, *CONVOLUTIONS)
NORMS = (_NormBase, nn.GroupNorm, nn.LayerNorm, nn.RMSNorm)


class Slices(NamedTuple):
    """Along `dim` of a tensor, unit u owns `width` entries from offset + u * width."""

    tensor: str
    dim: int = 0
    width: int = 1
    offset: int = 0


@dataclass
class Group:
    """A layer's units. The first slices are its weights, by whose size the units are ranked."""

    name: str
    units: int
    slices: list[Slices] = field(default_factory=list)


def tensor_named(model: nn.Module, name: str) -> Tensor:
    module, _, attribute = name.rpartition(".")
    return getattr(model.get_submodule(module), attribute)


def layer_group(model: nn.Module, name: str) -> Group:
    """A layer's output channels, or the heads of a MultiheadAttention."""
    layer, prefix = _layer(model, name), f"{name}." if name else ""
    if isinstance(layer, nn.MultiheadAttention):
        return Group(name, layer.num_heads, head_group(model, f"{prefix}out_proj", layer.num_heads).slices)
    transposed = getattr(layer, "transposed", False) or _is_gpt2_linear(layer)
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
    if not (isinstance(layer, nn.Linear) or _is_gpt2_linear(layer)):
        raise TypeError(f"heads names {name!r}, a {type(layer).__name__}; name the attention's output projection")
    dim = 0 if _is_gpt2_linear(layer) else 1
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


def magnitudes(model: nn.Module, group: Group) -> Tensor:
    """The L1 norm of each unit's weights."""
    weight = tensor_named(model, group.slices[0].tensor).detach()
    return weight.movedim(group.slices[0].dim, 0).reshape(group.units, -1).float().abs().sum(1).cpu()


def tensor_masks(model: nn.Module, groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """From bool [..., units] for some groups, a mask [..., *shape] that broadcasts over each of their tensors."""
    masks: dict[str, Tensor] = {}
    for name, bits in kept.items():
        for tensor, dim, width, offset in groups[name].slices:
            target = tensor_named(model, tensor)
            line = torch.ones((*bits.shape[:-1], target.shape[dim]), dtype=target.dtype, device=target.device)
            line[..., offset : offset + bits.shape[-1] * width] = bits.repeat_interleave(width, -1).to(line)
            shaped = line.view(*bits.shape[:-1], *(-1 if axis == dim else 1 for axis in range(target.ndim)))
            masks[tensor] = masks.get(tensor, 1) * shaped
    return masks


def _layer(model: nn.Module, name: str) -> nn.Module:
    try:
        return model.get_submodule(name)
    except AttributeError:
        known = [each for each, layer in model.named_modules() if isinstance(layer, CHANNEL_LAYERS)]
        raise ValueError(f"the model has no layer {name!r}; its layers include {known[:12]}") from None


def _is_gpt2_linear(layer: nn.Module) -> bool:
    """The Conv1D of Hugging Face's GPT-2 is a Linear with its weight transposed."""
    return type(layer).__name__ == "Conv1D" and hasattr(layer, "nf")


def _plain_weight(layer: nn.Module, name: str) -> Tensor:
    if not isinstance(layer.weight, nn.Parameter):
        raise ValueError(f"layer {name!r} is already pruned or parametrized; make that permanent first (prune.remove)")
    return layer.weight
