"""Computing in float32 what a model holds in 16 bits."""

from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_any, tree_map

_LOW = (torch.bfloat16, torch.float16)


def is_low_precision(value: Any) -> bool:
    return isinstance(value, Tensor) and value.dtype in _LOW


def has_low_precision(module: nn.Module) -> bool:
    return any(map(is_low_precision, chain(module.parameters(), module.buffers())))


def widened(content: Any) -> Any:
    """With float32 in place of 16 bits, also inside tuples, lists and dicts."""
    if not tree_any(is_low_precision, content):
        return content
    return tree_map(lambda part: part.float() if is_low_precision(part) else part, content)
