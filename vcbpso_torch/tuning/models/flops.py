"""Counting a model's FLOPs: two for each multiplication in a matrix product or a convolution."""

import math
import warnings
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Size, nn
from torch.utils.flop_counter import FlopCounterMode

from .losses import DataLoss
from .switches import unfused_attention


class Flops(NamedTuple):
    total: int
    inside: dict[str, int]  # for each module that was asked about, over all of its calls


def count_flops(model: nn.Module, loss: DataLoss, names: Iterable[str]) -> Flops:
    """On the first batch."""
    counter = FlopCounterMode(display=False, custom_mapping=_missing_formulas())
    inside = dict.fromkeys(names, 0)

    def note(name: str, sign: int, *_: Any) -> None:
        inside[name] += sign * counter.get_total_flops()

    with ExitStack() as stack:
        for name in inside:
            module = model.get_submodule(name)
            stack.enter_context(module.register_forward_pre_hook(partial(note, name, -1)))
            stack.enter_context(module.register_forward_hook(partial(note, name, 1)))
        with torch.no_grad(), unfused_attention(), warnings.catch_warnings(), counter:
            warnings.filterwarnings("ignore", "Using `torch.compile.* global hooks")  # they are the counter's
            loss.on_first(model)
    return Flops(counter.get_total_flops(), inside)


def _missing_formulas() -> dict[Any, Any]:
    """For operations that torch's counter takes to be free. Each gets the shapes of the arguments."""
    aten = torch.ops.aten
    return {
        aten._scaled_dot_product_flash_attention_for_cpu: _attention,  # noqa: SLF001 - it has no other name
        aten.mkldnn_rnn_layer: _recurrent_layer,
        aten._cudnn_rnn: _recurrent_layers,  # noqa: SLF001
        aten._int_mm: _matrix_product,  # noqa: SLF001
        aten._trilinear: _bilinear,  # noqa: SLF001
        aten.mv: _matrix_product,
    }


def _attention(queries: Size, keys: Size, values: Size, *_: Any, **__: Any) -> int:
    pairs = math.prod(queries[:-1]) * keys[-2]
    return 2 * pairs * (queries[-1] + values[-1])


def _recurrent_layer(inputs: Size, input_weight: Size, state_weight: Size, *_: Any, **__: Any) -> int:
    return _recurrent_layers(inputs, [input_weight, state_weight])


def _recurrent_layers(inputs: Size, weights: list[Size], *_: Any, **__: Any) -> int:
    positions = math.prod(inputs[:-1])
    return 2 * positions * sum(math.prod(weight) for weight in weights if len(weight) == 2)


def _matrix_product(left: Size, right: Size, *_: Any, **__: Any) -> int:
    return 2 * left[0] * math.prod(right)


def _bilinear(first: Size, weight: Size, *_: Any, **__: Any) -> int:
    return 2 * first[0] * math.prod(weight)
