"""The random stream, transfer functions and corrections. They use no libdevice, which Triton's interpreter lacks."""

import math

import torch
import triton
import triton.language as tl

from ...core import polynomials, rng, transfer_tables
from .descriptors import TransferKind

# A kernel may read only globals that are constexpr.
GOLDEN = tl.constexpr(rng.GOLDEN)
MIX_1 = tl.constexpr(rng.MIX_1)
MIX_2 = tl.constexpr(rng.MIX_2)
KEYS_PER_ROUND = tl.constexpr(rng.KEYS_PER_ROUND)
MIN_MAGNITUDE = tl.constexpr(transfer_tables.MIN_MAGNITUDE)
ATAN = tl.constexpr(polynomials.ATAN)
EXPM1 = tl.constexpr(polynomials.EXPM1)
LOG1P = tl.constexpr(polynomials.LOG1P)
ATAN_TERMS = tl.constexpr(len(polynomials.ATAN))
EXPM1_TERMS = tl.constexpr(len(polynomials.EXPM1))
LOG1P_TERMS = tl.constexpr(len(polynomials.LOG1P))
MANTISSA_BITS = tl.constexpr(transfer_tables.MANTISSA_BITS)
SHIFT_BITS = tl.constexpr(transfer_tables.SHIFT_BITS)
EXP_LIMIT = tl.constexpr(polynomials.EXP_LIMIT)
ROUNDER = tl.constexpr(polynomials.ROUNDER)
ONE_BITS = tl.constexpr(polynomials.ONE_BITS)
SQRT_HALF_BITS = tl.constexpr(polynomials.SQRT_HALF_BITS)
EXPONENT_BITS = tl.constexpr(0x7F800000)
HALF_ULP_SHIFT = tl.constexpr((127 + 24) << 23)
INTERPRETED = tl.constexpr(not isinstance(tl.sum, triton.JITFunction))
NVIDIA = tl.constexpr(torch.version.hip is None and not INTERPRETED.value)
FMA_ROUNDS_TWICE = tl.constexpr(INTERPRETED.value and tuple(map(int, triton.__version__.split(".")[:2])) < (3, 9))
# What ptxas itself makes of rcp.rn.f32, without its branch for numbers near the ends of float32's range
RECIPROCAL = tl.constexpr(
    "{ .reg .f32 y, e; rcp.approx.ftz.f32 y, $1;"
    " fma.rn.f32 e, $1, y, 0fBF800000; neg.f32 e, e; fma.rn.f32 $0, y, e, y; }"
)
VT1, VT2, TANH, SIGMOID, V_TABLE, S_TABLE = (tl.constexpr(kind.value) for kind in TransferKind)
LN_2 = tl.constexpr(math.log(2))
HALF_PI = tl.constexpr(math.pi / 2)


@triton.jit
def scramble(counter: tl.tensor, key_a: tl.tensor, key_b: tl.tensor) -> tl.tensor:
    x = counter.to(tl.uint32) * GOLDEN + key_a
    x = (x ^ (x >> 16)) * MIX_1
    x = (x ^ (x >> 15) ^ key_b) * MIX_2
    return x ^ (x >> 16)


@triton.jit
def round_key(keys: tl.tensor, round_: tl.tensor, number: tl.constexpr) -> tl.tensor:
    """`keys` points to the run's two."""
    key_a = tl.load(keys).to(tl.uint32)
    key_b = tl.load(keys + 1).to(tl.uint32)
    return scramble(round_.to(tl.uint32) * KEYS_PER_ROUND + number, key_a, key_b)


@triton.jit
def unit(words: tl.tensor) -> tl.tensor:
    return ((words >> 8) | 1).to(tl.float32) * 2.0**-24


@triton.jit
def with_sign_of(magnitude: tl.tensor, velocity: tl.tensor) -> tl.tensor:
    sign = velocity.to(tl.uint32, bitcast=True) & 0x80000000
    return (magnitude.to(tl.uint32, bitcast=True) | sign).to(tl.float32, bitcast=True)


@triton.jit
def reciprocal(x: tl.tensor) -> tl.tensor:
    """1 / x as IEEE rounds it, for x from 2^-100 to 2^100. Triton's `/` is approximate."""
    if NVIDIA:
        inverse = tl.inline_asm_elementwise(RECIPROCAL, "=f,f", [x], tl.float32, True, 1)
    else:
        inverse = tl.div_rn(tl.full(x.shape, 1.0, tl.float32), x)
    return inverse


@triton.jit
def product(left: tl.tensor, right: tl.tensor) -> tl.tensor:
    """Rounded before anything is added to it.

    For sm_100 and later, Triton 3.6 makes one instruction of two products, and ptxas fuses that whatever the flags say.
    """
    if NVIDIA:
        rounded = tl.inline_asm_elementwise("mul.rn.f32 $0, $1, $2;", "=f,f,f", [left, right], tl.float32, True, 1)
    else:
        rounded = left * right
    return rounded


@triton.jit
def square_root(x: tl.tensor) -> tl.tensor:
    """As IEEE rounds it. With Triton 3.2, the portable function would flush denormal numbers to 0."""
    if NVIDIA:
        root = tl.inline_asm_elementwise("sqrt.rn.f32 $0, $1;", "=f,f", [x], tl.float32, True, 1)
    else:
        root = tl.sqrt_rn(x)
    return root


