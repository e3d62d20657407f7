"""From a kernel's PTX to the instructions of `machine.h`."""

import ctypes
import re
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

HEADER = Path(__file__).with_name("machine.h").read_text()
JUNK = 0xDEADBEEFDEADBEEF  # in a register that has not been written


def _enum(name):
    members = re.search(rf"enum {name} {{(.*?)}}", re.sub("//.*", "", HEADER), re.DOTALL)[1]
    return IntEnum(name, re.findall(r"\w+", members), start=0)


Opcode, Kind, Space, Shuffle, Special = map(_enum, ("Opcode", "Kind", "Space", "Shuffle", "Special"))

LESS, EQUAL, GREATER, UNORDERED = 1, 2, 4, 8
_ORDERED = {"eq": EQUAL, "ne": LESS | GREATER, "lt": LESS, "le": LESS | EQUAL, "gt": GREATER, "ge": GREATER | EQUAL}
COMPARISONS = {
    **_ORDERED,
    **{f"{name}u": orderings | UNORDERED for name, orderings in _ORDERED.items()},
    "num": LESS | EQUAL | GREATER,
    "nan": UNORDERED,
}
_PLAIN = "add sub div rem neg abs min max and or xor not shl shr bfe bfi prmt popc"
ON_INTEGERS = {
    **{name: Opcode[name.upper()] for name in _PLAIN.split()},
    "mul.lo": Opcode.MUL,
    "mul.wide": Opcode.MUL,
    "mul.hi": Opcode.MUL_HI,
    "mad.lo": Opcode.MAD,
    "mad.wide": Opcode.MAD,
    "shf.l.wrap": Opcode.SHF_LEFT,
    "min.relu": Opcode.MIN_RELU,
    "max.relu": Opcode.MAX_RELU,
    "cvt": Opcode.CVT,
    "cvt.rn": Opcode.CVT,
}
# An add or a mul with no rounding mode is missing on purpose: ptxas may fuse it, so its result is not defined.
ON_FLOATS = {
    **{f"{name}.rn": Opcode[name.upper()] for name in ("add", "sub", "mul", "div", "fma", "sqrt", "cvt")},
    **{name: Opcode[name.upper()] for name in ("neg", "abs", "min", "max", "copysign", "cvt")},
    "min.NaN": Opcode.MIN_NAN,
    "max.NaN": Opcode.MAX_NAN,
    "rcp.approx.ftz": Opcode.RCP,
}
MEETINGS = {"bar.sync 0": Opcode.BARRIER, "bar.warp.sync -1": Opcode.WARP_BARRIER, "ret": Opcode.RETURN}
_TYPE = re.compile(r"[subf](8|16|32|64)|f32x2|pred")
_OPERAND = re.compile(r"[^\s,{}\[\]+]+")


class Type(ctypes.Structure):
    _fields_ = [("kind", ctypes.c_int32), ("bits", ctypes.c_int32)]


class Instruction(ctypes.Structure):
    _fields_ = [
        ("opcode", ctypes.c_int32),
        ("variant", ctypes.c_int32),
        ("source_type", Type),
        ("result_type", Type),
        ("guard", ctypes.c_int32),
        ("guard_is_negated", ctypes.c_int32),
        ("line", ctypes.c_int32),
        ("n_results", ctypes.c_int32),
        ("results", ctypes.c_int32 * 4),
        ("n_sources", ctypes.c_int32),
        ("sources", ctypes.c_int32 * 6),
    ]


class Program(NamedTuple):
    code: ctypes.Array
    initial_registers: np.ndarray
    parameter_registers: list[int]
    threads: int


class Statement(NamedTuple):
    line: int
    guard: str  # such as "%p1" or "!%p1", or empty
    text: str


class Operation(NamedTuple):
    """What a statement does, with its operands still by name."""

    opcode: int
    results: list[str]
    sources: list[str]
    source_type: str = "b64"
    result_type: str = "b64"
    variant: int = 0


class Registers:
    """Numbers every operand, and notes what it holds at the start."""

    def __init__(self):
        self.initial = [JUNK] * len(Special)
        self.initial[Special.TRUE_REGISTER] = 1
        self._numbers = {
            "": Special.TRUE_REGISTER,
            "%tid.x": Special.THREAD_REGISTER,
            "%laneid": Special.LANE_REGISTER,
            "%ctaid.x": Special.PROGRAM_REGISTER,
        }

    def number(self, operand):
        if operand not in self._numbers:
            self._numbers[operand] = len(self.initial)
            self.initial.append(_initial_value(operand))
        return self._numbers[operand]


@cache
def decode(ptx):
    statements, labels = statements_and_labels(ptx)
    registers = Registers()
    parameters = [registers.number(name) for name in re.findall(r"\.param .*?(\w+_param_\d+)\b(?!\])", ptx)]
    code = [_instruction(statement, labels, registers) for statement in statements]
    threads = int(re.search(r"\.(?:req|max)ntid (\d+)", ptx)[1])
    return Program((Instruction * len(code))(*code), np.array(registers.initial, np.uint64), parameters, threads)


