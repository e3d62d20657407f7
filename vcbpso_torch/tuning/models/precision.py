"""Computing in float32 what a model holds in 16 bits."""

from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode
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


class InFloat32(TorchDispatchMode):
    """Inside it, whatever would be computed in 16 bits is computed in float32, whoever asks for the cast.

    Each operation widens its own arguments, so no second copy of a model is held.
    """

    def __init__(self) -> None:
        super().__init__()
        self.was_needed = False

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        keeps_its_memory = func.is_view or func._schema.is_mutable  # noqa: SLF001 - torch has no public way
        if not keeps_its_memory:
            args, kwargs = tree_map(self._widened, (args, kwargs))
        return func(*args, **kwargs)

    def _widened(self, argument: Any) -> Any:
        if isinstance(argument, torch.dtype) and argument in _LOW:
            self.was_needed = True
            return torch.float32
        self.was_needed |= is_low_precision(argument)
        return argument.float() if is_low_precision(argument) else argument
