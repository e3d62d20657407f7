"""Channels that must go together, from Torch-Pruning's dependency graph."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase

from ..models.copies import plain_copy, shared_parameters
from ..models.names import tensor_named
from .groups import CONVOLUTIONS, Axis, Group, Slices, input_dim, is_channel_layer, is_gpt2_linear, output_dim
from .outputs import outputs_of, with_gradients


class Reached(NamedTuple):
    """A module or a parameter that a layer's channels touch."""

    name: str
    module: Any
    is_output: bool  # whether they are its output channels, or else its input channels
    entries: np.ndarray  # their places there
    channels: np.ndarray  # for each of those, which of the layer's channels it is


class _Links(NamedTuple):
    """Places somewhere, and the channel that lands on each. Channels that land on one place are one unit."""

    places: np.ndarray
    channels: np.ndarray


class CannotCutError(Exception):
    """Says why."""


class Dependencies:
    """The graph ends at the input of the attentions' `projections`, for it cannot follow channels through heads."""

    def __init__(self, model: nn.Module, loss: Callable[[nn.Module], Tensor], projections: Iterable[str]) -> None:
        try:
            import torch_pruning
        except ImportError as error:
            raise ImportError("coupled=True needs Torch-Pruning: pip install 'vcbpso_torch[pruning]'") from error

        def forward(model: nn.Module, inputs: None) -> list[Tensor]:
            traced = [output for output in outputs_of(model, loss) if output.grad_fn is not None]
            return [output for output in traced if output.ndim] or traced

        with with_gradients(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="torch_pruning")
            self._model = plain_copy(model, share_weights=True)
            for parameter in self._model.parameters():
                parameter.requires_grad_(parameter.is_floating_point())
            for name in projections:
                self._model.get_submodule(name).register_forward_pre_hook(lambda layer, inputs: inputs[0].detach())
            transposed_kinds = {type(layer) for layer in model.modules() if is_gpt2_linear(layer)}
            custom = {kind: _transposed_pruner(torch_pruning) for kind in transposed_kinds}
            try:
                self._graph = torch_pruning.DependencyGraph().build_dependency(
                    self._model, None, forward_fn=forward, customized_pruners=custom, verbose=False
                )
            except Exception as error:
                raise ValueError(
                    f"Torch-Pruning cannot trace this model ({error!r:.200}); use coupled=False"
                ) from error
        named = [*self._model.named_modules(), *self._model.named_parameters()]
        self._names = {id(part): name for name, part in named}
        self._shared = shared_parameters(self._model)

    def reach(self, name: str) -> list[Reached]:
        """All that a layer's channels touch."""
        graph = self._graph
        layer = self._model.get_submodule(name)
        if layer not in graph.module2node:
            raise CannotCutError("it lies inside an attention, or no gradient leads from it to an output")
        pruner = graph.get_pruner_of_module(layer)
        all_channels = list(range(pruner.get_out_channels(layer)))
        reached = []
        for item in graph.get_pruning_group(layer, pruner.prune_out_channels, all_channels):
            module = item.dep.target.module
            if id(module) in self._names:  # the others are operations, such as an addition
                is_output = graph.is_out_channel_pruning_fn(item.dep.handler)
                entries, channels = np.array([item.idxs, item.root_idxs])
                reached.append(Reached(self._names[id(module)], module, is_output, entries, channels))
        return reached

    def group(self, name: str, reached: list[Reached]) -> Group:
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
        shared = self._shared & {axis.tensor for axis in parts_by_axis}
        if shared:
            raise CannotCutError(f"{min(shared)} is shared with another layer")

        links_by_axis = {axis: _joined(parts) for axis, parts in parts_by_axis.items()}
        unit_of_channel = _units([*links_by_axis.values(), *bundles])
        cuts = [self._cut(axis, links, unit_of_channel) for axis, links in links_by_axis.items()]
        return Group(
            name,
            units=int(unit_of_channel.max()) + 1,
            slices=[cut for cut in cuts if isinstance(tensor_named(self._model, cut.tensor), nn.Parameter)],
            cuts=tuple(cuts),
            counts=tuple(counts.items()),
            layers=tuple(output_axes(reached).items()),
        )

    def _cut(self, axis: Axis, links: _Links, unit_of_channel: np.ndarray) -> Slices:
        owners = np.full(tensor_named(self._model, axis.tensor).shape[axis.dim], -1)
        if links.places.max() >= len(owners):
            raise CannotCutError(f"its channels cannot be followed into {axis.tensor}")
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
    if is_channel_layer(module) and not isinstance(module.weight, nn.Parameter):
        raise CannotCutError(f"{name} is parametrized")
    if isinstance(module, CONVOLUTIONS) and module.groups > 1:
        if module.groups == module.in_channels == module.out_channels:
            return _Effect(own(0, "bias"), counts=(("groups", 1),))
        if module.transposed:
            raise CannotCutError(f"{name} is a grouped transposed convolution")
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
        raise CannotCutError(f"{name} normalises across all of its channels, so the rest would change")
    raise CannotCutError(f"its channels reach {name}, a {type(module).__name__}, whose width is fixed")


def _transposed_pruner(torch_pruning: Any) -> Any:
    """Tells the graph the sizes of a Conv1D. The graph is only read, so this never prunes."""

    class Sizes(torch_pruning.BasePruningFunc):
        def prune_out_channels(self, layer: nn.Module, idxs: list[int]) -> None:
            raise NotImplementedError

        def prune_in_channels(self, layer: nn.Module, idxs: list[int]) -> None:
            raise NotImplementedError

        def get_out_channels(self, layer: Any) -> int:
            return layer.weight.shape[1]

        def get_in_channels(self, layer: Any) -> int:
            return layer.weight.shape[0]

    return Sizes()