@triton.jit
def is_under(draw: tl.tensor, numerator: tl.tensor, denominator: tl.tensor) -> tl.tensor:
    """Whether draw < numerator / denominator as float32 rounds it, with no division.

    That is so if the quotient passes the draw by over half its last place. A fused remainder is exact where it matters.
    """
    if FMA_ROUNDS_TWICE:
        remainder = (numerator.to(tl.float64) - draw.to(tl.float64) * denominator.to(tl.float64)).to(tl.float32)
    else:
        remainder = tl.fma(draw * -1.0, denominator, numerator)
    margin = denominator.to(tl.int32, bitcast=True) - HALF_ULP_SHIFT + (draw.to(tl.int32, bitcast=True) & EXPONENT_BITS)
    return remainder > margin.to(tl.float32, bitcast=True)


@triton.jit
def polynomial(x: tl.tensor, coefficients: tl.constexpr, terms: tl.constexpr) -> tl.tensor:
    value = tl.full(x.shape, coefficients.value[0], tl.float32)  # Triton 3.2 cannot subscript a constexpr
    for power in tl.static_range(1, terms):
        value = tl.fma(value, x, tl.full(x.shape, coefficients.value[power], tl.float32))
    return value


@triton.jit
def expm1(x: tl.tensor) -> tl.tensor:
    """e^x - 1 for x >= 0, as 2^n (e^r - 1) + (2^n - 1) with x = n ln 2 + r."""
    x = tl.minimum(x, EXP_LIMIT)
    rounded = tl.fma(x, tl.full(x.shape, 1 / LN_2, tl.float32), tl.full(x.shape, ROUNDER, tl.float32))
    r = tl.fma(rounded - ROUNDER, tl.full(x.shape, -LN_2, tl.float32), x)
    power = ((rounded.to(tl.uint32, bitcast=True) << 23) + ONE_BITS).to(tl.float32, bitcast=True)
    return tl.fma(power * r, polynomial(r, EXPM1, EXPM1_TERMS), power - 1.0)


@triton.jit
def log1p(y: tl.tensor) -> tl.tensor:
    """ln(1 + y) for y >= 0, as n ln 2 + ln(1 + f) with 1 + y = 2^n (1 + f)."""
    n = ((y + 1.0).to(tl.int32, bitcast=True) - SQRT_HALF_BITS) >> 23
    shrink = (-(n << 23) + ONE_BITS).to(tl.float32, bitcast=True)
    f = tl.fma(y, shrink, shrink - 1.0)
    return tl.fma(f, polynomial(f, LOG1P, LOG1P_TERMS), n.to(tl.float32) * LN_2)


@triton.jit
def read_table(octaves: tl.tensor, cells: tl.tensor, velocity: tl.tensor) -> tuple:
    """As `transfer_tables.read` does it."""
    bits = velocity.to(tl.int32, bitcast=True)
    octave = tl.load(octaves + ((bits >> MANTISSA_BITS) & 511))
    mantissa = bits & ((1 << 23) - 1)
    shift = octave - ((octave >> SHIFT_BITS) << SHIFT_BITS)
    within = mantissa >> shift
    cell = cells + 4 * ((octave >> SHIFT_BITS) + within)
    steps = (mantissa - (within << shift)).to(tl.float32)
    return tl.load(cell) + product(tl.load(cell + 1), steps), tl.load(cell + 2) + product(tl.load(cell + 3), steps)


@triton.jit
def flip_by_table(
    kind: tl.tensor, octaves: tl.tensor, cells: tl.tensor, draw: tl.tensor, velocity: tl.tensor, bits: tl.tensor
) -> tuple:
    """As `flip_by_formula`, for a velocity whose |v| is in range."""
    probability, other = read_table(octaves, cells, velocity)
    return draw < tl.where((bits != 0) & (kind == S_TABLE), other, probability), tl.maximum(other, MIN_MAGNITUDE)


@triton.jit
def flip_by_formula(
    kind: tl.tensor, slope: tl.tensor, draw: tl.tensor, velocity: tl.tensor, magnitude: tl.tensor, bits: tl.tensor
) -> tuple:
    """Whether each bit changes, which is when the draw is below its probability, and its corrected |v|."""
    if (kind & VT2) != 0:
        square = product(magnitude, magnitude)
        flipped = is_under(draw, square, 1.0 + square)  # (8)
        corrected = reciprocal(magnitude)  # (6)
    elif (kind & TANH) != 0:
        grown = expm1(magnitude * slope)
        flipped = draw * (grown + 2.0) < grown  # (9), (10)
        corrected = log1p(reciprocal(grown) * 4.0) * tl.where(slope == 2.0, 0.5, 1.0)  # Table 1
    elif (kind & VT1) != 0:
        z = magnitude * HALF_PI
        inverse = reciprocal(z)
        t = tl.minimum(z, inverse)
        angle = t * polynomial(t * t, ATAN, ATAN_TERMS)
        flipped = draw < tl.where(z > 1.0, 1.0 - angle, angle)  # (7)
        corrected = inverse * (1 / HALF_PI)  # Table 1
    else:
        power = expm1(magnitude * slope) + 1.0
        flipped = draw * (power + 1.0) < tl.where((velocity < 0) == (bits != 0), power, 1.0)
        corrected = magnitude
    return flipped, corrected


@triton.jit
def count_ones(words: tl.tensor) -> tl.tensor:
    x = words.to(tl.uint64, bitcast=True)
    x -= (x >> 1) & 0x5555555555555555
    x = (x & 0x3333333333333333) + ((x >> 2) & 0x3333333333333333)
    return ((((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101) >> 56).to(tl.int32)
