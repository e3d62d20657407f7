"""Skipping a block that an earlier candidate ran on the same inputs, and taking its outputs from then."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..models.batches import tensors_in
from ..models.names import holder_of

_MOST_BYTES = 2**29  # in one record of a pass
_PLAIN = (type(None), bool, int, float, str, torch.dtype, torch.device)


class Call(NamedTuple):
    inputs: Any
    outputs: Any


Calls = Mapping[Hashable, Call]


def reusable_blocks(model: nn.Module, names: Collection[str]) -> dict[str, frozenset[str]]:
    """The named modules and the entries of every list that leads to one, each with the names that change it."""
    blocks: dict[str, None] = {}
    for name in names:
        parts = name.split(".")
        parents = [".".join(parts[:depth]) for depth in range(len(parts))]
        lists = [parent for parent in parents if isinstance(model.get_submodule(parent), nn.ModuleList | nn.Sequential)]
        for parent in lists:
            entries = model.get_submodule(parent).named_children()
            blocks |= {f"{parent}.{entry}".lstrip("."): None for entry, _ in entries}
        if not lists:
            blocks[name] = None

    holders = {name: holder_of(model, name)[0] for name in names}
    changed_by = {}
    for block in blocks:
        inside = set(model.get_submodule(block).modules())  # by identity, since a module may have several names
        changed_by[block] = frozenset(name for name in names if name == block or holders[name] in inside)
    return changed_by


class Pass:
    """One candidate's pass over the data. It notes the `calls` that a later one may reuse.

    A call is noted only if it did nothing but give its outputs, as far as can be seen.
    """

    def __init__(self, earlier: Sequence[Calls]) -> None:
        self.calls: dict[Hashable, Call] = {}
        self.has_reused = False
        self._earlier = earlier
        self._turns: Counter[Hashable] = Counter()
        self._bytes = 0

    def watch(self, block: nn.Module, version: Hashable) -> None:
        """Blocks of the same `version` have the same contents. The block is changed in place."""
        vars(block)["forward"] = partial(self._call, block, version, block.forward)

    def _call(self, block: nn.Module, version: Hashable, forward: Callable, /, *args: Any, **kwargs: Any) -> Any:
        inputs = args, tuple(kwargs.items())
        key = version, self._turns[version]
        self._turns[version] += 1
        if not _is_plain(inputs) or _is_observed(block):
            return forward(*args, **kwargs)

        for calls in self._earlier:
            if key in calls and _is_same(calls[key].inputs, inputs):
                self.has_reused = True
                self._note(key, calls[key])
                return _copied(calls[key].outputs)  # what follows may write to them
        if self._bytes >= _MOST_BYTES:
            return forward(*args, **kwargs)

        inputs_before = _copied(inputs)
        state_before = _state(block)
        outputs = forward(*args, **kwargs)
        if _is_plain(outputs) and _is_same(inputs_before, inputs) and _state(block) == state_before:
            self._note(key, Call(inputs_before, _copied(outputs)))
        return outputs

    def _note(self, key: Hashable, call: Call) -> None:
        self.calls[key] = call
        self._bytes += sum(tensor.nbytes for tensor in tensors_in(call))


def _is_plain(content: Any) -> bool:
    """Nothing that a block could add to, such as a list or a cache."""
    if type(content) is tuple:
        return all(map(_is_plain, content))
    if type(content) is Tensor:
        return content.layout == torch.strided and not content.is_nested and not content.requires_grad
    return isinstance(content, _PLAIN)


def _is_observed(block: nn.Module) -> bool:
    """A hook inside the block would miss its call. One on the block itself still gets it."""
    inner = [module for module in block.modules() if module is not block]
    return any(module._forward_hooks or module._forward_pre_hooks for module in inner)  # noqa: SLF001 - no public way


def _copied(content: Any) -> Any:
    if type(content) is tuple:
        return tuple(map(_copied, content))
    return content.clone() if isinstance(content, Tensor) else content


def _is_same(first: Any, second: Any) -> bool:
    if type(first) is not type(second):
        return False
    if type(first) is tuple:
        return len(first) == len(second) and all(map(_is_same, first, second))
    if isinstance(first, Tensor):
        return first.dtype == second.dtype and first.device == second.device and torch.equal(first, second)
    return first == second


def _state(block: nn.Module) -> list[Any]:
    """It changes if the block keeps something, as an auxiliary loss, or draws random numbers."""
    state: list[Any] = [torch.get_rng_state().numpy().tobytes()]
    if torch.cuda.is_initialized():
        state.append(torch.cuda.get_rng_state().numpy().tobytes())
    for module in block.modules():
        for value in (*vars(module).values(), *module.buffers(recurse=False)):
            state.append((id(value), _writes(value)))
    return state


def _writes(value: Any) -> int:
    if isinstance(value, Tensor):
        return 0 if value.is_inference() else value._version  # noqa: SLF001 - no public way
    return len(value) if isinstance(value, list | dict | set) else 0