def statements_and_labels(ptx):
    lines = [line.partition("//")[0].strip() for line in ptx.splitlines()]
    body = range(lines.index("{") + 1, len(lines))
    statements = []
    labels = {}
    for index in body:
        if lines[index].startswith((".file", ".section")):
            break
        for piece in lines[index].split(";"):
            text = " ".join(piece.lstrip("{} \t").split())
            if text.endswith(":"):
                labels[text[:-1]] = len(statements)
            elif text and not text.startswith("."):
                guard, text = re.fullmatch(r"(?:@(\S+) )?(.*)", text).groups("")
                statements.append(Statement(index + 1, guard, text))
    return statements, labels


def _instruction(statement, labels, registers):
    try:
        operation = _operation(statement.text, labels)
    except KeyError:
        raise NotImplementedError(f"line {statement.line}: the executor does not know `{statement.text}`") from None
    return Instruction(
        opcode=operation.opcode,
        variant=operation.variant,
        source_type=_type(operation.source_type),
        result_type=_type(operation.result_type),
        guard=registers.number(statement.guard.lstrip("!")),
        guard_is_negated=statement.guard.startswith("!"),
        line=statement.line,
        n_results=len(operation.results),
        results=tuple(map(registers.number, operation.results)),
        n_sources=len(operation.sources),
        sources=tuple(map(registers.number, operation.sources)),
    )


def _operation(text, labels):
    """Raises KeyError for what it does not know."""
    if text in MEETINGS:
        return Operation(MEETINGS[text], [], [])
    mnemonic, _, rest = text.partition(" ")
    words = mnemonic.replace("::cta", "").split(".")
    types = [word for word in words if _TYPE.fullmatch(word)]
    name = ".".join(word for word in words if word not in types)
    operands = _OPERAND.findall(rest)
    if name in ("bra", "bra.uni"):
        return Operation(Opcode.BRANCH, [], [], variant=labels[rest])
    if name in ("add.s16x2", "add.u16x2"):
        return Operation(Opcode.ADD_HALVES, operands[:1], operands[1:], source_type="b32", result_type="b32")
    if not types or "|" in rest:
        raise KeyError(text)
    if "[" in rest and name != "ld.param":
        return _memory_operation(name, types[0], rest)
    if name == "mov" and "{" in rest:
        return _packing_operation(types[0], rest)

    plain = Operation(Opcode.MOV, operands[:1], operands[1:], source_type=types[-1], result_type=types[0])
    if name in ("mov", "ld.param", "selp"):  # these move bits, whatever they stand for
        source_type = plain.source_type.replace("f", "b")
        return plain._replace(opcode=Opcode.SELP if name == "selp" else Opcode.MOV, source_type=source_type)
    if name.startswith("setp."):
        return plain._replace(opcode=Opcode.SETP, variant=COMPARISONS[name.removeprefix("setp.")])
    if name.startswith("shfl.sync."):
        return plain._replace(opcode=Opcode.SHUFFLE, variant=Shuffle[name.removeprefix("shfl.sync.").upper()])
    if name.startswith("redux.sync."):
        return plain._replace(opcode=Opcode.REDUX, variant=ON_INTEGERS[name.removeprefix("redux.sync.")])
    return plain._replace(opcode=(ON_FLOATS if plain.source_type.startswith("f") else ON_INTEGERS)[name])


def _memory_operation(name, element_type, rest):
    before, address, after = re.split(r"[\[\]]", rest)
    base, _, offset = address.replace(" ", "").partition("+")
    sources = [base, offset or "0", *_OPERAND.findall(after)]
    if match := re.fullmatch(r"(ld|st)\.(global|shared)(?:\.nc)?(?:\.v[24])?", name):
        opcode = Opcode.LOAD if match[1] == "ld" else Opcode.STORE
    elif match := re.fullmatch(r"(ld|st)matrix\.sync\.aligned\.m8n8\.x[124]\.(shared)", name):
        opcode = Opcode.LOAD_MATRIX if match[1] == "ld" else Opcode.STORE_MATRIX
    else:
        raise KeyError(name)
    return Operation(opcode, _OPERAND.findall(before), sources, element_type, variant=Space[match[2].upper()])


def _packing_operation(whole_type, rest):
    """A `mov` between a register and its pieces."""
    operands = _OPERAND.findall(rest)
    if rest.startswith("{"):
        return Operation(Opcode.SPLIT, operands[:-1], operands[-1:], whole_type)
    if len(operands) != 3:
        raise KeyError(rest)
    return Operation(Opcode.JOIN, operands[:1], operands[1:], f"b{int(whole_type[1:]) // 2}")


def _type(name):
    if name == "pred":
        return Type(Kind.UNSIGNED, 1)
    if name == "f32x2":
        return Type(Kind.FLOAT_PAIR, 32)
    return Type({"s": Kind.SIGNED, "f": Kind.FLOAT}.get(name[0], Kind.UNSIGNED), int(name[1:]))


def _initial_value(operand):
    if operand == "global_smem":  # where shared memory begins
        return 0
    if re.fullmatch(r"0[fd][0-9A-Fa-f]{8,16}", operand):  # a float's bits
        return int(operand[2:], 16)
    if re.fullmatch(r"-?(\d+|0x[0-9A-Fa-f]+)U?", operand):
        return int(operand.rstrip("U"), 0) % 2**64
    if re.fullmatch(r"%(p|rs|r|rd|f|fd)\d+|[A-Za-z_]\w*", operand):
        return JUNK
    raise NotImplementedError(f"the executor does not know the operand `{operand}`")
