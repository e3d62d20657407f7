"""The group of units that a layer's channels form, from all that they reach."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn.modules.batchnorm import _NormBase

from ..models.copies import shared_parameters
from ..models.names import holder_of, tensor_named
from .graph import CannotPruneError, Graph, Reached, Vectors
from .groups import CONVOLUTIONS, Axis, Group, Slices, input_dim, is_channel_layer, output_dim

_MOST_GAINS = 4  # bare parameters, of which each is tried as the gain of a response norm


class _Links(NamedTuple):
    """Places somewhere, and the channel that lands on each. Channels that land on one place are one unit."""

    places: np.ndarray
    channels: np.ndarray


def layouts(model: nn.Module, name: str, reached: list[Reached]) -> Iterator[Group]:
    """The groups that the channels may form, the likeliest first. Only `cut_checks` can tell."""
    without_vectors = [target for target in reached if not isinstance(target.module, Vectors)]
    group = _group(model, name, without_vectors)
    # ConvNeXtV2's norm divides by a mean over the channels. That rises when zeros are pruned, so its gain must too.
    bare = [target.name for target in reached if isinstance(target.module, nn.Parameter)]
    known_gains = tuple(parameter for parameter in bare if _is_gain_of_a_response_norm(model, parameter))
    if known_gains:  # a small gain would pass the check without
        yield replace(group, rescaled=known_gains)
    if len(without_vectors) < len(reached):
        with suppress(CannotPruneError):
            yield _group(model, name, reached)
    yield group
    if len(bare) <= _MOST_GAINS:
        for parameter in bare:
            yield replace(group, rescaled=(parameter,))


def _is_gain_of_a_response_norm(model: nn.Module, name: str) -> bool:
    module, attribute = holder_of(model, name)
    return attribute in ("weight", "gamma") and type(module).__name__.endswith(("GRN", "GlobalResponseNorm"))


def gated_layouts(graph: Graph, name: str) -> Iterator[Group]:
    """If the layer makes both a gate and a value for each unit: as two halves, or in turn."""
    model = graph.model
    layer = model.get_submodule(name)
    half, odd = divmod(tensor_named(layer, "weight").shape[output_dim(layer)], 2)
    if odd or all(_inputs_of(other) != half for other in model.modules()):
        return
    with suppress(CannotPruneError):
        reached = graph.reach(name, follows_places=False)
        is_after_gate = [not target.is_output and _inputs_of(target.module) == half for target in reached]
        if not any(is_after_gate):
            return
        channels = np.arange(2 * half)
        for units in channels % half, channels // 2:
            pairs = zip(reached, is_after_gate, strict=True)
            folded = [target._replace(entries=units[target.entries]) if folds else target for target, folds in pairs]
            yield _group(model, name, folded)


def _inputs_of(layer: Any) -> int | None:
    return layer.weight.shape[input_dim(layer)] if is_channel_layer(layer) else None


def _group(model: nn.Module, name: str, reached: list[Reached]) -> Group:
    """A unit is the least set of the layer's channels that can go."""
    parts_by_axis: dict[Axis, list[_Links]] = defaultdict(list)
    bundles = []
    counts = {}
    for target in reached:
        effect = _effect(target.name, target.module, target.is_output)
        places = target.entries % effect.period if effect.period else target.entries
        for axis in effect.axes:
            # A grouped convolution's weight has all of its output channels, but only one group's inputs.
            parts_by_axis[axis].append(_Links(target.entries if target.is_output else places, target.channels))
        bundles.append(_Links(places // effect.bundle, target.channels))
        for attribute, channels_for_one in effect.counts:
            counts[f"{target.name}.{attribute}"] = len(set(target.entries)) // channels_for_one
    shared = shared_parameters(model) & {axis.tensor for axis in parts_by_axis}
    if shared:
        raise CannotPruneError(f"{min(shared)} is shared with another layer")

    links_by_axis = {axis: _joined(parts) for axis, parts in parts_by_axis.items()}
    unit_of_channel = _units([*links_by_axis.values(), *bundles])
    cuts = [_cut(model, axis, links, unit_of_channel) for axis, links in links_by_axis.items()]
    return Group(
        name,
        units=int(unit_of_channel.max()) + 1,
        slices=[cut for cut in cuts if isinstance(tensor_named(model, cut.tensor), nn.Parameter)],
        cuts=tuple(cuts),
        counts=tuple(counts.items()),
        layers=tuple(output_axes(reached).items()),
    )


def _cut(model: nn.Module, axis: Axis, links: _Links, unit_of_channel: np.ndarray) -> Slices:
    owners = np.full(tensor_named(model, axis.tensor).shape[axis.dim], -1)
    if links.places.max() >= len(owners):
        raise CannotPruneError(f"its channels cannot be followed into {axis.tensor}")
    owners[links.places] = unit_of_channel[links.channels]
    return Slices(axis.tensor, axis.dim, owners=torch.from_numpy(owners))


def output_axes(reached: list[Reached]) -> dict[str, int]:
    """The layers whose output channels are reached, each with its weight's dimension for them."""
    dims = {}
    for target in reached:
        if target.is_output and is_channel_layer(target.module):
            is_grouped = getattr(target.module, "groups", 1) > 1
            dims[target.name] = 0 if is_grouped else output_dim(target.module)
    return dims


def _joined(parts: list[_Links]) -> _Links:
    return _Links(np.concatenate([part.places for part in parts]), np.concatenate([part.channels for part in parts]))


def _units(all_links: list[_Links]) -> np.ndarray:
    """The unit of each channel: the connected parts of a graph that joins the channels which share a place."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    edges = []
    for links in all_links:
        one_channel_at = np.zeros(links.places.max() + 1, dtype=int)
        one_channel_at[links.places] = links.channels
        edges.append(np.stack([links.channels, one_channel_at[links.places]]))
    ends = np.concatenate(edges, axis=1)
    size = ends.max() + 1
    graph = coo_array((np.ones(ends.shape[1]), ends), shape=(size, size))
    _, unit_of_channel = connected_components(graph, directed=False)
    return unit_of_channel


class _Effect(NamedTuple):
    """What losing channels does to one module."""

    axes: list[Axis]  # to cut
    period: int = 0  # a grouped convolution loses the same places in each of its groups
    bundle: int = 1  # how many neighbours go as one
    counts: tuple[tuple[str, int], ...] = ()  # attributes, each with the channels for which it falls by one


def _effect(name: str, module: Any, is_output: bool) -> _Effect:
    def own(weight_dim: int, *vectors: str) -> list[Axis]:
        dims = {"weight": weight_dim} | dict.fromkeys(vectors, 0)
        present = [attribute for attribute in dims if getattr(module, attribute, None) is not None]
        return [Axis(f"{name}.{attribute}", dims[attribute]) for attribute in present]

    if isinstance(module, nn.Parameter):  # such as a layer scale, whose channels are its last true dimension
        axes = [Axis(name, dim) for dim, size in enumerate(module.shape) if size > 1]
        return _Effect(axes[-1:])
    if isinstance(module, Vectors):
        axes = [Axis(f"{name}.{attribute}".lstrip("."), dim) for attribute, dim in module.dims.items()]
        has_count = getattr(module.module, "num_features", None) == module.length
        return _Effect(axes, counts=(("num_features", 1),) if has_count else ())
    if is_channel_layer(module) and not isinstance(module.weight, nn.Parameter):
        raise CannotPruneError(f"{name} is parametrized")
    if isinstance(module, CONVOLUTIONS) and module.groups > 1:
        if module.groups == module.in_channels == module.out_channels:
            return _Effect(own(0, "bias"), counts=(("groups", 1),))
        if module.transposed:
            raise CannotPruneError(f"{name} is a grouped transposed convolution")
        if is_output:
            return _Effect(own(0, "bias"), period=module.out_channels // module.groups)
        return _Effect(own(1), period=module.in_channels // module.groups)
    if is_channel_layer(module):
        return _Effect(own(output_dim(module), "bias") if is_output else own(input_dim(module)))
    if isinstance(module, _NormBase):
        axes = own(0, "bias", "running_mean", "running_var")
        return _Effect(axes, counts=() if axes else (("num_features", 1),))
    if isinstance(module, nn.GroupNorm):
        size = module.num_channels // module.num_groups
        return _Effect(own(0, "bias"), bundle=size, counts=(("num_groups", size), ("num_channels", 1)))
    if isinstance(module, nn.PReLU):
        return _Effect(own(0) if module.num_parameters > 1 else [])
    if isinstance(module, nn.Embedding):
        return _Effect(own(1))
    if isinstance(module, nn.LayerNorm | nn.RMSNorm):
        raise CannotPruneError(f"{name} normalises across all of its channels, so the rest would change")
    raise CannotPruneError(f"its channels reach {name}, a {type(module).__name__}, whose width is fixed")
