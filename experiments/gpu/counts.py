"""What a round of the Table 2 sweep costs a GPU, counted in the compiled machine code. It needs no GPU."""

import re
from collections import Counter
from typing import NamedTuple

import torch

import vcbpso_torch as vc
from vcbpso_torch.core.state import State

from ..common import markdown_table
from .compiling import compiled_for, instructions, resources

PARTICLES, N_BITS = 20, 100
# Multiprocessors and boost clock. Each issues four instructions a cycle, for 32 threads each.
CARDS = {"sm_80": ("A100", 108, 1.41e9), "sm_89": ("RTX 4090", 128, 2.52e9)}
_WIDTHS = {"U8": 1, "S8": 1, "U16": 2, "S16": 2, "64": 8, "128": 16}


class Count(NamedTuple):
    """For each bit update, with idle threads counted, and every best replaced."""

    instructions: float
    bytes: float
    float64_in_loops: int
    registers: int
    spills: int
    seconds: float


def _opcode(text: str) -> list[str]:
    return re.sub(r"^@\S+ ", "", text).split()[0].split(".")


def _bytes(text: str) -> int:
    name, *modifiers = _opcode(text)
    return next((_WIDTHS[each] for each in modifiers if each in _WIDTHS), 4) if name in ("LDG", "STG") else 0


def times_run(code: dict[int, str], step: int) -> tuple[dict[int, float], list[range]]:
    """How often a thread runs each instruction of a round, and the inner loops. Branches count as not taken.

    The compiler unrolls some loops and adds code for what remains, so a loop's trips follow from the loads in it. Code
    that serves a remainder counts once, even where there is none.
    """
    jumps = ((address, re.search(r"\bBRA\b.* 0x([0-9a-f]+)", text)) for address, text in code.items())
    loops = [range(int(jump[1], 16), address + 1) for address, jump in jumps if jump and int(jump[1], 16) < address]
    whole = max(loops, key=len)
    inner = [loop for loop in loops if loop != whole and loop.start in whole]
    times = {address: 1.0 for address in code if address in whole}
    previous = None
    for loop in inner:
        accesses = Counter((_opcode(code[at])[0], _bytes(code[at])) for at in code if at in loop)
        if accesses["LDG", 8]:  # the search for the leader reads two numbers of each particle
            kind, length, width = "leader", PARTICLES, accesses["LDG", 8] // 2
        elif accesses["STG", 4]:
            kind, length, width = "move", -(-N_BITS // step) * step, accesses["STG", 4]
        else:
            kind, length, width = f"{accesses['STG', 1] > 0}", N_BITS, accesses["LDG", 1]
        is_remainder = previous is not None and kind == previous[0] and width == 1 < previous[1] <= 4
        trips = max(1, length % previous[1]) if is_remainder else length // width
        times |= {at: trips for at in times if at in loop}
        previous = kind, width
    return times, inner


def count(target: str, transfer: str) -> Count:
    state = State([vc.Config(transfer, particles=PARTICLES)], N_BITS, range(1), 0, torch.device("cpu"))
    items = vc.Knapsack.random("UCI", N_BITS, 0).items
    (kernel,) = compiled_for(target, lambda engine: engine.run_knapsack(state, items, False, 2))
    code, threads = instructions(kernel.code["cubin"]), kernel.constants["ROWS"]
    times, inner = times_run(code, kernel.constants["BITS"])
    updates = N_BITS * (threads - threads % PARTICLES) / threads
    wide = (text for at, text in code.items() if any(at in loop for loop in inner))
    return Count(
        sum(times.values()) / updates,
        sum(_bytes(code[at]) * each for at, each in times.items()) / updates,
        sum(_opcode(text)[0] in ("DADD", "DMUL", "DFMA", "DSETP") or "F64" in _opcode(text) for text in wide),
        seconds=kernel.seconds,
        **resources(kernel.code["cubin"]),
    )


def main() -> None:
    rows = []
    for target, (card, multiprocessors, clock) in CARDS.items():
        for transfer in ("VT1", "VT2", "VT3", "VT4"):
            found = count(target, transfer)
            bound = f"{multiprocessors * 128 * clock / found.instructions:.1e} on an {card}"
            rows.append([target, transfer, *(f"{each:.3g}" for each in found), bound])
    header = [
        "Instructions",
        "Bytes",
        "float64 in loops",
        "Registers",
        "Spills",
        "Compiling, s",
        "Calculated bound, 1/s",
    ]
    print(f"For each bit update of a whole round at {PARTICLES} × {N_BITS}. Compiled, not run.\n")
    print(markdown_table(["Target", "Transfer", *header], rows))


if __name__ == "__main__":
    main()
