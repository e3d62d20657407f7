"""A user's data as a fixed list of batches."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset, IterableDataset


def as_batches(data: Any, device: torch.device) -> list[Any]:
    """Read once, so that every mask sees the same batches."""
    if isinstance(data, Dataset) and not isinstance(data, IterableDataset):
        raise TypeError("data is a Dataset; wrap it in a DataLoader")
    # A DataLoader's batch is a list such as [inputs, targets], whose tensors differ in kind.
    is_list_batch = isinstance(data, list) and len({(x.shape[1:], x.dtype) for x in data if isinstance(x, Tensor)}) > 1
    if isinstance(data, Tensor | Mapping | tuple) or is_list_batch:
        data = [data]
    if not isinstance(data, Iterable):
        raise TypeError(f"data must be a tensor, a tuple or dict of tensors, or an iterable of those, got {data!r:.80}")
    batches = [_moved(batch, device) for batch in data]
    if not batches:
        raise ValueError("data holds no batches")
    return batches


def batch_size(batch: Any) -> int:
    """The length of the first tensor in it; 0 if there is none."""
    if isinstance(batch, Tensor):
        return len(batch) if batch.ndim else 0
    parts = batch.values() if isinstance(batch, Mapping) else batch if isinstance(batch, tuple | list) else ()
    return next(filter(None, map(batch_size, parts)), 0)


def _moved(batch: Any, device: torch.device) -> Any:
    if hasattr(batch, "to"):
        return batch.to(device)
    if isinstance(batch, Mapping):
        return {name: _moved(part, device) for name, part in batch.items()}
    if isinstance(batch, tuple | list):
        parts = [_moved(part, device) for part in batch]
        return type(batch)(*parts) if hasattr(batch, "_fields") else type(batch)(parts)
    return batch
