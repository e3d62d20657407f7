"""The groups of units that can be cut from a model. Each is tried, so that none rests on a guess about the model."""

from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor, nn

from ..models.copies import plain_copy
from ..models.names import tensor_named
from .attention import find_heads, head_layouts
from .cutting import cut
from .dependencies import CannotCutError, Dependencies, output_axes
from .groups import Group, layer_group, tensor_masks
from .outputs import layers_that_run, outputs_of

_REASONS_SHOWN = 6
_FIXED_WIDTH = "MultiheadAttention needs its heads to fill the model's width"


class Coupling:
    """Finds `groups`, and says in `uncut` why each other layer is left whole. One asked for by name is an error."""

    def __init__(
        self,
        model: nn.Module,
        loss: Callable[[nn.Module], Tensor],
        layers: Sequence[str] | None,
        heads: Mapping[str, int] | None,
    ) -> None:
        self._model = model
        self._loss = loss
        self._makes_output = layers_that_run(model, loss)
        self.groups: dict[str, Group] = {}
        self.uncut: dict[str, str] = {}

        order = list(self._makes_output)
        found_heads = find_heads(model, order)
        is_named = layers is not None or bool(heads)
        if is_named:
            for name in layers or ():
                layer_group(model, name)  # refuses what is no such layer
        else:
            attentions = [name for name, layer in model.named_modules() if isinstance(layer, nn.MultiheadAttention)]
            layers = order + attentions
            heads = found_heads

        for name, count in (heads or {}).items():
            self._add_heads(name, count, order)
        if layers:
            self._add_layers(layers, Dependencies(model, loss, projections={*found_heads, *(heads or ())}))
        if not self.groups:
            raise ValueError(f"no layer can be cut. {self._reasons()}")
        if is_named and self.uncut:
            raise ValueError(f"some layers cannot be cut. {self._reasons()}")

    def fault(self, groups: Mapping[str, Group], kept: Mapping[str, Tensor]) -> str | None:
        """How the model with these units cut differs from the one with them masked."""
        masked = plain_copy(self._model, share_weights=True)
        with torch.no_grad():
            for name, mask in tensor_masks(masked, groups, kept).items():
                tensor_named(masked, name).data = tensor_named(masked, name) * mask
            expected = self._outputs(masked)
            try:
                found = self._outputs(cut(plain_copy(self._model, share_weights=True), groups, kept))
            except Exception as error:
                return f"the model does not run with fewer ({type(error).__name__}: {error!s:.100})"
        is_same = len(found) == len(expected) and all(map(_is_close, found, expected))
        return None if is_same else "the model's outputs would differ from the masked model's"

    def _reasons(self) -> str:
        return "; ".join(f"{name}: {reason}" for name, reason in list(self.uncut.items())[:_REASONS_SHOWN])

    def _outputs(self, model: nn.Module) -> list[Tensor]:
        return outputs_of(model, self._loss)

    def _add_if_sound(self, group: Group) -> str | None:
        """Tries a cut of about a third of its units. Returns the fault, if that shows one."""
        if group.units < 2:
            return "its channels can only go all at once"
        order = torch.randperm(group.units, generator=torch.Generator().manual_seed(0), device="cpu")
        # An odd number, so that a size that the model needs to be even is found out.
        removed = group.units // 3 | 1
        fault = self.fault({group.name: group}, {group.name: order >= removed})
        if fault is None:
            self.groups[group.name] = group
        return fault

    def _add_heads(self, name: str, count: int, order: list[str]) -> None:
        fault: str | None = "the layers that feed this projection were not found"
        for group in head_layouts(self._model, name, count, order):
            fault = self._add_if_sound(group)
            if fault is None:
                return
        self.uncut[name] = f"its heads cannot be cut: {fault}"

    def _add_layers(self, layers: Sequence[str], dependencies: Dependencies) -> None:
        cut_tensors = [slices.tensor for group in self.groups.values() for slices in group.cuts]
        done = {tensor.rpartition(".")[0] for tensor in cut_tensors} | set(self.uncut)
        for name in layers:
            if name not in done:
                done |= self._add_channels(name, dependencies)

    def _add_channels(self, name: str, dependencies: Dependencies) -> set[str]:
        """Returns the layers that go with it."""
        layers = [name]
        try:
            if isinstance(self._model.get_submodule(name), nn.MultiheadAttention):
                raise CannotCutError(_FIXED_WIDTH)
            if self._makes_output.get(name):
                raise CannotCutError("it makes an output")
            reached = dependencies.reach(name)
            layers = list(output_axes(reached))
            if output := next(filter(self._makes_output.get, layers), None):
                raise CannotCutError(f"its channels go with those of {output}, which makes an output")
            fault = self._add_if_sound(dependencies.group(name, reached))
            if fault is not None:
                raise CannotCutError(fault)
        except CannotCutError as reason:
            self.uncut |= dict.fromkeys(layers, str(reason))
        return set(layers)


def _is_close(found: Tensor, expected: Tensor) -> bool:
    if found.shape != expected.shape:
        return False
    if not expected.is_floating_point() or not expected.numel():
        return True
    found = found.nan_to_num(0, 0, 0)
    expected = expected.nan_to_num(0, 0, 0)
    least_tolerance = 1e-2 if expected.is_cuda else 1e-4  # a GPU may convolve in TF32
    tolerance = max(least_tolerance, 8 * torch.finfo(expected.dtype).eps) * expected.abs().max()
    if expected.ndim == 0:
        tolerance += 1e-6  # a loss may be a small difference of larger numbers
    return bool((found - expected).abs().max() <= tolerance)
