"""A user's data as a fixed list of batches."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset, IterableDataset


def as_batches(data: Any, device: torch.device) -> list[Any]:
    """Read once, so that every mask sees the same batches."""
    if isinstance(data, Dataset) and not isinstance(data, IterableDataset):
        raise TypeError("data is a Dataset; wrap it in a DataLoader")
    if _is_one_batch(data):
        data = [data]
    if not isinstance(data, Iterable):
        raise TypeError(f"data must be a tensor, a tuple or dict of tensors, or an iterable of those, got {data!r:.80}")
    batches = [_moved(batch, device) for batch in data]
    if not batches:
        raise ValueError("data holds no batches")
    return batches


def batch_size(batch: Any) -> int:
    """The length of the first tensor in it; 0 if there is none."""
    return next((len(tensor) for tensor in tensors_in(batch) if tensor.ndim and len(tensor)), 0)


def _is_one_batch(data: Any) -> bool:
    if not isinstance(data, list):
        return isinstance(data, Tensor | Mapping | tuple)
    # A DataLoader's batch is a list such as [inputs, targets], whose tensors differ in kind.
    kinds = {(part.shape[1:], part.dtype) for part in data if isinstance(part, Tensor)}
    return len(kinds) > 1


def _moved(batch: Any, device: torch.device) -> Any:
    if hasattr(batch, "to"):
        return batch.to(device)
    if isinstance(batch, Mapping):
        return {name: _moved(part, device) for name, part in batch.items()}
    if isinstance(batch, tuple | list):
        parts = [_moved(part, device) for part in batch]
        return type(batch)(*parts) if hasattr(batch, "_fields") else type(batch)(parts)
    return batch


def tensors_in(content: Any) -> list[Tensor]:
    if isinstance(content, Tensor):
        return [content]
    if isinstance(content, Mapping):
        content = list(content.values())
    elif is_dataclass(content):
        content = [getattr(content, field.name) for field in fields(content)]
    if not isinstance(content, tuple | list):
        return []
    return [tensor for part in content for tensor in tensors_in(part)]
