"""What one round costs a warp, calculated from the machine code. No GPU is needed, and none is measured.

The emulator executes a real run and counts how often each statement of the PTX runs. The line table of the
machine code then says how often each of its blocks does.
"""

import statistics
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import vcbpso_torch as vc

from ..decoding import statements_and_labels
from ..driver import Launched, executing
from . import machine_code
from .machine_code import Block, Resources

PARTICLES = 20
N_BITS = 100
_ITERATIONS = 200
# The cycles that a result is assumed to take
L1_LATENCY = 33
L2_LATENCY = 200
_OTHER_LATENCY = 25  # shared memory, shuffles, conversions and special functions; and the wait at a barrier
_BRANCH_CYCLES = 10  # to fetch from the target
_ACCESSES = ("LDG", "STG")


class RoundCost(NamedTuple):
    """The mean round of a run, for one warp."""

    instructions: float
    bytes: float  # that each thread asks of the caches
    float64_instructions: float
    cycles_in_l1: float  # if every load finds its bytes in the first cache
    cycles_in_l2: float  # if none does
    busy_share: float  # of the threads
    threads: int  # of a program
    resources: Resources

    def per_update(self, amount: float) -> float:
        return amount / (N_BITS * self.busy_share)


def round_cost(target: str, transfer: str) -> RoundCost:
    """Of one full program on a knapsack, with the launch's start and end shared among its rounds."""
    config = vc.Config(transfer, particles=PARTICLES, iterations=_ITERATIONS)
    with executing(target) as emulator:
        emulator.checks_races = False
        emulator.programs = lambda count: range(1)
        vc.sweep(vc.Knapsack.random("UCI", N_BITS, 0), config, 20, 0, device="cpu", engine="triton")
    (launch,) = emulator.launches
    cubin = launch.kernel.asm["cubin"]
    warps = launch.kernel.metadata.num_warps
    blocks = machine_code.blocks(cubin)
    frequencies = [times / (warps * (config.iterations + 1)) for times in _times_run(launch, blocks)]

    def total(cost_of: Callable[[Block], int]) -> float:
        return sum(frequency * cost_of(block) for frequency, block in zip(frequencies, blocks, strict=True))

    threads = 32 * warps
    return RoundCost(
        instructions=total(len),
        bytes=total(lambda block: sum(instruction.bytes for instruction in block)),
        float64_instructions=total(lambda block: sum(instruction.is_float64 for instruction in block)),
        cycles_in_l1=total(lambda block: _cycles(block, L1_LATENCY)),
        cycles_in_l2=total(lambda block: _cycles(block, L2_LATENCY)),
        busy_share=(threads - threads % config.particles) / threads,
        threads=threads,
        resources=machine_code.resources(cubin),
    )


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
