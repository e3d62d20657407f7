"""Choosing a device, and staying safe in a forked process."""

import contextlib
import os
import sys
from pathlib import Path

import numpy as np
import torch

Device = str | torch.device

_FLAGS_FIELD = 6  # of a process's status, counted after its name
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC
_checked_pid = os.getpid()


def resolve_device(device: Device | None) -> torch.device:
    """The named device if it exists; with no name, CUDA when present, else the CPU."""
    guard_against_fork()
    if device is None:
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        resolved = torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"unknown device {device!r}; use 'cpu', 'cuda' or 'cuda:N'") from error
    if resolved.type == "cpu":
        return torch.device("cpu")
    if resolved.type == "mps":
        raise ValueError("device 'mps' has no float64, which exact comparisons need; use 'cpu'")
    backend = getattr(torch, resolved.type, None)
    count = backend.device_count() if backend is not None and hasattr(backend, "device_count") else 0
    if (resolved.index or 0) >= count:
        raise ValueError(f"device {str(device)!r} is not available: torch sees {count} {resolved.type} device(s)")
    # A fixed index, since the current device differs from thread to thread.
    return torch.device("cuda", torch.cuda.current_device()) if resolved == torch.device("cuda") else resolved


def large_zeros(shape: tuple[int, ...], dtype: str, device: torch.device) -> torch.Tensor:
    """On the CPU they come from NumPy, which asks for huge pages and does not write them first."""
    if device.type == "cpu" and all(shape):
        return torch.from_numpy(np.zeros(shape, dtype))
    return torch.zeros(shape, dtype=getattr(torch, dtype), device=device)


def wait_for(device: torch.device) -> None:
    """Wait for what a GPU has queued. A host that ran far ahead of it could not show progress or act on Ctrl-C."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)


def guard_against_fork() -> None:
    """Use one thread in a forked child, where torch's OpenMP pool would wait forever for the parent's threads."""
    global _checked_pid
    if _checked_pid != os.getpid():
        _checked_pid = os.getpid()
        torch.set_num_threads(1)


def _was_forked_before_import() -> bool:
    if sys.platform == "linux":
        with contextlib.suppress(OSError, ValueError, IndexError):
            _, _, after_the_name = Path("/proc/self/stat").read_text().rpartition(")")  # a name may hold spaces
            flags = int(after_the_name.split()[_FLAGS_FIELD])
            return bool(flags & _FORKED_WITHOUT_EXEC)
    return False


if _was_forked_before_import():
    _checked_pid = -1
