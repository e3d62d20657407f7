"""Compensating for pruned channels in the layers that read them, by damped least squares."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..models.losses import DataLoss
from .consumers import as_matrix, as_weight, find_consumers, taps_of
from .groups import Group, kept_entries
from .moments import Moments, measure_inputs

_AMPLE_ROWS = 4  # for each input of a layer


class Estimate(NamedTuple):
    """The inputs that a layer loses, from those that it keeps: lost = mixing @ kept + offsets.

    Users' pickles name this class.
    """

    is_kept: Tensor  # bool [columns]
    mixing: Tensor  # [groups, lost, kept]
    offsets: Tensor | None  # [groups, lost, 1]; None for a layer with no bias

    def refitted(self, layer: Any) -> dict[str, Tensor]:
        """The layer's tensors in their old shapes, with the weights of the lost inputs passed on to the estimate.

        Those weights are then masked or removed, so to refit a layer twice changes nothing.
        """
        matrix = as_matrix(layer).clone()
        is_kept = self.is_kept.to(matrix.device)
        lost_weights = matrix[..., ~is_kept]
        with torch.autocast(matrix.device.type, enabled=False):
            matrix[..., is_kept] += lost_weights @ self.mixing.to(matrix)
            tensors = {"weight": as_weight(layer, matrix)}
            if self.offsets is not None:
                bias = layer.bias.detach()
                tensors["bias"] = (bias + (lost_weights @ self.offsets.to(matrix)).flatten()).to(bias.dtype)
        return tensors

    def cpu(self) -> "Estimate":
        return Estimate(self.is_kept, self.mixing.cpu(), None if self.offsets is None else self.offsets.cpu())


class Refitter:
    """Measures the unpruned model once, and then gives the estimates for any mask."""

    def __init__(self, model: nn.Module, loss: DataLoss, groups: Mapping[str, Group]) -> None:
        self._model = model
        self._groups = groups
        self.axes = find_consumers(model, groups)
        self.moments = measure_inputs(model, loss, self.axes)
        self._latest: dict[str, Estimate] = {}  # most moves leave some layers as they were

    @property
    def is_overfitted(self) -> bool:
        """With few rows for each input, a refit looks better on its own data than it is, in some layers more so."""
        return any(each.rows < _AMPLE_ROWS * each.precision.shape[-1] for each in self.moments.values())

    def estimates(self, kept: Mapping[str, Tensor]) -> dict[str, Estimate]:
        """For each layer that loses an input."""
        entries = kept_entries(self._groups, kept)
        estimates = {}
        for name, moments in self.moments.items():
            is_kept = entries[self.axes[name]].repeat_interleave(taps_of(self._model.get_submodule(name)))
            if is_kept.all():
                continue
            if name not in self._latest or not torch.equal(self._latest[name].is_kept, is_kept):
                self._latest[name] = _estimate(moments, is_kept)
            estimates[name] = self._latest[name]
        return estimates


def refitted_tensors(model: nn.Module, estimates: Mapping[str, Estimate]) -> dict[str, Tensor]:
    """By their names in the model."""
    return {
        f"{name}.{attribute}": tensor
        for name, estimate in estimates.items()
        for attribute, tensor in estimate.refitted(model.get_submodule(name)).items()
    }


def _estimate(moments: Moments, is_kept: Tensor) -> Estimate:
    """In terms of the precision P, the regression of the lost on the kept is −P[lost, lost]⁻¹ P[lost, kept]."""
    kept = is_kept.to(moments.precision.device)
    rows = moments.precision[:, ~kept]
    with torch.autocast(rows.device.type, enabled=False):
        mixing = -torch.linalg.solve(rows[..., ~kept], rows[..., kept])
        if moments.mean is None:
            return Estimate(is_kept, mixing, None)
        mean = moments.mean[..., None]
        return Estimate(is_kept, mixing, mean[:, ~kept] - mixing @ mean[:, kept])
