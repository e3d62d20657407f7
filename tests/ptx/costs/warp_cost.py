"""What a launch costs a warp and a GPU, calculated from the machine code. No GPU is needed, and none is measured.

The emulator executes a real run and counts how often each statement of the PTX runs. The line table of the
machine code then says how often each of its blocks does.
"""

import math
import statistics
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from ..decoding import statements_and_labels
from ..driver import Launched
from . import machine_code
from .gpus import INTEGER_LANES, REGISTERS, SCHEDULERS, Gpu
from .machine_code import Block, Resources

# The cycles that a result is assumed to take
L1_LATENCY = 33
L2_LATENCY = 200
_OTHER_LATENCY = 25  # shared memory, shuffles, conversions and special functions; and the wait at a barrier
_BRANCH_CYCLES = 10  # to fetch from the target
_ACCESSES = ("LDG", "STG")
_SHARED_ACCESSES = ("LDS", "STS", "SHFL")
_ON_FLOAT32_LANES = ("FADD", "FMUL", "FFMA", "IMAD")
_ON_INTEGER_LANES = ("IADD3", "LOP3", "SHF", "LEA", "ISETP", "FSETP", "IMNMX", "FMNMX", "SEL", "FSEL", "PRMT", "MOV")


class Seconds(NamedTuple):
    least: float
    most: float


class WarpCost(NamedTuple):
    """Of the mean warp."""

    instructions: float
    busy_cycles: float  # for which it occupies the scheduler, or the busiest of the units behind it
    bytes: float  # that each thread asks of the caches
    float64_instructions: float
    cycles_in_l1: float  # if every load finds its bytes in the first cache
    cycles_in_l2: float  # if none does
    threads: int  # of a program
    resources: Resources


def warp_cost(launch: Launched, gpu: Gpu, programs_run: float, rounds: int = 1) -> WarpCost:
    """For each of the launch's `rounds`, from the programs that the emulator has run."""
    cubin = launch.kernel.asm["cubin"]
    warps = launch.kernel.metadata.num_warps
    blocks = _blocks(cubin)
    frequencies = [times / (warps * programs_run * rounds) for times in _times_run(launch, blocks)]

    def total(cost_of: Callable[[Block], int]) -> float:
        return sum(frequency * cost_of(block) for frequency, block in zip(frequencies, blocks, strict=True))

    def count(opcodes: tuple[str, ...]) -> float:
        return total(lambda block: sum(instruction.opcode in opcodes for instruction in block))

    float64_instructions = total(lambda block: sum(instruction.is_float64 for instruction in block))
    per_lane = (
        count(_ON_FLOAT32_LANES) / gpu.float32_lanes,
        count(_ON_INTEGER_LANES) / INTEGER_LANES,
        count(_ACCESSES + _SHARED_ACCESSES) / gpu.access_lanes,
        float64_instructions / gpu.float64_lanes,
    )
    return WarpCost(
        instructions=total(len),
        busy_cycles=max(total(len), 32 * SCHEDULERS * max(per_lane)),
        bytes=total(lambda block: sum(instruction.bytes for instruction in block)),
        float64_instructions=float64_instructions,
        cycles_in_l1=total(lambda block: _cycles(block, L1_LATENCY)),
        cycles_in_l2=total(lambda block: _cycles(block, L2_LATENCY)),
        threads=32 * warps,
        resources=_resources(cubin),
    )


def seconds_of(
    programs: int, cost: WarpCost, gpu: Gpu, memory_seconds: Callable[[int], float] = lambda programs: 0
) -> Seconds:
    """The GPU takes programs in waves, as many as it holds. At best all loads hit the L1 cache, and the warps of a
    scheduler fill each other's stalls. At worst all loads go to the L2 cache, and each further warp adds all the cycles
    for which it occupies a unit.
    """
    by_registers = REGISTERS // (cost.threads * cost.resources.registers)
    wave = gpu.multiprocessors * min(by_registers, gpu.most_programs, 32 * gpu.most_warps // cost.threads)
    least = most = 0.0
    for first in range(0, programs, wave):
        running = min(wave, programs - first)
        warps = max(1, math.ceil(running / gpu.multiprocessors) * cost.threads / 32 / SCHEDULERS)
        least += max(warps * cost.busy_cycles, cost.cycles_in_l1) / gpu.hertz
        slowest = max(cost.cycles_in_l2, cost.busy_cycles) + (warps - 1) * cost.busy_cycles
        most += max(slowest / gpu.hertz, memory_seconds(running))
    return Seconds(least, most)


_blocks = cache(machine_code.blocks)
_resources = cache(machine_code.resources)


def _times_run(launch: Launched, blocks: list[Block]) -> list[float]:
    """For each block. Where a loop was unrolled, the copies of a statement share its count evenly.

    A load or a store stays one instruction in its own loop, so a block is judged by those if it has any.
    """
    statements, _ = statements_and_labels(machine_code.embedded_ptx(launch.kernel.asm["cubin"]))
    by_line = {statement.line: int(times) for statement, times in zip(statements, launch.times_run, strict=True)}
    accesses = Counter(each.ptx_line for block in blocks for each in block if each.opcode in _ACCESSES)
    homes = Counter(line for block in blocks for line in {each.ptx_line for each in block})
    found = []
    for block in blocks:
        if lines := [each.ptx_line for each in block if each.opcode in _ACCESSES]:
            found.append(statistics.median(by_line.get(line, 0) / accesses[line] for line in lines))
        else:
            found.append(statistics.median(by_line.get(each.ptx_line, 0) / homes[each.ptx_line] for each in block))
    return found


def _cycles(block: Block, load_latency: int) -> int:
    """For a warp that has its scheduler to itself. Whatever the block loads is awaited by its end."""
    now = 0
    arrivals: dict[int, int] = {}
    for instruction in block:
        now = max([now, *(arrivals.get(scoreboard, 0) for scoreboard in instruction.awaited_scoreboards)])
        if instruction.result_scoreboard is not None:
            arrival = now + (load_latency if instruction.opcode == "LDG" else _OTHER_LATENCY)
            arrivals[instruction.result_scoreboard] = max(arrival, arrivals.get(instruction.result_scoreboard, 0))
        now += max(instruction.stall, 1)
        if instruction.opcode == "BAR":
            now += _OTHER_LATENCY
        if instruction.opcode in ("BRA", "CALL"):
            now += _BRANCH_CYCLES
    return max([now, *arrivals.values()])
