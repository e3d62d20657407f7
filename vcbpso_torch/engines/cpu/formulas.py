"""The random stream, transfers and corrections on lanes. Calls into libm would not vectorise."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._support.compiling import inline
from ...core import rng
from ...core.state import MIN_SPEED
from ...transfer import SIGMOID_SLOPES, TRANSFERS
from ..polynomials import ATAN, EXP_LIMIT, EXPM1, LOG1P, ONE_BITS, ROUNDER, SQRT_HALF_BITS
from .lanes import (
    Lanes,
    bits_as_float,
    count_from,
    float_as_bits,
    lane,
    maximum,
    minimum,
    multiply_add,
    to_float,
    where,
)

LN_2 = math.log(2)
SIGN_BIT = 0x80000000
VT1, VT2, VT3, VT4 = map(TRANSFERS.index, ("VT1", "VT2", "VT3", "VT4"))
# VT1, VT3 and VT4 are concave, so they lie under their tangent at 0. The margin covers rounding.
_CEILINGS = {"VT1": (0, 1.001), "VT2": (1, 0), "VT3": (0, 1.001), "VT4": (0, 0.5005)}
_NO_CEILING = 0, 1 / MIN_SPEED


class Rule(NamedTuple):
    """A transfer as numbers, so that one compiled kernel serves them all."""

    transfer: int
    slope: np.float32
    quadratic: np.float32  # T(v) never exceeds quadratic * v^2 + linear * |v|
    linear: np.float32


@cache
def rule_of(transfer: str) -> Rule:
    numbers = SIGMOID_SLOPES.get(transfer, 0), *_CEILINGS.get(transfer, _NO_CEILING)
    return Rule(TRANSFERS.index(transfer), *map(np.float32, numbers))


@inline
def scramble(counter: Lanes, key_a: int, key_b: int) -> Lanes:
    x = counter * rng.GOLDEN + key_a
    x = (x ^ (x >> 16)) * rng.MIX_1
    x = (x ^ (x >> 15) ^ key_b) * rng.MIX_2
    return x ^ (x >> 16)


@inline
def round_keys(keys: np.ndarray, run: int, round_: int) -> tuple[int, int, int, int]:
    words = scramble(count_from(rng.KEYS_PER_ROUND * round_), np.uint32(keys[run, 0]), np.uint32(keys[run, 1]))
    return lane(words, 0), lane(words, 1), lane(words, 2), lane(words, 3)


@inline
def unit(words: Lanes) -> Lanes:
    return to_float((words >> 8) | 1) * 2.0**-24


@inline
def magnitude(velocity: Lanes) -> Lanes:
    return bits_as_float(float_as_bits(velocity) & (SIGN_BIT - 1))


@inline
def limited_speed(velocity: Lanes, clamp: float) -> Lanes:
    return minimum(maximum(magnitude(velocity), MIN_SPEED), clamp)


@inline
def with_sign_of(speed: Lanes, velocity: Lanes) -> Lanes:
    return bits_as_float(float_as_bits(speed) | (float_as_bits(velocity) & SIGN_BIT))


@inline
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    value = multiply_add(x, coefficients[0], coefficients[1])
    for power in range(2, len(coefficients)):
        value = multiply_add(value, x, coefficients[power])
    return value


@inline
def expm1(x: Lanes) -> Lanes:
    """e^x - 1 for x >= 0, as 2^n (e^r - 1) + (2^n - 1) with x = n ln 2 + r."""
    x = minimum(x, EXP_LIMIT)
    rounded = multiply_add(x, 1 / LN_2, ROUNDER)
    r = multiply_add(rounded - ROUNDER, -LN_2, x)
    power = bits_as_float((float_as_bits(rounded) << 23) + ONE_BITS)
    return multiply_add(power * r, polynomial(r, EXPM1), power - 1.0)


@inline
def log1p(y: Lanes) -> Lanes:
    """ln(1 + y) for y >= 0, as n ln 2 + ln(1 + f) with 1 + y = 2^n (1 + f)."""
    n = (float_as_bits(y + 1.0) - SQRT_HALF_BITS) >> 23
    shrink = bits_as_float(ONE_BITS - (n << 23))
    f = multiply_add(y, shrink, shrink - 1.0)
    return multiply_add(f, polynomial(f, LOG1P), to_float(n) * LN_2)


# Each V-shaped transfer maps a speed |v| to T(v) and the corrected speed |v'|, which share most of their work.


@inline
def vt1(speed: Lanes) -> tuple[Lanes, Lanes]:
    z = speed * (math.pi / 2)
    inverse = 1.0 / z
    t = minimum(z, inverse)
    angle = t * polynomial(t * t, ATAN)
    return where(z > 1.0, 1.0 - angle, angle), inverse * (2 / math.pi)  # (7); Table 1


@inline
def vt2(speed: Lanes) -> tuple[Lanes, Lanes]:
    square = speed * speed
    return square / (1.0 + square), 1.0 / speed  # (8); (6)


@inline
def vt3(speed: Lanes) -> tuple[Lanes, Lanes]:
    chance, corrected = vt4(speed + speed)
    return chance, corrected * 0.5  # (9); Table 1


@inline
def vt4(speed: Lanes) -> tuple[Lanes, Lanes]:
    grown = expm1(speed)
    return grown / (grown + 2.0), log1p(4.0 / grown)  # (10); Table 1


@inline
def sigmoid(x: Lanes) -> Lanes:
    """1 / (1 + e^-x), from VT4(x) = 2 sigmoid(|x|) - 1."""
    return multiply_add(with_sign_of(vt4(limited_speed(x, EXP_LIMIT))[0], x), 0.5, 0.5)


@inline
def flip_rule(rule: Rule, velocity: Lanes, speed: Lanes, bits: Lanes) -> tuple[Lanes, Lanes]:
    """The chance that each bit changes, and its corrected speed."""
    if rule.transfer == VT1:
        return vt1(speed)
    if rule.transfer == VT2:
        return vt2(speed)
    if rule.transfer == VT3:
        return vt3(speed)
    if rule.transfer == VT4:
        return vt4(speed)
    return sigmoid(where(bits, 0.0 - velocity, velocity) * rule.slope), speed


@inline
def chance_ceiling(rule: Rule, speed: Lanes) -> Lanes:
    return multiply_add(speed, rule.quadratic, rule.linear) * speed
