"""The replacements that a search chose, and the model that they make."""

from dataclasses import dataclass, field

from torch import nn

from ...core.solution import Solution
from ..models import hugging_face
from .replacements import Replacements

_MODES = ("training", "gradient_checkpointing")


@dataclass(frozen=True, eq=False)
class ModuleResult:
    """What `search_modules` found.

    Attributes:
        replaced: the names of the modules to drop or replace, in the order in which they were given.
        loss: the loss on the search's data with those replacements.
        ranking_loss: the same loss with the replacements that are best one at a time; NaN if not evaluated.
        dense_loss: the loss of the unchanged model.
        single_losses: for each name, the loss with that replacement alone. A search that stopped early lacks some.
        size: the share of the model's bytes that `build` leaves.
        flops: under a limit on FLOPs, the share of them that `build` leaves.
        solution: the `Solution` of the search. A one in its bits is a replacement.
    """

    replaced: list[str]
    loss: float
    ranking_loss: float
    dense_loss: float
    single_losses: dict[str, float] = field(repr=False)
    size: float
    flops: float | None
    solution: Solution = field(repr=False)
    _replacements: Replacements = field(repr=False)

    def build(self, model: nn.Module) -> nn.Module:
        """Make the replacements in a copy of the model.

        Blocks that are dropped from a Hugging Face model are removed from its list, and its config is updated.
        There is a warning if `from_pretrained` could not rebuild the result.

        Args:
            model: the model that was searched. It is not changed.

        Returns:
            A model that shares no tensor with the given one or with the replacements.
        """
        built = self._replacements.build(model)
        for prefix, part in hugging_face.pretrained_parts(built):
            if any(name.startswith(prefix) for name in self._replacements.dropped):
                obstacle = _obstacle_to_reloading(part)
                if obstacle is not None:
                    hugging_face.warn_of_saving(obstacle, "build", stacklevel=2)
        return built


def _obstacle_to_reloading(model: nn.Module) -> str | None:
    """Some families build a block by its number, which may now be another."""
    rebuilt = hugging_face.skeleton(model, {})
    if rebuilt is None:
        return "its config is no longer valid"
    misfits = hugging_face.misfits(model, rebuilt)
    if misfits:
        return f"its config does not describe {misfits[0]}"
    modules = dict(model.named_modules())
    for name, wanted in rebuilt.named_modules():
        own = modules.get(name)
        if type(own) is not type(wanted):
            return f"its config gives another {name}"
        is_in_a_block = any(part.isdigit() for part in name.split("."))
        for attribute, value in _settings(wanted).items():
            if is_in_a_block and vars(own).get(attribute, value) != value:
                return f"its config gives another {name}.{attribute}"
    return None


def _settings(module: object) -> dict[str, int | float]:
    numbers = {name: value for name, value in vars(module).items() if isinstance(value, int | float)}
    return {name: value for name, value in numbers.items() if name not in _MODES and not name.startswith("_")}
