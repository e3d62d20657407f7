"""Notes for an exception from a user's function, which say what it was given and what to try."""

import re
from collections.abc import Callable

import numpy as np
from torch import Tensor

_PACKAGE = __name__.partition(".")[0]
_DEVICE_TROUBLE = re.compile(r"same device|device type tensor|on (?:the expected )?device|cuda\.\w+Tensor")
_OUR_NOTE = re.compile(r"The \w+ function got ")


def explain(error: Exception, role: str, function: Callable, bits: Tensor | np.ndarray) -> None:
    if any(map(_OUR_NOTE.match, getattr(error, "__notes__", ()))):  # as when `evaluate` calls the objective
        return
    if isinstance(bits, Tensor) and _DEVICE_TROUBLE.search(str(error)):
        remedy = "pass the device of your tensors as device=" if bits.is_cpu else "pass device='cpu'"
        error.add_note(
            f"The {role} function got its bits on {bits.device}. Move your tensors there with .to(bits.device), "
            f"pass numpy=True for NumPy, or {remedy}."
        )
    elif str(getattr(function, "__module__", "")).partition(".")[0] != _PACKAGE:
        error.add_note(" ".join(_sentences(role, bits)))


def _sentences(role: str, bits: Tensor | np.ndarray) -> list[str]:
    kind = "a torch bool tensor" if isinstance(bits, Tensor) else "a NumPy int64 array"
    sentences = [f"The {role} function got {kind} of shape {list(bits.shape)}."]
    if isinstance(bits, Tensor):
        sentences.append(
            "If it is written for NumPy, pandas or SciPy, pass numpy=True to get int64 zeros and ones; "
            "for arithmetic in torch, use bits.float()."
        )
    if bits.ndim == 2 and role != "evaluate":
        sentences.append("Each row is a candidate; if it takes one at a time, pass batched=False.")
    return sentences
