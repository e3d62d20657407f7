"""The fused kernels' approximations against float64, over every speed that a swarm can hold."""

import numba
import numpy as np
import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.core.transfer import in_engines
from vcbpso_torch.core.transfer_tables import MIN_SPEED
from vcbpso_torch.engines.cpu import formulas
from vcbpso_torch.engines.cpu.batch_struct import BATCH, batch_at
from vcbpso_torch.engines.cpu.simd import WIDTH
from vcbpso_torch.engines.cpu.simd_memory import load, store
from vcbpso_torch.engines.cpu.structs import StructMemory, floats_at
from vcbpso_torch.engines.polynomials import CORRECTION_ERROR, PROBABILITY_ERROR

from ..helpers import each_formula

SPEEDS = torch.cat([torch.logspace(-50, 50, 2**16, base=2), torch.linspace(0.01, 45, 2**16)])


def assert_within_bounds(transfer, chance, corrected):
    assert (chance - vc.probability(transfer, SPEEDS.double())).abs().max() <= PROBABILITY_ERROR
    if transfer.startswith("V"):
        exact = vc.correct(transfer, SPEEDS.double()).clamp(min=MIN_SPEED)
        assert (corrected.clamp(min=MIN_SPEED) / exact - 1).abs().max() <= CORRECTION_ERROR


@numba.njit
def evaluate(address, count, speeds, chances, corrections):
    for at in range(0, count, WIDTH):
        speed = load(floats_at(speeds), at)
        chance, corrected = formulas.flip_rule(batch_at(address), speed, speed, speed < 0.0)
        store(floats_at(chances), at, WIDTH, chance)
        store(floats_at(corrections), at, WIDTH, corrected)


@each_formula
def test_numba(transfer):
    (chance, corrected), plan, speeds = (
        np.zeros((2, len(SPEEDS)), dtype=np.float32),
        StructMemory(BATCH),
        SPEEDS.numpy(),
    )
    plan.set(**formulas.rule_of(in_engines(transfer)))
    evaluate(plan.address, len(speeds), *(each.ctypes.data for each in (speeds, chance, corrected)))
    ceiling = (speeds * plan.kept["rule"][formulas.QUADRATIC] + plan.kept["rule"][formulas.LINEAR]) * speeds
    assert_within_bounds(transfer, torch.from_numpy(chance), torch.from_numpy(corrected))
    assert (chance <= ceiling).all()


@pytest.mark.floors
@each_formula
def test_triton(card, transfer):
    from .gpu.triton_probe import flip_rule_of

    chance = vc.probability(transfer, SPEEDS.double())
    below, corrected = flip_rule_of(transfer, SPEEDS, (chance - PROBABILITY_ERROR).float().clamp(min=2**-24))
    above, _ = flip_rule_of(transfer, SPEEDS, (chance + PROBABILITY_ERROR).float())
    assert below[chance > 2 * PROBABILITY_ERROR].all() and not above.any()
    assert_within_bounds(transfer, chance, corrected)


@pytest.mark.floors
def test_triton_compares_with_vt2_as_if_it_had_divided(card):
    from .gpu.triton_probe import flip_rule_of

    chance = SPEEDS * SPEEDS / (1 + SPEEDS * SPEEDS)
    for draws in (chance, *(chance.nextafter(torch.tensor(end)) for end in (0.0, 2.0))):
        possible = (draws >= 2**-24) & (draws < 1)
        assert torch.equal(flip_rule_of("VT2", SPEEDS, draws)[0][possible], (draws < chance)[possible])
