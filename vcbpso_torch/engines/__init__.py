"""The engines, and the one place that chooses among them."""

from functools import cache
from typing import cast

import torch

from .._support.checks import one_of
from .fallback import Guarded
from .pool import Member
from .torch_engine import Engine

ENGINES = ("auto", "torch", "numba", "triton")


def choose_engine(name: str, device: torch.device) -> Engine:
    """A named engine is used or raises. "auto" takes the fastest that works on the device."""
    if one_of("engine", name, ENGINES) == "auto":
        return _automatic(device)
    if name == "numba":
        return _numba(device)
    return _triton(device) if name == "triton" else Engine()


def kernel_failure(member: Member, device: torch.device) -> str | None:
    """Why "auto" cannot run the member in the device's accelerator, or None if it can. It does not warn."""
    return cast(Guarded, _automatic(device)).failure_for([member], device)


@cache
def _automatic(device: torch.device) -> Engine:
    accelerator = {"cpu": _numba, "cuda": _triton}.get(device.type)
    return Engine() if accelerator is None else cast(Engine, Guarded(accelerator, device))


def _numba(device: torch.device) -> Engine:
    if device.type != "cpu":
        raise ValueError(f"engine 'numba' runs on the CPU, not on {str(device)!r}; pass device='cpu'")
    from .cpu.engine import NumbaEngine

    return NumbaEngine()


def _triton(device: torch.device) -> Engine:
    try:
        from .gpu.engine import INTERPRETED, TritonEngine
    except ImportError as error:
        raise ImportError(f"engine 'triton' needs Triton, which comes with CUDA torch on Linux ({error})") from error
    if device.type != "cuda" and not INTERPRETED:
        raise ValueError(f"engine 'triton' needs a CUDA device, not {str(device)!r}, or TRITON_INTERPRET=1 at start-up")
    return TritonEngine()
