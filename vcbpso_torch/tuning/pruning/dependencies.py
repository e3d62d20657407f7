"""Channels that must go together, from Torch-Pruning's dependency graph."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase

from .copies import plain_copy, shared_parameters
from .groups import CONVOLUTIONS, Group, Slices, is_channel_layer, is_gpt2_linear, tensor_named
from .outputs import outputs_of, with_gradients

# A name, its module or parameter, whether at the output, and [2, n]: entries there and the channel of each.
Reached = list[tuple[str, Any, bool, np.ndarray]]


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
            custom = {type(each): _transposed_pruner(torch_pruning) for each in model.modules() if is_gpt2_linear(each)}
            try:
                self._graph = torch_pruning.DependencyGraph().build_dependency(
                    self._model, None, forward_fn=forward, customized_pruners=custom, verbose=False
                )
            except Exception as error:
                raise ValueError(
                    f"Torch-Pruning cannot trace this model ({error!r:.200}); use coupled=False"
                ) from error
        self._names = {id(each): name for name, each in (*self._model.named_modules(), *self._model.named_parameters())}
        self._shared = shared_parameters(self._model)

    def reach(self, name: str) -> Reached:
        """All that a layer's channels touch."""
        layer, graph = self._model.get_submodule(name), self._graph
        if layer not in graph.module2node:
            raise CannotCutError("it lies inside an attention, or no gradient leads from it to an output")
        pruner = graph.get_pruner_of_module(layer)
        items = graph.get_pruning_group(layer, pruner.prune_out_channels, list(range(pruner.get_out_channels(layer))))
        return [
            (
                self._names[id(item.dep.target.module)],
                item.dep.target.module,
                graph.is_out_channel_pruning_fn(item.dep.handler),
                np.array([item.idxs, item.root_idxs]),
            )
            for item in items
            if id(item.dep.target.module) in self._names
        ]

    def group(self, name: str, reached: Reached) -> Group:
        """A unit is the least set of the layer's channels that can go."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        axes: dict[tuple[str, int], list[np.ndarray]] = {}
        bundles, counted = [], dict[str, int]()
        for target, module, is_output, (entries, channels) in reached:
            effect = _effect(target, module, is_output)
            places = entries % effect.period if effect.period else entries
            for axis in effect.axes:
                axes.setdefault(axis, []).append(np.stack([entries if is_output else places, channels]))
            bundles.append(np.stack([places // effect.bundle, channels]))
            counted |= {f"{target}.{count}": len(set(entries)) // each for count, each in effect.counts}
        if shared := self._shared & {tensor for tensor, _ in axes}:
            raise CannotCutError(f"{min(shared)} is shared with another layer")
        joined = {axis: np.concatenate(parts, 1) for axis, parts in axes.items()}
        size, links = 1 + max(int(pairs[1].max()) for pairs in bundles), []
        for entries, channels in (*joined.values(), *bundles):  # channels that meet in one entry are one unit
            first = np.zeros(entries.max() + 1, dtype=int)
            first[entries] = channels
            links.append(np.stack([channels, first[entries]]))
        ends = np.concatenate(links, 1)
        units, unit_of = connected_components(coo_array((np.ones(ends.shape[1]), ends), (size, size)), directed=False)
        cuts = []
        for (tensor, dim), (entries, channels) in joined.items():
            owners = np.full(tensor_named(self._model, tensor).shape[dim], -1)
            if entries.max() >= len(owners):
                raise CannotCutError(f"its channels cannot be followed into {tensor}")
            owners[entries] = unit_of[channels]
            cuts.append(Slices(tensor, dim, owners=torch.from_numpy(owners)))
        masked = [each for each in cuts if isinstance(tensor_named(self._model, each.tensor), nn.Parameter)]
        return Group(name, units, masked, tuple(cuts), tuple(counted.items()), tuple(output_axes(reached).items()))


def output_axes(reached: Reached) -> dict[str, int]:
    """The layers whose output channels are reached, each with its weight's dimension for them."""
    layers = ((name, module) for name, module, is_output, _ in reached if is_output and is_channel_layer(module))
    return {
        name: int(is_gpt2_linear(each) or (getattr(each, "transposed", False) and each.groups == 1))
        for name, each in layers
    }


class _Effect(NamedTuple):
    """What losing channels does to one module."""

    axes: list[tuple[str, int]]  # the tensors to cut, and along which dimension
    period: int = 0  # a grouped convolution loses the same places in each of its groups
    bundle: int = 1  # how many neighbours go as one
    counts: tuple[tuple[str, int], ...] = ()  # attributes, each with the channels for which it falls by one


def _effect(name: str, module: Any, is_output: bool) -> _Effect:
    def own(dim: int, *others: str) -> list[tuple[str, int]]:
        tensors = [("weight", dim), *((other, 0) for other in others)]
        return [(f"{name}.{each}", at) for each, at in tensors if getattr(module, each, None) is not None]

    if isinstance(module, nn.Parameter):
        return _Effect([(name, dim) for dim, size in enumerate(module.shape) if size > 1][-1:])
    if is_channel_layer(module) and not isinstance(module.weight, nn.Parameter):
        raise CannotCutError(f"{name} is parametrized")
    if isinstance(module, CONVOLUTIONS) and module.groups > 1:
        if module.groups == module.in_channels == module.out_channels:
            return _Effect(own(0, "bias"), counts=(("groups", 1),))
        if module.transposed:
            raise CannotCutError(f"{name} is a grouped transposed convolution")
        if is_output:
            return _Effect(own(0, "bias"), module.out_channels // module.groups)
        return _Effect(own(1), module.in_channels // module.groups)
    if is_channel_layer(module):
        is_transposed = getattr(module, "transposed", False) or is_gpt2_linear(module)
        return _Effect(own(int(is_transposed), "bias") if is_output else own(int(not is_transposed)))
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
