import math

import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.core.transfer import TRANSFERS

from ..helpers import PRINTED, TABULATED, each_transfer, each_v_shape

each_dtype = pytest.mark.parametrize("dtype", [torch.float32, torch.float64])


def test_every_transfer_is_tested():
    assert set(PRINTED) == set(TRANSFERS)


@each_transfer
def test_transfers_equal_the_printed_formulas(transfer):
    velocity = torch.linspace(-9, 9, 73, dtype=torch.float64)
    expected = [PRINTED[transfer](v) for v in velocity.tolist()]
    assert vc.probability(transfer, velocity).tolist() == pytest.approx(expected, abs=1e-14)


@each_v_shape
@each_dtype
def test_correction_gives_the_complementary_probability(transfer, dtype):
    magnitude = torch.logspace(-30, 30, 2001, dtype=dtype)
    velocity = torch.cat([magnitude, -magnitude])
    corrected = vc.correct(transfer, velocity)
    total = vc.probability(transfer, corrected) + vc.probability(transfer, velocity)
    assert (total - 1).abs().max() <= max(4 * torch.finfo(dtype).eps, 1.1e-8 * (transfer in TABULATED))
    assert torch.equal(corrected.signbit(), velocity.signbit())


@each_v_shape
@each_dtype
def test_correcting_twice_gives_the_velocity_back(transfer, dtype):
    velocity = -torch.logspace(-30, 30 if transfer in ("VT1", "VT2", "V4") else 1.5, 2001, dtype=dtype)
    error = 200 * torch.finfo(dtype).eps
    if transfer in TABULATED:  # derived by bisection, from probabilities in float64
        velocity, error = velocity[(velocity < -1e-3) & (velocity > -3)], max(error, 1e-8)
    twice = vc.correct(transfer, vc.correct(transfer, velocity))
    torch.testing.assert_close(twice, velocity, atol=0, rtol=error)


@each_v_shape
@each_dtype
def test_poles_and_extremes_stay_finite(transfer, dtype):
    limits = torch.finfo(dtype)
    velocity = torch.tensor([0, limits.tiny / 4, limits.max, math.inf], dtype=dtype)
    assert vc.correct(transfer, velocity).isfinite().all()
    assert vc.probability(transfer, velocity).tolist() == pytest.approx([0, 0, 1, 1], abs=1e-6)


def test_a_sigmoid_has_no_correction():
    with pytest.raises(ValueError, match="'S2'"):
        vc.correct("S2", torch.ones(1))
