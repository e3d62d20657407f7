"""Transfer functions (equations 7-10) and their velocity corrections (Table 1), elementwise."""

import math

import torch
from torch import Tensor

from ._support.checks import one_of

V_SHAPED = ("VT1", "VT2", "VT3", "VT4")
SIGMOID_SLOPES = {"S1": 2.0, "S2": 1.0, "S3": 1 / 2, "S4": 1 / 3}
TRANSFERS = (*V_SHAPED, *SIGMOID_SLOPES)


def probability(transfer: str, velocity: Tensor) -> Tensor:
    """T(v): the chance that a bit flips ("VT1"-"VT4") or is set to 1 ("S1"-"S4")."""
    if one_of("transfer", transfer, TRANSFERS) in SIGMOID_SLOPES:
        return torch.sigmoid(SIGMOID_SLOPES[transfer] * velocity)
    speed = _speed(velocity)
    # Keeps VT2's square finite. Every T is 1 long before.
    return probability_at_speed(transfer, speed.clamp(max=torch.finfo(speed.dtype).max ** 0.5 / 2))


def correct(transfer: str, velocity: Tensor) -> Tensor:
    """The velocity v' of the same sign with T(v') = 1 - T(v) (equation 4).

    The paper's formulas have a pole at 0; here the result stops at the dtype's largest finite number.
    """
    speed = corrected_speed(one_of("V-shaped transfer", transfer, V_SHAPED), _speed(velocity))
    return speed.clamp(max=torch.finfo(speed.dtype).max).copysign(velocity)


def probability_at_speed(transfer: str, speed: Tensor) -> Tensor:
    """T(|v|) for a speed whose square is finite."""
    if transfer == "VT1":
        return torch.atan(speed * (math.pi / 2)) * (2 / math.pi)  # (7)
    if transfer == "VT2":
        square = speed * speed
        return square / (1 + square)  # (8)
    if transfer == "VT3":
        return torch.tanh(speed)  # (9)
    return torch.tanh(speed * 0.5)  # (10) is this tanh


def corrected_speed(transfer: str, speed: Tensor) -> Tensor:
    """|v'| from |v| (Table 1)."""
    if transfer == "VT1":
        return speed.reciprocal() * (4 / math.pi**2)
    if transfer == "VT2":
        return speed.reciprocal()  # (6)
    if transfer == "VT3":
        return _tanh_complement(speed * 2) * 0.5
    return _tanh_complement(speed)


def _tanh_complement(x: Tensor) -> Tensor:
    """The y with tanh(y/2) = 1 - tanh(x/2). Table 1's printed form overflows or cancels in float32."""
    return torch.log1p(4 / torch.expm1(x))


def _speed(velocity: Tensor) -> Tensor:
    return velocity.abs() if velocity.is_floating_point() else velocity.abs().to(torch.get_default_dtype())
