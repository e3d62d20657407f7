"""An update rule inside a kernel. Its operations are emitted while the kernel compiles, so no source code is generated.

A kernel names its rule by the constant RULE, which is empty for the built-in update.
"""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import triton.language as tl

from ...core.update_rules.graph import BIT_INPUTS, RuleGraph
from .formulas import NVIDIA

_UPDATES: dict[str, RuleGraph] = {}


def constant_for(update: RuleGraph | None) -> str:
    if update is None:
        return ""
    name = update.digest + _own_digest()
    _UPDATES[name] = update
    return name


@cache
def _own_digest() -> str:
    """Triton's cache sees edits to kernels, but not to a built-in function."""
    return hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:8]


def apply_rule(
    RULE: Any, coefficients: Any, octaves: Any, cells: Any, *inputs: Any, _semantic: Any = None, **context: Any
) -> tuple:
    """The new x and v, from `inputs` in the order of BIT_INPUTS.

    The compiler calls it as one of Triton's built-in functions, and gives it a `context` to pass on to the others.
    """
    if _semantic is not None:  # newer compilers look for this name in the signature, and older ones give `_builder`
        context["_semantic"] = _semantic

    def read(pointer: Any, offset: Any) -> Any:
        return tl.load(pointer.__add__(offset, **context), **context)

    operations: dict[str, Any] = _primitives(context) | {
        **dict.fromkeys(("input", "bool_input"), lambda name: inputs[BIT_INPUTS.index(name)]),
        "coefficient": partial(read, coefficients),
        "octave": partial(read, octaves),
        "cell": partial(read, cells),
    }
    name = RULE.value if isinstance(RULE, tl.constexpr) else RULE  # the interpreter passes plain values
    return tuple(_UPDATES[name].evaluate(operations))


# Triton's own decorator would also demand a context, which the interpreter does not give.
setattr(apply_rule, tl.core.TRITON_BUILTIN, True)


def _primitives(context: dict[str, Any]) -> dict[str, Callable]:
    """As `update_rules/in_torch.py` defines them."""

    def method(name: str) -> Callable:
        return lambda tensor, *others: getattr(tensor, name)(*others, **context)

    def word(value: int) -> Any:
        return tl.full([], value, tl.int32, **context)

    def as_number(value: Any) -> Any:
        return value.to(tl.float32, bitcast=True, **context)

    def rounded(instruction: str, portable: Callable) -> Callable:
        if not NVIDIA.value:
            return portable
        # The portable functions have the faults that `formulas.product` and `formulas.square_root` describe.
        return lambda *operands: tl.inline_asm_elementwise(
            instruction, "=f" + ",f" * len(operands), operands, tl.float32, True, 1, **context
        )

    return {
        "word": word,
        "constant": lambda bits: as_number(word(bits)),
        **{name: method(f"__{name}__") for name in ("add", "sub", "lt", "le", "eq", "ne", "and", "or", "xor")},
        "mul": rounded("mul.rn.f32 $0, $1, $2;", method("__mul__")),
        "div": rounded("div.rn.f32 $0, $1, $2;", partial(tl.div_rn, **context)),
        "sqrt": rounded("sqrt.rn.f32 $0, $1;", partial(tl.sqrt_rn, **context)),
        "abs": partial(tl.abs, **context),
        "not": method("__invert__"),
        **dict.fromkeys(("where", "lazy_where"), partial(tl.where, **context)),
        "shift_left": method("__lshift__"),
        "shift_right": method("__rshift__"),
        "as_word": lambda number: number.to(tl.int32, bitcast=True, **context),
        "as_number": as_number,
        "to_number": lambda value: value.to(tl.float32, **context),
    }
