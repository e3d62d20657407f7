"""Finding the parts of a model."""

import torch
from torch import Tensor, nn


def holder_of(model: nn.Module, name: str) -> tuple[nn.Module, str]:
    """The module that has this dotted name as an attribute, and what it calls it."""
    path, _, attribute = name.rpartition(".")
    return model.get_submodule(path), attribute


def tensor_named(model: nn.Module, name: str) -> Tensor:
    return getattr(*holder_of(model, name))


def hookable_modules(model: nn.Module) -> list[nn.Module]:
    return [module for module in model.modules() if not isinstance(module, torch.jit.ScriptModule)]
