"""What this machine has, and what it lacks."""

import importlib
import os
import platform
import shutil
import sysconfig
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import torch

from ..._version import __version__
from ...sweeps.memory_budget import host_bytes, size_text

_EXTRAS = {
    "sklearn": "sklearn",
    "optuna": "optuna",
    "dask": "distributed",
    "excel": "openpyxl",
    "pruning": "torch_pruning",
}
_TRITONS_OLDEST_CAPABILITY = (8, 0)


def devices() -> list[torch.device]:
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    return [torch.device("cpu"), *(torch.device("cuda", index) for index in range(count))]


def facts(all_devices: Sequence[torch.device]) -> dict[str, str]:
    toolkit = f"ROCm {torch.version.hip}" if torch.version.hip else f"CUDA {torch.version.cuda}"
    return {
        "System": f"{platform.system()} {platform.machine()}",
        **{str(device): _gpu(device) if device.type == "cuda" else _cpu() for device in all_devices},
        "vcbpso_torch": __version__,
        "Python": platform.python_version(),
        "torch": f"{torch.__version__}, for {toolkit if _has_a_gpu_build() else 'the CPU'}",
        **{name: _version_of(name) or "not installed" for name in ("numpy", "numba", "triton")},
    }


def missing(all_devices: Sequence[torch.device]) -> list[str]:
    """In complete sentences."""
    gpus = [device for device in all_devices if device.type == "cuda"]
    if gpus:
        sentences = missing_for_triton()
    elif _has_a_gpu_build():
        sentences = ["Torch finds no GPU, so only the CPU is checked. If there is one, check its driver."]
    else:
        sentences = ["This build of torch cannot use a GPU, so only the CPU is checked."]
    for gpu in gpus:
        if (_capability(gpu) or _TRITONS_OLDEST_CAPABILITY) < _TRITONS_OLDEST_CAPABILITY:
            sentences.append(f"Triton lists compute capability 8.0 as its minimum, and {gpu} is below that.")
    if extras := [extra for extra, module in _EXTRAS.items() if find_spec(module) is None]:
        sentences.append(f"These optional extras are not installed: {', '.join(extras)}.")
    return sentences


def missing_for_triton() -> list[str]:
    if _version_of("triton") is None:
        return ["Triton is not installed, so the GPU kernels cannot run. It comes with CUDA torch on Linux."]
    sentences = []
    if platform.system() == "Linux":
        if not any(map(shutil.which, [os.environ["CC"]] if os.environ.get("CC") else ["gcc", "clang"])):
            sentences.append("Triton needs a C compiler, so the GPU kernels cannot run. Install gcc.")
        if not Path(sysconfig.get_path("include"), "Python.h").exists():
            sentences.append("Triton needs Python's headers, so the GPU kernels cannot run. Install python3-dev.")
    return sentences


def _cpu() -> str:
    name = "unknown"
    with suppress(ImportError, OSError):
        name = importlib.import_module("llvmlite.binding").get_host_cpu_name()
    instructions = torch.backends.cpu.get_cpu_capability()
    return f"{name} ({instructions}), {torch.get_num_threads()} threads in use, {size_text(host_bytes())}"


def _gpu(device: torch.device) -> str:
    """A broken driver may refuse any of these questions. The checks then show its error."""
    parts = []
    with suppress(Exception):
        parts.append(torch.cuda.get_device_name(device))
        if capability := _capability(device):
            parts.append("compute capability {}.{}".format(*capability))
        _, total = torch.cuda.mem_get_info(device)
        parts.append(size_text(total))
    return ", ".join(parts) or "unknown"


def _capability(device: torch.device) -> tuple[int, int] | None:
    with suppress(Exception):
        return torch.cuda.get_device_capability(device)
    return None


def _has_a_gpu_build() -> bool:
    return bool(torch.version.cuda or torch.version.hip)


def _version_of(module: str) -> str | None:
    with suppress(ImportError, OSError):
        return importlib.import_module(module).__version__
    return None
