"""A model's loss under many masks."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap

from .batches import as_batches, batch_size
from .copies import plain_copy
from .coupling import Coupling
from .groups import NORMS, Group, head_group, layer_group, norm_slices, tensor_masks, tensor_named
from .outputs import layers_that_run, with_gradients

Loss = Callable[[Any, Any], Any]


class _WithLoss(nn.Module):
    """Makes the loss a forward pass, so that `functional_call` covers all that it does with the model."""

    def __init__(self, model: nn.Module, loss: Loss) -> None:
        super().__init__()
        self.model = model
        self._loss = (loss,)  # hidden from nn.Module, which would adopt a criterion

    def forward(self, batch: Any) -> Tensor:
        (loss,) = self._loss
        if isinstance(loss, nn.Module):
            if not isinstance(batch, tuple | list) or len(batch) != 2:
                raise TypeError("a criterion needs batches (inputs, targets); else pass a function loss(model, batch)")
            value = loss(self.model(batch[0]), batch[1])
        else:
            value = loss(self.model, batch)
        value = value if isinstance(value, Tensor) else torch.tensor(value, dtype=torch.float64, device="cpu")
        if value.numel() != 1:
            raise ValueError(f"the loss must be one number for a batch, got shape {list(value.shape)}")
        return value.reshape(())


class MaskedLoss:
    """Maps bool [N, units] to N mean losses. It works on a copy in eval mode that shares the model's parameters."""

    def __init__(
        self,
        model: nn.Module,
        loss: Loss,
        data: Any,
        layers: Sequence[str] | None,
        heads: Mapping[str, int] | None,
        chunk_size: int,
        coupled: bool = False,
    ) -> None:
        if not isinstance(model, nn.Module) or next(model.parameters(), None) is None:
            raise TypeError(f"model must be an nn.Module with parameters, got {model!r:.80}")
        self.model = plain_copy(model, share_weights=True).eval()
        self.vectorised = chunk_size > 1
        self._forward, self._loss_function, self._chunk_size = _WithLoss(self.model, loss), loss, chunk_size
        self.batches = as_batches(data, next(model.parameters()).device)
        sizes = torch.tensor([batch_size(batch) or 1 for batch in self.batches], dtype=torch.float64, device="cpu")
        self._shares = sizes / sizes.sum()

        self.coupling = Coupling(self.model, self.first_loss, layers, heads) if coupled else None
        self.groups: dict[str, Group] = self.coupling.groups if self.coupling else self._separate_groups(layers, heads)

    def first_loss(self, model: nn.Module) -> Tensor:
        """Of any such model, on the first batch."""
        return _WithLoss(model, self._loss_function)(self.batches[0])

    def gradients(self) -> dict[str, Tensor]:
        """Of the loss, for each masked weight. There are none if the loss is not differentiable."""
        names = {slices.tensor for group in self.groups.values() for slices in group.slices}
        try:
            with with_gradients():
                weights = {name: tensor_named(self.model, name) for name in sorted(names)}
                leaves = {
                    name: each.detach().requires_grad_()
                    for name, each in weights.items()
                    if isinstance(each, nn.Parameter)
                }
                tensors = {f"model.{name}": each.detach() for name, each in self.model.named_parameters()}
                tensors |= {f"model.{name}": leaf for name, leaf in leaves.items()}
                for batch, share in zip(self.batches, self._shares.tolist(), strict=True):
                    value = functional_call(self._forward, tensors, (batch,), tie_weights=False)
                    (share * value).backward(inputs=list(leaves.values()))
                return {name: leaf.grad for name, leaf in leaves.items() if leaf.grad is not None}
        except RuntimeError:
            return {}

    def _separate_groups(self, layers: Sequence[str] | None, heads: Mapping[str, int] | None) -> dict[str, Group]:
        names = layers if layers is not None else [] if heads else self._hidden_layers()
        groups = [layer_group(self.model, name) for name in names]
        projections = [head_group(self.model, name, count) for name, count in (heads or {}).items()]
        self.groups = {group.name: group for group in groups + projections}
        if not self.groups:
            raise ValueError("there is nothing to mask: name some layers, and see that the loss uses the given model")
        if len(self.groups) < len(groups + projections):
            raise ValueError(f"a layer is named twice in {[group.name for group in groups + projections]}")
        for group in groups:
            self._add_following_norms(group)
        return self.groups

    def split(self, bits: Tensor) -> dict[str, Tensor]:
        return dict(zip(self.groups, bits.split([group.units for group in self.groups.values()], -1), strict=True))

    def __call__(self, bits: Tensor) -> Tensor:
        return torch.cat([self._losses(chunk) for chunk in bits.split(self._chunk_size)]) @ self._shares

    def _losses(self, bits: Tensor) -> Tensor:
        """[masks, batches]"""
        if self.vectorised and len(bits) > 1:
            masks = tensor_masks(self.model, self.groups, self.split(bits))
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "There is a performance drop")
                    losses = [vmap(self._loss, in_dims=(0, None))(masks, batch) for batch in self.batches]
                return torch.stack(losses, 1).cpu().double()
            except Exception:
                # Data-dependent control flow, .item() or too little memory. A real error comes again in the loop.
                self.vectorised = False
        each = (tensor_masks(self.model, self.groups, self.split(row)) for row in bits)
        return torch.tensor(
            [[float(self._loss(m, batch)) for batch in self.batches] for m in each], dtype=torch.float64, device="cpu"
        )

    @torch.no_grad()
    def _loss(self, masks: dict[str, Tensor], batch: Any) -> Tensor:
        tensors = {f"model.{name}": tensor_named(self.model, name) * mask for name, mask in masks.items()}
        return functional_call(self._forward, tensors, (batch,), tie_weights=False)

    def _watch(self, kinds: Any, masks: dict[str, Tensor], see: Callable[[str, nn.Module, Tensor], None]) -> None:
        """Run the first batch, and show `see` the input of each layer of these kinds."""

        def hook(name: str) -> Callable:
            return lambda layer, inputs: see(name, layer, inputs[0]) if inputs else None

        watched = [(name, layer) for name, layer in self.model.named_modules() if isinstance(layer, kinds)]
        handles = [layer.register_forward_pre_hook(hook(name)) for name, layer in watched]
        self._loss(masks, self.batches[0])
        for handle in handles:
            handle.remove()

    def _hidden_layers(self) -> list[str]:
        return [name for name, is_output in layers_that_run(self.model, self.first_loss).items() if not is_output]

    def _add_following_norms(self, group: Group) -> None:
        """A norm follows a layer if its input is zero in just those channels that are switched off there."""
        if not any(isinstance(layer, NORMS) for layer in self.model.modules()):
            return
        half = torch.randperm(group.units, generator=torch.Generator().manual_seed(0), device="cpu") < group.units / 2
        first, second = (self._silent_channels(group, kept) for kept in (half, ~half))
        for name in [name for name in first if name in second and len(first[name]) >= group.units]:
            without_second, without_first = (silent[name].unfold(0, group.units, 1) for silent in (first, second))
            follows = without_second[:, ~half].all(1) & without_first[:, half].all(1)
            responses = (without_second != without_first).sum(1) * follows
            if responses.any():  # the offset is not 0 after a concatenation
                group.slices += norm_slices(self.model, name, int(responses.argmax()))

    def _silent_channels(self, group: Group, kept: Tensor) -> dict[str, Tensor]:
        silent = {}

        def see(name: str, layer: nn.Module, inputs: Tensor) -> None:
            shape = getattr(layer, "normalized_shape", None)
            if not inputs.is_nested and (shape is None or len(shape) == 1):
                silent[name] = (inputs == 0).movedim(-1 if shape else 1, 0)[..., None].flatten(1).all(1).cpu()

        self._watch(NORMS, tensor_masks(self.model, self.groups, {group.name: kept}), see)
        return silent
