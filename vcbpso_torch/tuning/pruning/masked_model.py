"""A model's loss under many masks."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap

from ..models.batches import as_batches, batch_size
from ..models.copies import plain_copy
from ..models.names import tensor_named
from .coupling import Coupling
from .groups import Group, head_group, layer_group, tensor_masks
from .norms import following_norms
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
            inputs, targets = batch
            value = loss(self.model(inputs), targets)
        else:
            value = loss(self.model, batch)
        if not isinstance(value, Tensor):
            value = torch.tensor(value, dtype=torch.float64, device="cpu")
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
        self._forward = _WithLoss(self.model, loss)
        self._loss_function = loss
        self._chunk_size = chunk_size
        self.batches = as_batches(data, next(model.parameters()).device)
        sizes = torch.tensor([batch_size(batch) or 1 for batch in self.batches], dtype=torch.float64, device="cpu")
        self._shares = sizes / sizes.sum()

        self.coupling = Coupling(self.model, self.first_loss, layers, heads) if coupled else None
        self.groups: dict[str, Group] = self.coupling.groups if self.coupling else self._separate_groups(layers, heads)
        self.units = sum(group.units for group in self.groups.values())

    def first_loss(self, model: nn.Module) -> Tensor:
        """Of any such model, on the first batch."""
        return _WithLoss(model, self._loss_function)(self.batches[0])

    def gradients(self) -> dict[str, Tensor]:
        """Of the loss, for each masked weight. There are none if the loss is not differentiable."""
        names = {slices.tensor for group in self.groups.values() for slices in group.slices}
        try:
            with with_gradients():
                return self._gradients_of(sorted(names))
        except RuntimeError:
            return {}

    def parts(self, bits: Tensor) -> Sequence[Tensor]:
        """[..., units], cut into those of each group."""
        return bits.split([group.units for group in self.groups.values()], -1)

    def split(self, bits: Tensor) -> dict[str, Tensor]:
        """The parts by their groups' names."""
        return dict(zip(self.groups, self.parts(bits), strict=True))

    def empty_layers(self, bits: Tensor) -> Tensor:
        """For each of bool [N, units], how many groups keep no unit."""
        return torch.stack([~part.any(1) for part in self.parts(bits)]).sum(0)

    def __call__(self, bits: Tensor) -> Tensor:
        return torch.cat([self._losses(chunk) for chunk in bits.split(self._chunk_size)]) @ self._shares

    def _gradients_of(self, names: list[str]) -> dict[str, Tensor]:
        # The gradients gather on leaves of our own, so the user's parameters get none.
        leaves = {}
        for name in names:
            weight = tensor_named(self.model, name)
            if isinstance(weight, nn.Parameter):
                leaves[name] = weight.detach().requires_grad_()
        detached = {name: parameter.detach() for name, parameter in self.model.named_parameters()}
        tensors = {f"model.{name}": tensor for name, tensor in (detached | leaves).items()}
        for batch, share in zip(self.batches, self._shares.tolist(), strict=True):
            value = functional_call(self._forward, tensors, (batch,), tie_weights=False)
            (share * value).backward(inputs=list(leaves.values()))
        return {name: leaf.grad for name, leaf in leaves.items() if leaf.grad is not None}

    def _losses(self, bits: Tensor) -> Tensor:
        """[masks, batches]"""
        if self.vectorised and len(bits) > 1:
            masks = tensor_masks(self.model, self.groups, self.split(bits))
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "There is a performance drop")
                    by_batch = [vmap(self._loss, in_dims=(0, None))(masks, batch) for batch in self.batches]
                return torch.stack(by_batch, 1).cpu().double()
            except Exception:
                # Data-dependent control flow, .item() or too little memory. A real error comes again in the loop.
                self.vectorised = False
        losses = []
        for row in bits:
            masks = tensor_masks(self.model, self.groups, self.split(row))
            losses.append([float(self._loss(masks, batch)) for batch in self.batches])
        return torch.tensor(losses, dtype=torch.float64, device="cpu")

    @torch.no_grad()
    def _loss(self, masks: dict[str, Tensor], batch: Any) -> Tensor:
        tensors = {f"model.{name}": tensor_named(self.model, name) * mask for name, mask in masks.items()}
        return functional_call(self._forward, tensors, (batch,), tie_weights=False)

    def _separate_groups(self, layers: Sequence[str] | None, heads: Mapping[str, int] | None) -> dict[str, Group]:
        if layers is None:
            layers = [] if heads else self._hidden_layers()
        channel_groups = [layer_group(self.model, name) for name in layers]
        head_groups = [head_group(self.model, name, count) for name, count in (heads or {}).items()]
        names = [group.name for group in channel_groups + head_groups]
        if not names:
            raise ValueError("there is nothing to mask: name some layers, and see that the loss uses the given model")
        if len(set(names)) < len(names):
            raise ValueError(f"a layer is named twice in {names}")
        for group in channel_groups:
            group.slices += following_norms(self.model, group, lambda masks: self._loss(masks, self.batches[0]))
        return {group.name: group for group in channel_groups + head_groups}

    def _hidden_layers(self) -> list[str]:
        return [name for name, is_output in layers_that_run(self.model, self.first_loss).items() if not is_output]
