"""Compiling the Triton kernels without a GPU: the engine's own launches go through Triton's JIT with a stub driver."""

import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import triton
from triton.backends.compiler import GPUTarget

from vcbpso_torch.engines.gpu import engine


class Compiled(NamedTuple):
    name: str
    constants: dict[str, Any]
    code: dict[str, Any]
    seconds: float


class _StubDriver:
    def __init__(self, target: str) -> None:
        self._name = target

    def get_current_device(self) -> int:
        return int(re.sub(r"\D", "", self._name))  # Triton keeps kernels apart by device

    def get_current_stream(self, device: int) -> int:
        return 0

    def get_current_target(self) -> GPUTarget:
        is_nvidia = self._name.startswith("sm_")
        return GPUTarget("cuda", int(self._name[3:]), 32) if is_nvidia else GPUTarget("hip", self._name, 64)


def compiled_for(target: str, work: Callable[[engine.TritonEngine], None]) -> list[Compiled]:
    """The kernels that `work` would launch on a GPU such as "sm_80" or "gfx942". Nothing runs."""
    triton.runtime.driver.set_active(_StubDriver(target))
    found, real_launch = {}, engine.launch

    class Warmup:
        def __init__(self, kernel: Any) -> None:
            self.kernel = kernel

        def __getitem__(self, grid: tuple[int]) -> Callable:
            def compile_only(*arguments: Any, **constants: Any) -> None:
                started = time.perf_counter()
                built = self.kernel.run(*arguments, grid=grid, warmup=True, **constants)
                seconds = time.perf_counter() - started
                found.setdefault(built.hash, Compiled(self.kernel.__name__, constants, built.asm, seconds))

            return compile_only

    engine.launch = lambda kernel, *rest: real_launch(Warmup(kernel), *rest)
    try:
        work(engine.TritonEngine())
    finally:
        engine.launch = real_launch
    return list(found.values())


def _cuobjdump(cubin: bytes, flag: str) -> str:
    tools = Path(triton.__file__).parent / "backends/nvidia/bin"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernel.cubin")
        path.write_bytes(cubin)
        environment = {**os.environ, "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}
        command = [tools / "cuobjdump", flag, path]
        return subprocess.run(command, text=True, env=environment, capture_output=True, check=True).stdout


def resources(cubin: bytes) -> dict[str, int]:
    """Registers, and bytes spilled."""
    usage = _cuobjdump(cubin, "-res-usage")
    registers, stack, local = (int(re.search(rf"{name}:(\d+)", usage)[1]) for name in ("REG", "STACK", "LOCAL"))
    return {"registers": registers, "spills": stack + local}


def instructions(cubin: bytes) -> dict[int, str]:
    """The machine code by address."""
    lines = re.findall(r"/\*([0-9a-f]{4,})\*/\s+(.*?) ?;", _cuobjdump(cubin, "-sass"))
    return {int(address, 16): text for address, text in lines}
