"""Reading and copying rows. With a STRIDE above 1 they lie in a program's own columns, which are padded with zeros."""

import triton
import triton.language as tl

from .formulas import INTERPRETED


@triton.jit
def offsets(start: tl.tensor, STRIDE: tl.constexpr, BITS: tl.constexpr) -> tl.tensor:
    """Of a tile's bits in their row. In 64 bits they cannot wrap, so the compiler folds them into its addresses."""
    return (tl.arange(0, BITS)[None, :].to(tl.int64) + start) * STRIDE


@triton.jit
def read(pointers: tl.tensor, inside: tl.tensor, STRIDE: tl.constexpr) -> tl.tensor:
    """Zero past a row's end. Padding saves the mask, which would cost more than the load."""
    return tl.load(pointers, inside, 0) if STRIDE == 1 else tl.load(pointers)


@triton.jit
def read_nbest(
    nbest: tl.tensor, start: tl.tensor, inside: tl.tensor, STRIDE: tl.constexpr, BITS: tl.constexpr
) -> tl.tensor:
    """A tile of the rows that the particles follow, as int32. In columns, those are other threads' own.

    Their addresses are then not neighbours, and Triton would spread a wide tile's bits over threads and bring them back
    through shared memory. A tile one bit wide stays where it is.
    """
    if STRIDE == 1 or INTERPRETED:
        bits = read(nbest + offsets(start, STRIDE, BITS), inside, STRIDE).to(tl.int32)
    else:
        bits = tl.zeros([nbest.shape[0], BITS], tl.int32)
        for place in tl.static_range(BITS):
            column = tl.load(nbest + offsets(start, STRIDE, 1) + place * STRIDE).to(tl.int32)
            bits = tl.where(tl.arange(0, BITS)[None, :] == place, column, bits)
    return bits


@triton.jit
def copy_rows(
    target: tl.tensor,
    source: tl.tensor,
    live: tl.tensor,
    n_bits: tl.tensor,
    TARGET_STRIDE: tl.constexpr,
    SOURCE_STRIDE: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    for start in range(0, n_bits, BITS):
        bit = start + tl.arange(0, BITS)[None, :]
        inside = live & (bit < n_bits) if TARGET_STRIDE == 1 or SOURCE_STRIDE == 1 else live
        row = read(source + offsets(start, SOURCE_STRIDE, BITS), inside, SOURCE_STRIDE)
        tl.store(target + offsets(start, TARGET_STRIDE, BITS), row, inside)
    tl.debug_barrier()
