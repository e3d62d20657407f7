"""Digests of data by their content: the same in any layout, on any device and in any process."""

import hashlib
import itertools
import marshal
import re
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..sparse import sparse_entries

MAX_ARRAY_BYTES = 2**35
_BLOCK = 2**18  # elements at a time, so that no large array is copied whole
_PLAIN_TYPES = {type(None), bool, int, float, complex, str, bytes}


def digest(pieces: Iterable[Any]) -> str:
    """Of text and buffers."""
    total = hashlib.sha256()
    for piece in pieces:
        total.update(piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece)
    return total.hexdigest()[:16]


def is_lone(value: Any) -> bool:
    """Whether it is a single number, text, path or None."""
    return type(value) in _PLAIN_TYPES or isinstance(value, np.number | np.bool_ | np.str_ | PathLike)


def lone_text(value: Any) -> str:
    """Text is not shown, since it may be a password."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | bytes | PathLike):
        return f"text {digest([str(value)])}"
    if isinstance(value, int) and value.bit_length() > 64:
        return f"integer {digest([hex(value)])}"
    return repr(value)


def order_key(value: Any) -> str:
    """Text that is the same in every process, which the order of a set is not."""
    if is_lone(value):
        return lone_text(value)
    if isinstance(value, tuple):
        return repr(list(map(order_key, value)))
    if isinstance(value, frozenset):
        return repr(sorted(map(order_key, value)))
    return repr_without_addresses(value)


def repr_without_addresses(value: Any) -> str:
    return re.sub(r" at 0x\w+", "", repr(value))


def plain_digest(values: Sequence[Any]) -> str | None:
    """Of numbers and text, or of rows of them. It is None if they hold anything else."""
    is_table = set(map(type, values)) <= {list, tuple}
    rows = values if is_table else [values]
    kinds = set(map(type, itertools.chain.from_iterable(rows)))
    if kinds <= _PLAIN_TYPES:
        plain_rows = list(map(list, rows))
    elif all(kind in _PLAIN_TYPES or issubclass(kind, np.integer | np.float32 | float | np.str_) for kind in kinds):
        plain_rows = [[cell.item() if isinstance(cell, np.generic) else cell for cell in row] for row in rows]
    else:
        return None
    return digest([str(is_table), marshal.dumps(plain_rows, 2)])  # later versions mark the objects that are shared


def array_digest(value: Any) -> str | None:
    """Of a dense or sparse array of numbers, of any library. It is None for anything else."""
    entries = sparse_entries(value)
    if entries is not None:
        return digest([f"sparse {entries.shape}", array_digest(entries.indices), array_digest(entries.values)])
    if isinstance(value, Tensor):
        return digest(_tensor(value))
    if isinstance(value, np.ma.MaskedArray):
        return digest(itertools.chain(_dense(value.filled()), _dense(np.ma.getmaskarray(value))))
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return digest(_dense(np.asarray(value)))
    return None


def _dense(array: np.ndarray) -> Iterator[Any]:
    _refuse_oversized(array.nbytes)
    if array.dtype.names:  # the gaps between fields hold anything
        for name in array.dtype.names:
            yield name
            yield from _dense(array[name])
        return
    little_endian = array.dtype.newbyteorder("<")
    yield f"{little_endian.str} {array.shape}"
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    for block in np.nditer(array, flags, op_dtypes=[little_endian], order="C", buffersize=_BLOCK):
        yield np.ascontiguousarray(block).view(np.uint8)


def _tensor(tensor: Tensor) -> Iterator[Any]:
    if hasattr(tensor, "__tensor_flatten__"):  # a subclass, such as torchao's, keeps its numbers in other tensors
        names, _ = tensor.__tensor_flatten__()
        for name in names:
            yield from _tensor(getattr(tensor, name))
        return
    tensor = tensor.detach()
    if tensor.is_quantized:
        tensor = tensor.dequantize()
    yield f"{tensor.dtype} {tuple(tensor.shape)}"
    _refuse_oversized(tensor.numel() * tensor.element_size())
    flat = tensor.resolve_conj().resolve_neg().reshape(-1)
    for start in range(0, len(flat), _BLOCK):
        block = flat[start : start + _BLOCK].to("cpu", copy=True, memory_format=torch.contiguous_format)
        yield block.view(torch.uint8).numpy()  # NumPy lacks some of torch's types


def _refuse_oversized(size: int) -> None:
    if size > MAX_ARRAY_BYTES:
        raise ValueError(f"it has more than {MAX_ARRAY_BYTES:,} bytes")
