"""Reading a kernel's machine code with the tools that come with Triton."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import triton

from ..decoding import statements_and_labels

_TOOLS = Path(triton.__file__).parent / "backends/nvidia/bin"
_NO_SCOREBOARD = 7
_WIDTHS = {"U8": 1, "S8": 1, "U16": 2, "S16": 2, "64": 8, "128": 16}
_FUSED = ("FFMA", "FFMA2", "DFMA")
_ENDS_A_BLOCK = ("BRA", "BRX", "EXIT", "RET", "CALL")


class Resources(NamedTuple):
    registers: int
    spills: int  # in bytes


class Instruction(NamedTuple):
    """The compiler gives each the cycles to stall after it. Results of no fixed delay are awaited on scoreboards."""

    opcode: str
    modifiers: tuple[str, ...]
    ptx_line: int
    stall: int
    result_scoreboard: int | None
    awaited_scoreboards: tuple[int, ...]

    @property
    def bytes(self) -> int:
        """That a thread asks of the caches."""
        if self.opcode not in ("LDG", "STG"):
            return 0
        return next((_WIDTHS[modifier] for modifier in self.modifiers if modifier in _WIDTHS), 4)

    @property
    def is_float64(self) -> bool:
        return self.opcode in ("DADD", "DMUL", "DFMA", "DSETP") or "F64" in self.modifiers


Block = list[Instruction]  # entered only at its start, and left only at its end


def resources(cubin: bytes) -> Resources:
    usage = _run("cuobjdump", cubin, "-res-usage")
    registers, stack, local = (int(re.search(rf"{name}:(\d+)", usage)[1]) for name in ("REG", "STACK", "LOCAL"))
    return Resources(registers, stack + local)


def embedded_ptx(cubin: bytes) -> str:
    """The text that `Instruction.ptx_line` counts in. It has the statements of Triton's PTX, on other lines."""
    return _run("cuobjdump", cubin, "-elf").partition("\n.section .nv_debug_ptx_txt\n")[2].partition("\n.section")[0]


def blocks(cubin: bytes) -> list[Block]:
    listing = _run("nvdisasm", cubin, "--print-code", "--print-line-info-ptx", "--print-instruction-encoding")
    found: list[Block] = [[]]
    ptx_line = 0
    lines = iter(listing.splitlines())
    for line in lines:
        if origin := re.search(r"//## File .*, line (\d+)", line):
            ptx_line = int(origin[1])
        elif line.endswith(":"):
            found.append([])
        elif text := re.match(r"\s*/\*[0-9a-f]{4,}\*/\s+(?:@\S+ )?([\w.]+)", line):
            second_word = int(re.search(r"0x[0-9a-f]{16}", next(lines))[0], 16)
            found[-1].append(_instruction(text[1], ptx_line, second_word))
            if found[-1][-1].opcode in _ENDS_A_BLOCK:
                found.append([])
    return [block for block in found if block]


def fused_statements(cubin: bytes) -> list[str]:
    """The statements of the PTX that ptxas has made part of a fused multiply-add, although they ask for none."""
    statements, _ = statements_and_labels(embedded_ptx(cubin))
    by_line = {statement.line: statement.text for statement in statements}
    origins = [by_line.get(each.ptx_line, "") for block in blocks(cubin) for each in block if each.opcode in _FUSED]
    return [text for text in origins if re.match(r"(add|sub|mul)\S*\.f(32|64)", text)]


def _instruction(mnemonic: str, ptx_line: int, second_word: int) -> Instruction:
    """From Volta on, bits 41 to 57 of an instruction's second word say how it is scheduled."""
    opcode, *modifiers = mnemonic.split(".")
    scoreboard = second_word >> 46 & 7
    return Instruction(
        opcode=opcode,
        modifiers=tuple(modifiers),
        ptx_line=ptx_line,
        stall=second_word >> 41 & 15,
        result_scoreboard=None if scoreboard == _NO_SCOREBOARD else scoreboard,
        awaited_scoreboards=tuple(number for number in range(6) if second_word >> (52 + number) & 1),
    )


def _run(tool: str, cubin: bytes, *flags: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernel.cubin")
        path.write_bytes(cubin)
        return subprocess.run([_TOOLS / tool, *flags, path], text=True, capture_output=True, check=True).stdout
