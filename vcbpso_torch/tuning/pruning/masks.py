"""Choosing which channels, units or attention heads to keep."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import prune

from ..._support.checks import real, switch, whole
from ..._support.files import PathLike
from ..._support.fingerprints import digest, function_identity
from ...config import Config
from ...core.rng import resolve_seed
from ...solution import Solution
from ...solving.options import Adapter, Options
from ...solving.run import run_search
from ...stepping.batch import warm_start
from .batches import tensors_in
from .copies import make_plain, plain_copy, shared_parameters
from .cutting import cut
from .groups import Group, layer_masks, tensor_masks, tensor_named, unit_masks
from .importance import magnitudes, rankings
from .limits import Limit, flop_cost, kept_counts, parameter_cost
from .masked_model import Loss, MaskedLoss


@dataclass(frozen=True, eq=False)
class MaskResult:
    """What `search_masks` found.

    Attributes:
        masks: bool [units] for each layer; True is kept.
        loss, magnitude_loss, dense_loss: on the search's data, with these masks, the magnitude masks and none.
        vectorised: whether masks were evaluated many at once.
        solution: the search's own record.
        flops, parameters: for coupled masks, the share of each that `shrink` leaves.
        uncut: for coupled masks, why each other layer is left whole.
    """

    masks: dict[str, Tensor] = field(repr=False)
    loss: float
    magnitude_loss: float
    dense_loss: float
    vectorised: bool
    solution: Solution
    _groups: dict[str, Group] = field(repr=False)
    flops: float | None = None
    parameters: float | None = None
    uncut: dict[str, str] | None = field(default=None, repr=False)

    @property
    def kept(self) -> dict[str, list[int]]:
        """The indices that stay in each layer."""
        return {name: mask.nonzero().flatten().tolist() for name, mask in self.masks.items()}

    def shrink(self, model: nn.Module) -> nn.Module:
        """A smaller copy of the model searched, with the outputs that it has under these masks."""
        if self.uncut is None:
            raise ValueError("these masks treat each layer alone, so they cannot be cut; search with coupled=True")
        return cut(plain_copy(model, share_weights=False), self._groups, unit_masks(self._groups, self.masks))

    def apply(self, model: nn.Module, permanent: bool = False) -> nn.Module:
        """Mask this model, or a copy of the one searched, in place. Returns it.

        `permanent` leaves plain weights with zeros in them. Otherwise `torch.nn.utils.prune` holds the masks through
        training, but renames the weights, so the `state_dict` loads into no new model until they are made permanent.
        """
        masks = tensor_masks(model, self._groups, unit_masks(self._groups, self.masks))
        if permanent:
            return _zeroed(make_plain(model), masks)
        for name, mask in masks.items():
            (layer, _, attribute), tensor = name.rpartition("."), tensor_named(model, name)
            if attribute == "running_mean":  # a buffer, which prune does not take
                tensor.mul_(mask)
            else:
                prune.custom_from_mask(model.get_submodule(layer), attribute, mask.expand_as(tensor))
        for module in model.modules():
            if isinstance(module, nn.MultiheadAttention) and prune.is_pruned(module.out_proj):
                module.register_forward_pre_hook(_mask_output_projection)
        return model


def _zeroed(model: nn.Module, masks: Mapping[str, Tensor]) -> nn.Module:
    shared = shared_parameters(model)
    for name, mask in masks.items():
        (layer, _, attribute), tensor = name.rpartition("."), tensor_named(model, name)
        if name in shared:  # the other layers keep theirs whole
            setattr(model.get_submodule(layer), attribute, nn.Parameter(tensor.detach() * mask, tensor.requires_grad))
        else:
            tensor.detach().mul_(mask)
    return model


def _mask_output_projection(attention: nn.MultiheadAttention, inputs: Any) -> None:
    """MultiheadAttention reads its projection's weight without calling it, so prune's hook would never run."""
    for hook in attention.out_proj._forward_pre_hooks.values():  # noqa: SLF001 - torch has no public way
        if isinstance(hook, prune.BasePruningMethod):
            hook(attention.out_proj, inputs)


def search_masks(
    model: nn.Module,
    loss: Loss,
    data: Any,
    sparsity: float | None = None,
    budget: int = 1000,
    seed: int | None = None,
    *,
    layers: Sequence[str] | None = None,
    heads: Mapping[str, int] | None = None,
    per_layer: bool = False,
    chunk_size: int = 8,
    config: Config | None = None,
    time_limit: float | None = None,
    progress: bool = False,
    coupled: bool = False,
    flops: float | None = None,
    parameters: float | None = None,
    initial: Any = None,
    surrogate: bool | None = None,
    checkpoint: PathLike | None = None,
) -> MaskResult:
    """Search for the units whose removal costs the least loss. The model is not changed.

    It starts from the best of a few magnitude and Taylor rankings; with a `config`, from the magnitude mask.

    Args:
        loss: `loss(model, batch)` gives a batch's mean loss. A criterion such as `nn.CrossEntropyLoss()` serves
            for batches (inputs, targets).
        data: one batch (a tensor, tuple or dict), or a list or DataLoader of them. It is held in memory.
        sparsity: round(sparsity * units) are removed, by default half. Every layer keeps at least one.
        budget: the most masks to evaluate.
        layers: names of Linear, convolution and MultiheadAttention layers. By default, if there are no `heads`
            either, every Linear and convolution that makes no output, and if `coupled` all heads too.
        heads: for other attention layers, the name of each output projection and its number of heads.
        per_layer: meet the sparsity in each layer, not just overall.
        chunk_size: the most masks in one forward pass; 1 is a plain loop.
        coupled: give one bit to channels that must go together, so that the result can `shrink` the model.
        flops, parameters: in place of `sparsity`, the most of that which may stay, as a share. Either means `coupled`.
        initial: one more start: an earlier result, masks by layer, or bits. It is brought within the limit.

    The rest is as in `maximize`.
    """
    shares = {"sparsity": sparsity, "flops": flops, "parameters": parameters}
    shares = {name: real(name, share, 0, 1) for name, share in shares.items() if share is not None} or {"sparsity": 0.5}
    if len(shares) > 1 or (per_layer and "sparsity" not in shares):
        raise ValueError(f"give one of sparsity, flops and parameters, and per_layer only with sparsity; got {shares}")
    ((measure, share),), layers = shares.items(), [layers] if isinstance(layers, str) else layers
    coupled = switch("coupled", coupled) or measure != "sparsity"
    seed = resolve_seed(seed) if seed is not None or checkpoint is None else None  # a checkpoint has its own
    with torch.random.fork_rng(devices=[]):  # a DataLoader draws from the global generator
        torch.default_generator.manual_seed(seed or 0)
        masked = MaskedLoss(model, loss, data, layers, heads, whole("chunk_size", chunk_size, 1), coupled)
    costs = {"flops": flop_cost(masked), "parameters": parameter_cost(masked)} if coupled else {}
    assert share is not None
    counts = kept_counts(masked.groups, share, per_layer) if measure == "sparsity" else []
    limit = Limit(masked, counts, per_layer, costs.get(measure), share)
    by_magnitude = limit.best_in_each(magnitudes(masked)[None])[0]
    if limit.cost and (least := float(limit.cost(by_magnitude[None]))) > share:
        raise ValueError(f"{measure}={share} is out of reach: with one unit left in each layer {least:.3g} remains")
    given = None if initial is None else _initial_bits(masked, initial)
    dense_loss, magnitude_loss, empty_loss = masked(
        torch.stack([by_magnitude | True, by_magnitude, by_magnitude & False])
    ).tolist()
    if dense_loss == empty_loss == magnitude_loss:
        raise ValueError("the masks do not change the loss; see that loss(model, batch) uses the given model")

    importance, start = _start(masked, limit, given, None if config is None else by_magnitude)
    options: Options = {"initial": start, "cache": True, "config": config, "surrogate": surrogate}
    options |= {"time_limit": time_limit, "progress": progress, "checkpoint": checkpoint}
    options |= _rules(masked, limit, importance, start, torch.Generator().manual_seed(seed or 0))

    def identity() -> dict[str, Any]:
        units = {name: group.units for name, group in masked.groups.items()}
        weights, batches = digest(*masked.model.state_dict().values()), digest(*tensors_in(masked.batches))
        return {
            "model": [weights],
            "data": [batches],
            "layers": units,
            "limit": [shares, per_layer, coupled],
            **function_identity(loss),
        }

    solution = run_search(masked, len(start), "minimize", budget, seed, options, Adapter(identity=identity))
    if not solution.feasible:
        if solution.stop_reason == "interrupted":
            raise KeyboardInterrupt
        raise ValueError(f"the loss was NaN for all {solution.evaluations} masks, and {dense_loss} with no mask")
    kept = masked.split(solution.bits)
    if masked.coupling and (fault := masked.coupling.fault(masked.groups, kept)):
        warnings.warn(f"these masks can be applied, but not shrunk: {fault}", stacklevel=2)
    sizes: dict[str, Any] = {name: float(cost(solution.bits[None])) for name, cost in costs.items()}
    losses, uncut = (solution.value, magnitude_loss, dense_loss), masked.coupling.uncut if masked.coupling else None
    return MaskResult(
        layer_masks(masked.groups, kept), *losses, masked.vectorised, solution, masked.groups, uncut=uncut, **sizes
    )


def _initial_bits(masked: MaskedLoss, initial: Any) -> Tensor:
    """bool [k, units]"""
    initial = initial.masks if isinstance(initial, MaskResult) else initial
    if not isinstance(initial, Mapping):
        return warm_start(initial, sum(group.units for group in masked.groups.values())).cpu()
    known = {*masked.groups, *(layer for group in masked.groups.values() for layer, _ in group.layers)}
    if unknown := initial.keys() - known:
        raise ValueError(f"initial has a mask for {min(unknown)!r}, which is not among the layers searched")
    return torch.cat(list(unit_masks(masked.groups, initial).values()))[None]


def _start(masked: MaskedLoss, limit: Limit, given: Tensor | None, fixed: Tensor | None) -> tuple[Tensor, Tensor]:
    """The best start, and each unit's rank from 0 to 1 by the importance that did best."""
    scores, starts = rankings(masked, limit) if fixed is None else (magnitudes(masked)[None], fixed[None])
    losses = masked(starts).nan_to_num(torch.inf) if fixed is None or given is not None else scores[:, 0]
    importance = scores[losses.argmin()].argsort(stable=True).argsort() / scores.shape[1]
    if given is not None:
        filled = limit.best(given + importance / 2)
        fits = (filled >= given).all(1) & torch.stack([part.any(1) for part in masked.split(given).values()]).all(0)
        given = torch.cat([given[fits], filled]) if limit.cost else filled  # filling it up can make it worse
        starts, losses = torch.cat([given, starts]), torch.cat([masked(given).nan_to_num(torch.inf), losses])
    return importance, starts[losses.argmin()]


def _rules(masked: MaskedLoss, limit: Limit, importance: Tensor, start: Tensor, generator: torch.Generator) -> Options:
    """What holds every candidate to the limit."""

    def noise(bits: Tensor) -> Tensor:
        return torch.cat(
            [torch.rand(each.shape, generator=generator, device="cpu") for each in masked.split(bits).values()], 1
        )

    if limit.cost:  # the least important tend to make room, and the most important to fill it

        def repair(bits: Tensor) -> Tensor:
            return bits.where((bits == start).all(1, keepdim=True), limit.best(bits + (importance + noise(bits)) / 4))

        return {"repair": repair}
    ones: Options = {"min_ones": sum(limit.counts), "max_ones": sum(limit.counts)}
    if limit.per_layer:
        return ones | {"repair": lambda bits: limit.best(bits + noise(bits) / 2)}
    return ones | {"violation": lambda bits: sum(~part.any(1) for part in masked.split(bits).values())}
