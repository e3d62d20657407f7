"""Two GPUs, as their maker describes them."""

from typing import NamedTuple

SCHEDULERS = 4  # of a multiprocessor. Each issues one instruction a cycle, for the 32 threads of a warp.
REGISTERS = 2**16  # of a multiprocessor


class Gpu(NamedTuple):
    name: str
    target: str
    multiprocessors: int
    hertz: float
    cache_bytes: float
    memory_bytes_a_second: float


A100 = Gpu("A100", "sm_80", 108, 1.41e9, 40e6, 1.555e12)
RTX_4090 = Gpu("RTX 4090", "sm_89", 128, 2.52e9, 72e6, 1.008e12)
