"""Sparse tensors and SciPy's sparse arrays in one form, which is the same for equal ones of any layout."""

import sys
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor


class SparseEntries(NamedTuple):
    """Those that are not zero, row by row."""

    shape: tuple[int, ...]
    indices: np.ndarray  # int64 [dimensions, entries]
    values: np.ndarray | Tensor


def sparse_entries(data: Any) -> SparseEntries | None:
    """None for anything that is not sparse."""
    if isinstance(data, Tensor):
        return None if data.layout == torch.strided else _of_tensor(data)
    scipy_sparse = sys.modules.get("scipy.sparse")
    return _of_scipy(data) if scipy_sparse is not None and scipy_sparse.issparse(data) else None


def _of_tensor(tensor: Tensor) -> SparseEntries:
    merged = tensor.detach().to_sparse_coo().coalesce().cpu()
    indices = merged.indices()
    values = merged.values()
    if values.ndim == 1:  # else each is a dense block
        is_kept = values != 0
        indices = indices[:, is_kept]
        values = values[is_kept]
    return SparseEntries(tuple(tensor.shape), indices.numpy(), values)


def _of_scipy(matrix: Any) -> SparseEntries:
    merged = matrix.tocoo(copy=True)
    if matrix.format != "csr":  # only its entries are known to come row by row
        merged.has_canonical_format = False
    merged.sum_duplicates()
    merged.eliminate_zeros()
    return SparseEntries(merged.shape, np.array(merged.coords, dtype=np.int64), merged.data)
