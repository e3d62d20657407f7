"""Argument checks whose errors name the argument and the value."""

import importlib
import math
import numbers
from collections.abc import Collection
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor

EXACT_LIMIT = 2**53  # float64 holds every integer up to here


def whole(name: str, value: Any, minimum: int, maximum: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    return int(_within(name, int(value), minimum, maximum))


def real(name: str, value: Any, minimum: float = -math.inf, maximum: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value!r}")
    return _within(name, float(value), minimum, maximum)


def _within(name: str, value: float, minimum: float, maximum: float) -> float:
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum:,}, got {value!r}")
    if value > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, got {value!r}")
    return value


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def non_empty_text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{name} must be non-empty text, got {value!r:.80}")
    return value


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
    return value


def one_of_any_case(name: str, value: Any, choices: Collection[str]) -> str:
    """The choice as `choices` spells it."""
    if isinstance(value, str) and value not in choices:
        value = next((choice for choice in choices if choice.lower() == value.lower()), value)
    return one_of(name, value, choices)


def direction_sign(direction: str) -> float:
    """The factor that turns values into scores, of which more is better."""
    return 1.0 if one_of("direction", direction, ("maximize", "minimize")) == "maximize" else -1.0


def ones_range(n_bits: int, min_ones: int, max_ones: int | None) -> tuple[int, int]:
    """Checked limits on the number of ones."""
    least = whole("min_ones", min_ones, 0, n_bits)
    most = n_bits if max_ones is None else min(whole("max_ones", max_ones, least), n_bits)
    return least, most


def as_tensor(name: str, data: Any) -> Tensor:
    """Torch, NumPy or Python numbers as a tensor without a gradient. Python floats keep all 64 bits."""
    if isinstance(data, Tensor):
        return data.detach() if data.requires_grad else data
    if isinstance(data, list | tuple):
        data = [item.tolist() if isinstance(item, Tensor) else masked_as_nan(item) for item in data]
    try:
        array = np.array(masked_as_nan(data), order="C")
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array of numbers, but its rows have unequal lengths") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers of at most 64 bits, got {data!r:.80}")
    return torch.from_numpy(array)


def masked_as_nan(data: Any) -> Any:
    """NumPy would otherwise give the values beneath a mask. Anything else is returned as it is."""
    if not isinstance(data, np.ma.MaskedArray) or not np.ma.is_masked(data):
        return data
    dtype = {"f": data.dtype, **dict.fromkeys("biu", np.float64)}.get(data.dtype.kind, object)
    return np.where(np.ma.getmaskarray(data), np.nan, np.asarray(data, dtype))


def dense_array(tensor: Tensor) -> np.ndarray:
    """Any tensor's numbers in NumPy. They may share its memory."""
    dense = tensor.detach().to_dense().cpu()
    if dense.is_floating_point():
        dense = dense.double()  # NumPy lacks some of torch's floats
    return dense.numpy()


def as_numbers(name: str, data: Any, shape: tuple[int, ...], device: torch.device) -> Tensor:
    """Objective values of exactly this shape, in their own dtype. The size of a GPU's int64 is left to the caller."""
    values = as_tensor(name, data)
    if values.shape != shape:
        raise ValueError(f"{name} must have shape {list(shape)}, got {list(values.shape)}")
    if values.is_complex():
        raise TypeError(f"{name} must be real numbers, got {values.dtype}")
    if values.is_cpu or device.type == "cpu" or values.dtype != torch.int64:
        refuse_oversized(name, values)
    return values.to(device).contiguous()


def plain_floats(data: Any, count: int) -> np.ndarray | None:
    """The usual values of an objective, which need no more checks. It runs every round, so it asks torch just once."""
    if type(data) is Tensor:
        try:
            data = data.numpy()
        except (RuntimeError, TypeError):  # it has a gradient, or a device or dtype that NumPy lacks
            return None
    return data if type(data) is np.ndarray and data.shape == (count,) and data.dtype.char in "fd" else None


def as_outcome(name: str, data: Any, count: int, device: torch.device) -> Any:
    """`as_numbers` for [count], but as NumPy on the CPU."""
    values = as_numbers(name, data, (count,), device)
    if not values.is_cpu:
        return values
    return (values.double() if values.is_floating_point() else values).numpy()


def as_values(name: str, data: Any, shape: tuple[int, ...], device: torch.device) -> Tensor:
    """A copy of objective values, as float64 of exactly this shape."""
    values = as_numbers(name, data, shape, device)
    if not values.is_cpu:
        refuse_oversized(name, values)
    return values.to(torch.float64, copy=True)


def total_violation(name: str, violations: Tensor) -> Tensor:
    """Float64, summed over the constraints in the last dimension. Slack in one does not excuse another."""
    return as_numbers(name, violations, violations.shape, violations.device).double().clamp(min=0).sum(-1)


def refuse_oversized(name: str, values: Tensor) -> None:
    if values.dtype in (torch.int64, torch.uint64) and values.numel():
        integers = values.cpu().numpy()
        largest = max(int(integers.max()), -int(integers.min()))
        if largest > EXACT_LIMIT:
            raise ValueError(
                f"{name} include an integer of size {largest}; above 2**53, float64 cannot represent every integer"
            )


class LateChecks:
    """Checks that do not wait for a GPU: its faults stay there until `finish`. The CPU's are raised at once."""

    def __init__(self) -> None:
        self._faults: dict[str, Tensor] = {}

    def refuse(self, wrong: Tensor, values: Tensor, message: str) -> None:
        """`message` gets one of the values that are wrong."""
        if wrong.numel() == 0 or (wrong.is_cpu and not wrong.any()):
            return
        example = torch.where(wrong, values.double(), -math.inf).amax()
        found = torch.stack([wrong.any().double(), example])
        self._faults[message] = torch.maximum(found, self._faults.get(message, found))
        if wrong.is_cpu:
            self.finish()

    def finish(self) -> None:
        for message, fault in self._faults.items():
            found, example = fault.tolist()
            if found:
                raise ValueError(message.format(example))


def as_bits(name: str, data: Any, late: LateChecks | None = None) -> Tensor:
    bits = as_tensor(name, data)
    if bits.dtype != torch.bool:
        checks = late or LateChecks()
        checks.refuse((bits != 0) & (bits != 1), bits, f"{name} must hold only 0 and 1, got {{:g}}")
        if late is None:
            checks.finish()
    return bits.bool()


def require(module: str, extra: str, feature: str) -> ModuleType:
    """Import an optional dependency, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs the '{extra}' extra: run pip install '.[{extra}]' in the vcbpso_torch source folder"
        ) from error


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
