"""The groups of units that can be cut from a model. Each is tried, so that none rests on a guess about the model."""

from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor, nn

from .attention import find_heads, head_layouts
from .copies import plain_copy
from .cutting import cut
from .dependencies import CannotCutError, Dependencies, output_axes
from .groups import Group, layer_group, tensor_masks, tensor_named
from .outputs import layers_that_run, outputs_of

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
        self._model, self._loss, self._makes_output = model, loss, layers_that_run(model, loss)
        self.groups: dict[str, Group] = {}
        self.uncut: dict[str, str] = {}
        order, is_named = list(self._makes_output), layers is not None or bool(heads)
        for name in layers or ():
            layer_group(model, name)  # refuses what is no such layer
        if not is_named:
            layers, heads = order, find_heads(model, order)
            layers += [name for name, layer in model.named_modules() if isinstance(layer, nn.MultiheadAttention)]
        for name, count in (heads or {}).items():
            self._add_heads(name, count, order)
        done = {each.tensor.rpartition(".")[0] for group in self.groups.values() for each in group.cuts}
        done |= set(self.uncut)
        dependencies = Dependencies(model, loss, {*find_heads(model, order), *(heads or ())}) if layers else None
        for name in layers or ():
            if name not in done and dependencies:
                done |= self._add_channels(name, dependencies)
        reasons = "; ".join(f"{name}: {reason}" for name, reason in list(self.uncut.items())[:6])
        if not self.groups or (is_named and self.uncut):
            raise ValueError(f"{'some layers cannot' if self.groups else 'no layer can'} be cut. {reasons}")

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

    def _outputs(self, model: nn.Module) -> list[Tensor]:
        with torch.random.fork_rng():  # the loss may draw noise
            return outputs_of(model, self._loss)

    def _tried(self, group: Group) -> str | None:
        if group.units < 2:
            return "its channels can only go all at once"
        order = torch.randperm(group.units, generator=torch.Generator().manual_seed(0), device="cpu")
        # An odd number, so that a size that the model needs to be even is found out.
        fault = self.fault({group.name: group}, {group.name: order >= (group.units // 3 | 1)})
        if fault is None:
            self.groups[group.name] = group
        return fault

    def _add_heads(self, name: str, count: int, order: list[str]) -> None:
        fault: str | None = "the layers that feed this projection were not found"
        for group in head_layouts(self._model, name, count, order):
            if (fault := self._tried(group)) is None:
                return
        self.uncut[name] = f"its heads cannot be cut: {fault}"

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
            if fault := self._tried(dependencies.group(name, reached)):
                raise CannotCutError(fault)
        except CannotCutError as reason:
            self.uncut |= dict.fromkeys(layers, str(reason))
        return set(layers)


def _is_close(found: Tensor, expected: Tensor) -> bool:
    if found.shape != expected.shape or not expected.is_floating_point() or not expected.numel():
        return found.shape == expected.shape
    found, expected = found.nan_to_num(0, 0, 0), expected.nan_to_num(0, 0, 0)
    eps = torch.finfo(expected.dtype).eps
    tolerance = max(1e-2 if expected.is_cuda else 1e-4, 8 * eps)  # a GPU may convolve in TF32
    return bool(
        (found - expected).abs().max() <= tolerance * expected.abs().max() + (1e-6 if expected.ndim == 0 else 0)
    )
