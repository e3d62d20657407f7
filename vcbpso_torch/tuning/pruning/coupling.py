"""The groups of units that can be cut from a model. Each is tried, so that none rests on a guess about the model."""

from collections.abc import Iterable, Mapping, Sequence

import torch
from torch import nn

from ..models.losses import DataLoss
from .attention import find_heads, head_layouts
from .dependencies import gated_layouts, layouts, output_axes
from .graph import CannotCutError, Graph
from .groups import Group, layer_group
from .outputs import layers_that_run
from .trials import Trials
from .ways import ways_to_run

_REASONS_SHOWN = 6
_FIXED_WIDTH = "MultiheadAttention needs its heads to fill the model's width"
_NOT_IN_CHECKPOINT = "the checkpoint is of an earlier release, which left it whole"


class Coupling:
    """Finds `groups`, and says in `uncut` why each other layer is left whole. One asked for by name is an error.

    `settled` has the units of each group that an earlier release found. Its checkpoint goes on with just those.
    """

    def __init__(
        self,
        model: nn.Module,
        loss: DataLoss,
        layers: Sequence[str] | None,
        heads: Mapping[str, int] | None,
        settled: Mapping[str, int] | None = None,
    ) -> None:
        ways = ways_to_run(model, loss)
        self._model = model
        self._settled = settled
        self._is_named = layers is not None or bool(heads)
        self._makes_output = layers_that_run(model, ways[0].loss)
        self.trials = Trials(model, ways)
        self.groups: dict[str, Group] = {}
        self.uncut: dict[str, str] = {}

        order = list(self._makes_output)
        found_heads = find_heads(model, order)
        if self._is_named:
            for name in layers or ():
                layer_group(model, name)  # refuses what is no such layer
        else:
            attentions = [name for name, layer in model.named_modules() if isinstance(layer, nn.MultiheadAttention)]
            layers = order + attentions
            heads = found_heads

        for name, count in (heads or {}).items():
            self._add_heads(name, count, order)
        if layers:
            self._add_layers(layers, Graph(model, ways, projections={*found_heads, *(heads or ())}))
        if not self.groups:
            raise ValueError(f"no layer can be cut. {self._reasons()}")
        if self._is_named and self.uncut:
            raise ValueError(f"some layers cannot be cut. {self._reasons()}")

    def _reasons(self) -> str:
        return "; ".join(f"{name}: {reason}" for name, reason in list(self.uncut.items())[:_REASONS_SHOWN])

    def _add_heads(self, name: str, count: int, order: list[str]) -> None:
        candidates = list(head_layouts(self._model, name, count, order))
        fault = self._add_first_sound(candidates) if candidates else "the layers that feed it were not found"
        if fault is not None:
            self.uncut[name] = f"its heads cannot be cut: {fault}"

    def _add_layers(self, layers: Sequence[str], graph: Graph) -> None:
        cut_tensors = [slices.tensor for group in self.groups.values() for slices in group.cuts]
        done = {tensor.rpartition(".")[0] for tensor in cut_tensors} | set(self.uncut)
        for name in layers:
            if name not in done:
                done |= self._add_channels(name, graph)

    def _add_channels(self, name: str, graph: Graph) -> set[str]:
        """Returns the layers that go with it."""
        if isinstance(self._model.get_submodule(name), nn.MultiheadAttention):
            return self._leave_whole([name], _FIXED_WIDTH)
        if self._makes_output.get(name):
            return self._leave_whole([name], "it makes an output")

        layers = [name]
        try:
            reached = graph.reach(name)
            layers = list(output_axes(reached))
            if output := next(filter(self._makes_output.get, layers), None):
                return self._leave_whole(layers, f"its channels go with those of {output}, which makes an output")
            fault = self._add_first_sound(layouts(graph.model, name, reached))
        except CannotCutError as reason:
            fault = str(reason)
        if fault is not None:
            self._add_first_sound(gated_layouts(graph, name))
        if name in self.groups:
            return set(dict(self.groups[name].layers))
        return self._leave_whole(layers, str(fault))

    def _leave_whole(self, layers: Iterable[str], reason: str) -> set[str]:
        self.uncut |= dict.fromkeys(layers, reason)
        return set(layers)

    def _add_first_sound(self, candidates: Iterable[Group]) -> str | None:
        """If none is, it returns the fault of the first."""
        faults = []
        stored = None
        for group in candidates:
            if self._settled is not None and self._settled.get(group.name) == group.units:
                stored = stored or group
            elif self._settled is not None and not self._is_named:
                faults.append(_NOT_IN_CHECKPOINT)
                continue
            fault = self._fault_of(group)
            if fault is None:
                self.groups[group.name] = group
                return None
            faults.append(fault)
        if stored is not None:  # its bits are in the checkpoint; the search's answer is tried again in the end
            self.groups[stored.name] = stored
            return None
        return faults[0] if faults else None

    def _fault_of(self, group: Group) -> str | None:
        """Tries a cut of about a third of its units."""
        if group.units < 2:
            return "its channels can only go all at once"
        order = torch.randperm(group.units, generator=torch.Generator().manual_seed(0), device="cpu")
        # An odd number, so that a size that the model needs to be even is found out.
        removed = group.units // 3 | 1
        return self.trials.fault({group.name: group}, {group.name: order >= removed})
