"""The engines, and the one place that chooses among them."""

import warnings
from functools import cache

import torch

from .._checks import one_of
from .torch_engine import Engine

ENGINES = ("auto", "torch", "numba", "triton")


def choose_engine(name: str, device: torch.device) -> Engine:
    """A named engine is used or raises. "auto" takes the fastest that works on the device."""
    if one_of("engine", name, ENGINES) == "auto":
        return _automatic(device)
    if name == "numba":
        return _numba(device)
    return _triton(device) if name == "triton" else Engine()


@cache
def _automatic(device: torch.device) -> Engine:
    if device.type == "cpu":
        return _numba(device)
    if device.type == "cuda":
        try:
            return _checked_triton(device)
        except torch.OutOfMemoryError:
            raise
        except Exception as error:
            warnings.warn(f"using the slower torch engine on {device}: {error}", RuntimeWarning, stacklevel=2)
    return Engine()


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


def _checked_triton(device: torch.device) -> Engine:
    from .self_check import check_against_torch

    engine = _triton(device)
    check_against_torch(engine, device)
    return engine
