"""How kernels are compiled and launched."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...transfer import FORMULAS


def kernel(function: Callable) -> Any:
    """Compiled for its constants and dtypes alone, so that a tiny case checks the very code that a large one runs."""
    parameters = inspect.signature(function).parameters.values()
    return triton.jit(function, do_not_specialize=[each.name for each in parameters if each.annotation is tl.tensor])


def launch(kernel: Any, programs: int, tensors: tuple[Tensor, ...], sizes: tuple[int, ...], constants: dict) -> None:
    options: dict[str, Any] = {"enable_fp_fusion": False}  # it would round unlike the other engines
    if torch.version.hip is None:
        # Left alone, ptxas may spill to stay lower. Guides and tables need more, which up to 8 warps can have.
        needs_more = constants.get("NEIGHBOURS") or constants.get("TRANSFER") not in (None, *FORMULAS)
        options["maxnreg"] = 255 if needs_more and constants.get("num_warps", 4) <= 8 else 128
    device = tensors[0].device
    with torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext():
        kernel[(programs,)](*tensors, *sizes, **constants, **options)
