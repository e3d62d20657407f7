"""Three GPUs, as their maker describes them."""

from typing import NamedTuple

SCHEDULERS = 4  # of a multiprocessor. Each issues one instruction a cycle, for the 32 threads of a warp.
REGISTERS = 2**16  # of a multiprocessor
INTEGER_LANES = 64


class Gpu(NamedTuple):
    name: str
    target: str
    multiprocessors: int
    hertz: float
    cache_bytes: float
    memory_bytes_a_second: float
    most_programs: int  # on a multiprocessor at once
    most_warps: int
    # The results that a multiprocessor gives in a cycle
    float32_lanes: int
    float64_lanes: int
    access_lanes: int  # of loads, stores and shuffles


T4 = Gpu("T4", "sm_75", 40, 1.59e9, 4e6, 0.32e12, 16, 32, 64, 2, 16)
A100 = Gpu("A100", "sm_80", 108, 1.41e9, 40e6, 1.555e12, 32, 64, 64, 32, 32)
RTX_4090 = Gpu("RTX 4090", "sm_89", 128, 2.52e9, 72e6, 1.008e12, 24, 48, 128, 2, 16)
