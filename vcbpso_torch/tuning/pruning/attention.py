"""An attention's heads as units that can be cut from all of its projections."""

from collections.abc import Iterator, Sequence

import torch
from torch import nn

from .groups import Group, Slices, head_group, is_gpt2_linear, tensor_named

# With grouped queries a unit is one key head and all its queries, so their number comes first.
_HEAD_COUNTS = ("num_key_value_heads", "num_heads", "num_attention_heads", "n_heads", "n_head")
_WIDTHS = ("split_size", "all_head_size", "inner_dim", "attn_dim", "embed_dim", "dim")


def find_heads(model: nn.Module, order: Sequence[str]) -> dict[str, int]:
    """Output projections and their heads, in modules named for attention with one or three layers before that."""
    heads = {}
    for name, module in model.named_modules():
        layers = [each for each in order if each.startswith(f"{name}.") and _is_linear(model.get_submodule(each))]
        if any(word in type(module).__name__.lower() for word in ("attention", "attn")) and len(layers) in (2, 4):
            holders = [*module.modules(), getattr(module, "config", None)]
            counts = (getattr(holder, count, None) for count in _HEAD_COUNTS for holder in holders)
            count = next((each for each in counts if isinstance(each, int)), 0)
            weight = tensor_named(model, f"{layers[-1]}.weight")
            if count > 0 and weight.shape[0 if is_gpt2_linear(model.get_submodule(layers[-1])) else 1] % count == 0:
                heads[layers[-1]] = count
    return heads


def head_layouts(model: nn.Module, name: str, heads: int, order: Sequence[str]) -> Iterator[Group]:
    """The ways in which the heads may lie in the layers that feed the output projection `name`."""
    (projection,) = head_group(model, name, heads).slices
    width, parent, feeders = heads * projection.width, name, list[str]()
    while parent and not feeders and name in order:
        parent = parent.rpartition(".")[0]
        earlier = (each for each in order[: order.index(name)] if each.startswith(f"{parent}.") or not parent)
        feeders = [each for each in earlier if _is_linear(model.get_submodule(each))][-3:]
    counts = tuple(
        (f"{prefix}.{attribute}".lstrip("."), value)
        for prefix, module in model.get_submodule(parent).named_modules(prefix=parent)
        for attribute, value in vars(module).items()
        if type(value) is int
        and ((attribute in _HEAD_COUNTS and value % heads == 0) or (attribute in _WIDTHS and value == width))
    )
    for is_by_head in (False, True) if feeders else ():  # one fused layer is [3, heads, size] or [heads, 3, size]
        cuts = [projection._replace(owners=torch.arange(width, device="cpu") // projection.width)]
        for feeder in feeders:
            layer = model.get_submodule(feeder)
            dim = int(is_gpt2_linear(layer))
            size = tensor_named(layer, "weight").shape[dim]
            period = width if size == 3 * width and not is_by_head else size
            owners = torch.arange(size, device="cpu") % period * heads // period
            cuts.append(Slices(f"{feeder}.weight", dim, owners=owners))
            cuts += [] if layer.bias is None else [Slices(f"{feeder}.bias", owners=owners)]
        yield Group(name, heads, [projection], tuple(cuts), counts)


def _is_linear(layer: nn.Module) -> bool:
    return isinstance(layer, nn.Linear) or is_gpt2_linear(layer)
