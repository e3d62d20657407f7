"""What share of a model's bytes or FLOPs is left when some of its modules are replaced."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from torch import Tensor, nn

from ..models.batches import tensors_in
from ..models.copies import plain_copy
from ..models.flops import count_flops
from ..models.losses import DataLoss
from ..models.names import holder_of
from .replacements import Replacements


class ModuleCost(NamedTuple):
    """A sum of parts. A part counts once while anything holds it, since modules may share tensors."""

    fixed: float
    parts: np.ndarray  # each as a share of the unchanged model's cost
    holders: Any  # sparse [parts, 2 * modules]: ones where a module holds a part, and then where a replacement does

    @classmethod
    def from_amounts(cls, modules: int, fixed: int, amounts: Mapping[tuple[int, ...], int]) -> Self:
        """`amounts` are by their holders: the modules' places, and after those the places of their replacements."""
        from scipy.sparse import lil_array

        total = fixed + sum(amount for holders, amount in amounts.items() if min(holders) < modules)
        table = lil_array((len(amounts), 2 * modules), dtype=np.float32)
        for part, holders in enumerate(amounts):
            table[part, list(holders)] = 1
        return cls(fixed / total, np.array(list(amounts.values())) / total, table.tocsr())

    def of(self, bits: np.ndarray) -> np.ndarray:
        """For bool [..., modules], where True is replaced."""
        present = np.concatenate([~bits, bits], axis=-1).astype(np.float32)
        return self.fixed + self.parts @ (self.holders @ present.T > 0)

    def savings(self) -> np.ndarray:
        """Of each replacement: alone, or after all the others if that is more, as it is for tied layers."""
        singles = np.eye(self.holders.shape[1] // 2, dtype=bool)
        return np.maximum(1 - self.of(singles), self.of(~singles) - self.of(np.ones(len(singles), dtype=bool)))


def size_cost(model: nn.Module, replacements: Replacements) -> ModuleCost:
    names = list(replacements.modules)
    rest = _tensors_outside(model, names)
    originals = [_tensors(model.get_submodule(name)) for name in names]
    others = [_tensors(module) for module in replacements.modules.values()]

    tensors = {}
    holders_of: dict[int, list[int]] = defaultdict(list)
    for holder, held in enumerate(originals + others):
        for key, tensor in held.items():
            if key not in rest:
                tensors[key] = tensor
                holders_of[key].append(holder)
    amounts: dict[tuple[int, ...], int] = defaultdict(int)
    for key, holders in holders_of.items():
        amounts[tuple(holders)] += _bytes(tensors[key])

    return ModuleCost.from_amounts(len(names), sum(map(_bytes, rest.values())), amounts)


def flop_cost(model: nn.Module, loss: DataLoss, replacements: Replacements) -> ModuleCost:
    """Counted in the unchanged model, and in the one with every replacement that is a module."""
    names = list(replacements.modules)
    dense = count_flops(_unshared(model, names), loss, names)
    if not dense.total:
        raise ValueError("the model has no FLOPs to count: it runs no matrix product or convolution")
    after = dict.fromkeys(names, 0)
    given = [name for name in names if name not in replacements.dropped]
    if given:
        changed = replacements.only(given).quick_build(model)
        after |= count_flops(_unshared(changed, given), loss, given).inside

    fixed = dense.total - sum(dense.inside.values())
    amounts = [*dense.inside.values(), *after.values()]
    return ModuleCost.from_amounts(len(names), fixed, {(holder,): amount for holder, amount in enumerate(amounts)})


def _unshared(model: nn.Module, names: Collection[str]) -> nn.Module:
    """A copy in which each of these modules has no other name, so that its calls count for that name alone."""
    model = plain_copy(model, share_weights=True).eval()
    for name in names:
        setattr(*holder_of(model, name), plain_copy(model.get_submodule(name), share_weights=True))
    return model


def _tensors(module: nn.Module) -> dict[int, Tensor]:
    """By their ids. Torch's own quantised layers show their weights only in the `state_dict`."""
    stored = tensors_in(module.state_dict(keep_vars=True))
    return {id(tensor): tensor for tensor in chain(module.parameters(), module.buffers(), stored)}


def _tensors_outside(model: nn.Module, names: Collection[str]) -> dict[int, Tensor]:
    return {key: tensor for part in _parts_outside(model, names, "") for key, tensor in part.items()}


def _parts_outside(module: Any, names: Collection[str], prefix: str) -> Iterator[dict[int, Tensor]]:
    if not any(name.startswith(prefix) for name in names):
        yield _tensors(module)
        return
    yield {id(tensor): tensor for tensor in chain(module.parameters(recurse=False), module.buffers(recurse=False))}
    for name, child in module._modules.items():  # noqa: SLF001 - named_children leaves out second names
        if child is not None and f"{prefix}{name}" not in names:
            yield from _parts_outside(child, names, f"{prefix}{name}.")


def _bytes(tensor: Any) -> int:
    """A subclass, such as torchao's, gives the shape and dtype that it stands for, and holds other tensors."""
    if hasattr(tensor, "__tensor_flatten__"):
        inner, _ = tensor.__tensor_flatten__()
        return sum(_bytes(getattr(tensor, name)) for name in inner)
    if tensor.is_sparse:
        tensor = tensor.coalesce()
        return _bytes(tensor.indices()) + _bytes(tensor.values())
    return tensor.numel() * tensor.element_size()
