"""A driver for Triton whose GPU is the machine. Kernels reach it through Triton's own JIT and launcher protocol."""

import importlib
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import triton
from triton.backends.compiler import GPUTarget

from vcbpso_torch.engines.gpu import engine

from .machine import execute

_MOST_SHARED_BYTES = 48 * 1024
_MOST_THREADS = 1024


class Launched(NamedTuple):
    kernel: Any  # Triton's CompiledKernel
    programs: int
    arguments: dict[str, Any]  # without the constants
    times_run: np.ndarray | None  # for each instruction, unless it did not run

    @property
    def threads(self):
        return self.programs * self.kernel.metadata.num_warps * 32


@dataclass
class Card:
    """Notes every launch. The other attributes say how the next ones are run."""

    target: str
    launches: list[Launched] = field(default_factory=list)
    edit: Callable[[str], str] = str  # of the PTX, to plant a fault
    programs: Callable[[int], range] = range  # which of a launch's programs run
    checks_races: bool = True

    def run_nothing(self):
        self.programs = lambda count: range(0)

    def launch(self, kernel, count, arguments):
        times_run = None
        if programs := self.programs(count):
            options = {"checks_races": self.checks_races, "seed": len(self.launches)}
            times_run = execute(self.edit(kernel.asm["ptx"]), arguments, programs, kernel.metadata.shared, **options)
        self.launches.append(Launched(kernel, count, arguments, times_run))


class Launcher:
    """Triton makes one for each kernel and keeps it, so it must look up the emulator anew."""

    def __init__(self, source, metadata):
        self._signature = source.signature

    def __call__(self, x, y, z, stream, kernel, packed_metadata, launch_metadata, on_entry, on_exit, *values):
        assert 0 < x < 2**31 and y == z == 1
        named = zip(self._signature.items(), values, strict=True)
        arguments = {name: value for (name, kind), value in named if kind != "constexpr"}
        triton.runtime.driver.active.emulator.launch(kernel, x, arguments)


class _Driver:
    launcher_cls = Launcher

    def __init__(self, emulator):
        self.emulator = emulator

    def get_current_device(self):
        return f"emulator {self.emulator.target}"  # Triton keeps its kernels apart by device

    def get_current_stream(self, device):
        return 0

    def get_current_target(self):
        target = self.emulator.target
        return GPUTarget("cuda", int(target[3:]), 32) if target.startswith("sm_") else GPUTarget("hip", target, 64)


def _load(kernel):
    """In place of loading machine code onto a GPU. The kernel itself serves as its handle."""
    if kernel.function is None:
        assert kernel.metadata.shared <= _MOST_SHARED_BYTES and kernel.metadata.num_warps * 32 <= _MOST_THREADS
        kernel.function = kernel
        launcher = Launcher(kernel.src, kernel.metadata)
        vars(kernel).update(run=launcher, _run=launcher)  # the name depends on Triton's version


@contextmanager
def executing(target="sm_80"):
    """Within it, `engine="triton"` takes CPU tensors and runs on a `Card` such as "sm_80". "gfx942" only compiles."""
    drivers = triton.runtime.driver
    before = vars(drivers).copy()
    emulator = Card(target)
    drivers.set_active(_Driver(emulator))
    compiled_kernel = importlib.import_module("triton.compiler.compiler").CompiledKernel
    try:
        with (
            mock.patch.object(compiled_kernel, "_init_handles", _load),
            mock.patch.object(engine, "INTERPRETED", True),  # which only lifts the demand for a CUDA device
        ):
            yield emulator
    finally:
        vars(drivers).update(before)
