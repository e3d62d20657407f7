"""Building the machine, and running one launch on it."""

import ctypes
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import torch

from .decoding import HEADER, Instruction, decode

REGION_SHIFT = int(re.search(r"#define REGION_SHIFT (\d+)", HEADER)[1])
WARP = 32


class Fault(Exception):
    """What a GPU may get wrong in silence: a race, an access out of bounds, a barrier that not all threads reach."""


class Region(ctypes.Structure):
    _fields_ = [("bytes", ctypes.c_void_p), ("size", ctypes.c_uint64)]


class Launch(ctypes.Structure):
    _fields_ = [
        ("code", ctypes.POINTER(Instruction)),
        ("initial_registers", ctypes.c_void_p),
        ("regions", ctypes.POINTER(Region)),
        ("programs", ctypes.c_void_p),
        ("warp_order", ctypes.c_void_p),
        ("times_run", ctypes.c_void_p),
        ("n_registers", ctypes.c_int32),
        ("n_regions", ctypes.c_int32),
        ("n_programs", ctypes.c_int32),
        ("n_warps", ctypes.c_int32),
        ("checks_races", ctypes.c_int32),
        ("fault_line", ctypes.c_int32),
        ("fault_region", ctypes.c_int32),
        ("fault", ctypes.c_char * 200),
    ]


def execute(ptx, arguments, programs, shared_bytes, *, checks_races=True, seed=0):
    """Run these programs of a kernel on CPU tensors and integers, by name. Returns how often each instruction ran.

    The `seed` decides the order of the programs, and of the warps within one.
    """
    program = decode(ptx)
    memory = _Memory(shared_bytes)
    registers = program.initial_registers.copy()
    # Triton adds parameters for scratch memory, which these kernels never use.
    for register, (name, value) in zip(program.parameter_registers[: len(arguments)], arguments.items(), strict=True):
        registers[register] = memory.address_of(name, value) if isinstance(value, torch.Tensor) else value % 2**64

    random = np.random.default_rng(seed)
    program_order = random.permutation(np.array(programs, np.int32))
    warp_order = random.permutation(program.threads // WARP).astype(np.int32)
    times_run = np.zeros(len(program.code), np.uint64)
    launch = Launch(
        code=program.code,
        initial_registers=registers.ctypes.data,
        regions=(Region * len(memory.regions))(*memory.regions),
        programs=program_order.ctypes.data,
        warp_order=warp_order.ctypes.data,
        times_run=times_run.ctypes.data,
        n_registers=len(registers),
        n_regions=len(memory.regions),
        n_programs=len(program_order),
        n_warps=len(warp_order),
        checks_races=checks_races,
        fault_region=-1,
    )
    _library().run(ctypes.byref(launch))
    if launch.fault:
        place = f" in {memory.names[launch.fault_region]}" if launch.fault_region >= 0 else ""
        statement = ptx.splitlines()[launch.fault_line - 1].strip()
        raise Fault(f"{launch.fault.decode()}{place}; line {launch.fault_line} of the PTX is `{statement}`")
    return times_run


class _Memory:
    """The regions of a launch: shared memory, and then each tensor."""

    def __init__(self, shared_bytes):
        self._shared = ctypes.create_string_buffer(shared_bytes)
        self.regions = [Region(ctypes.addressof(self._shared), shared_bytes)]
        self.names = ["shared memory"]
        self._numbers = {}

    def address_of(self, name, tensor):
        assert tensor.is_cpu and tensor.is_contiguous(), name
        extent = tensor.data_ptr(), tensor.nbytes
        if extent not in self._numbers:  # a tensor that is passed twice can race with itself
            self._numbers[extent] = len(self.regions)
            self.regions.append(Region(*extent))
            self.names.append(name)
        return self._numbers[extent] << REGION_SHIFT


@cache
def _library():
    sources = sorted(Path(__file__).parent.glob("*.c"))
    # A multiply and an add must stay two roundings.
    flags = ["-O3", "-march=native", "-ffp-contract=off", "-Wall", "-shared", "-fPIC", "-Wl,-Bsymbolic"]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "machine.so")
        subprocess.run([os.environ.get("CC", "cc"), *flags, *sources, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library))
