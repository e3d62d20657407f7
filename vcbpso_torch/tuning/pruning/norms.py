"""Finding the norms that follow a layer. They must be masked with it, or a channel that is off becomes a constant."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from .groups import NORMS, Group, Slices, norm_slices, rows_along, tensor_masks

Forward = Callable[[dict[str, Tensor]], object]  # runs the model on one batch, under these masks of its tensors


def following_norms(model: nn.Module, group: Group, run: Forward) -> list[Slices]:
    """A norm follows a layer if its input is zero in just those channels that are switched off there."""
    if not any(isinstance(layer, NORMS) for layer in model.modules()):
        return []
    half = torch.randperm(group.units, generator=torch.Generator().manual_seed(0), device="cpu") < group.units / 2
    with_half = _silent_channels(model, group, half, run)
    with_rest = _silent_channels(model, group, ~half, run)

    slices = []
    for name in with_half:
        if name not in with_rest or len(with_half[name]) < group.units:
            continue
        # After a concatenation the layer's channels may lie anywhere, so each row is one offset.
        silent_with_half = with_half[name].unfold(0, group.units, 1)
        silent_with_rest = with_rest[name].unfold(0, group.units, 1)
        follows = silent_with_half[:, ~half].all(1) & silent_with_rest[:, half].all(1)
        responses = torch.where(follows, (silent_with_half != silent_with_rest).sum(1), 0)
        if responses.any():
            slices += norm_slices(model, name, offset=int(responses.argmax()))
    return slices


def _silent_channels(model: nn.Module, group: Group, kept: Tensor, run: Forward) -> dict[str, Tensor]:
    """For each norm, which channels of its input are all zeros when the group keeps only these units."""
    silent = {}

    def note(name: str, norm: nn.Module, inputs: Any) -> None:
        if not inputs or inputs[0].is_nested:
            return
        shape = getattr(norm, "normalized_shape", None)
        if shape is None or len(shape) == 1:
            channel_dim = 1 if shape is None else -1
            silent[name] = rows_along(inputs[0] == 0, channel_dim).all(1).cpu()

    with ExitStack() as hooks:
        for name, layer in model.named_modules():
            if isinstance(layer, NORMS):
                hooks.enter_context(layer.register_forward_pre_hook(partial(note, name)))
        run(tensor_masks(model, {group.name: group}, {group.name: kept}))
    return silent
