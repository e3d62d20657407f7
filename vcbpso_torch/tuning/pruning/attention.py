"""An attention's heads as units that can be pruned from all of its projections."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import nn

from ..models.names import tensor_named
from .groups import Group, Slices, head_group, input_dim, is_linear, output_dim

# With grouped queries a unit is one key head and all its queries, so their number comes first.
_HEAD_COUNTS = ("num_key_value_heads", "num_heads", "num_attention_heads", "n_heads", "n_head")
_WIDTHS = ("split_size", "all_head_size", "inner_dim", "attn_dim", "embed_dim", "dim")


class _Feeders(NamedTuple):
    """The layers that make the queries, keys and values: three, or one for all."""

    layers: list[str]
    parent: str  # the smallest module that holds both them and the output projection


def find_heads(model: nn.Module, order: Sequence[str]) -> dict[str, int]:
    """Output projections and their heads, in modules named for attention with one or three layers before that.

    `order` has the channel layers in the order in which they run.
    """
    heads = {}
    for name, module in model.named_modules():
        kind = type(module).__name__.lower()
        if "attention" not in kind and "attn" not in kind:
            continue
        layers = _linear_layers_in(model, name, order) if name else []
        if len(layers) not in (2, 4):
            continue
        projection = model.get_submodule(layers[-1])
        inputs = tensor_named(projection, "weight").shape[input_dim(projection)]
        count = _stated_heads(module)
        if count > 0 and inputs % count == 0:
            heads[layers[-1]] = count
    return heads


def head_layouts(model: nn.Module, name: str, heads: int, order: Sequence[str]) -> Iterator[Group]:
    """The ways in which the heads may lie in the layers that feed the output projection `name`."""
    (projection,) = head_group(model, name, heads).slices
    feeders = _feeders_of(model, name, order)
    if feeders is None:
        return
    width = heads * projection.width
    counts = _counts_in(model, feeders.parent, heads, width)
    for is_by_head in (False, True):  # one layer for all three is [3, heads, size] or [heads, 3, size]
        cuts = [projection._replace(owners=torch.arange(width, device="cpu") // projection.width)]
        for feeder in feeders.layers:
            layer = model.get_submodule(feeder)
            size = tensor_named(layer, "weight").shape[output_dim(layer)]
            period = width if size == 3 * width and not is_by_head else size  # after which the heads begin again
            owners = torch.arange(size, device="cpu") % period * heads // period
            cuts.append(Slices(f"{feeder}.weight", output_dim(layer), owners=owners))
            if layer.bias is not None:
                cuts.append(Slices(f"{feeder}.bias", owners=owners))
        yield Group(name, heads, slices=[projection], cuts=tuple(cuts), counts=counts)


def _stated_heads(attention: nn.Module) -> int:
    """0 if neither it, its parts nor its config say."""
    holders = [*attention.modules(), getattr(attention, "config", None)]
    for attribute in _HEAD_COUNTS:
        for holder in holders:
            count = getattr(holder, attribute, None)
            if isinstance(count, int):
                return count
    return 0


def _feeders_of(model: nn.Module, projection: str, order: Sequence[str]) -> _Feeders | None:
    if projection not in order:
        return None
    earlier = order[: order.index(projection)]
    parent = projection
    while parent:
        parent, _, _ = parent.rpartition(".")
        layers = _linear_layers_in(model, parent, earlier)
        if layers:
            return _Feeders(layers[-3:], parent)
    return None


def _linear_layers_in(model: nn.Module, parent: str, layers: Sequence[str]) -> list[str]:
    inside = [name for name in layers if not parent or name.startswith(f"{parent}.")]
    return [name for name in inside if is_linear(model.get_submodule(name))]


def _counts_in(model: nn.Module, parent: str, heads: int, width: int) -> tuple[tuple[str, int], ...]:
    """The attributes that must fall with the heads, and their values."""
    counts = []
    for prefix, module in model.get_submodule(parent).named_modules(prefix=parent):
        for attribute, value in vars(module).items():
            if type(value) is not int:
                continue
            if (attribute in _HEAD_COUNTS and value % heads == 0) or (attribute in _WIDTHS and value == width):
                counts.append((f"{prefix}.{attribute}".lstrip("."), value))
    return tuple(counts)
