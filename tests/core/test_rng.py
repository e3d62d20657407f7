import itertools

import numpy as np
import pytest
import torch
from scipy import stats

from vcbpso_torch.core.rng import Draws, run_keys

AXES = ("seed", "round", "run", "particle", "bit")
KINDS = ("r1", "r2", "flip", "mutation")
LEVEL = 1e-4


@pytest.fixture(scope="module")
def numbers():
    def drawn(seed, round_):
        draws = Draws(run_keys(seed, range(10)), round_, 16, 64)
        return torch.stack([*draws.r1_and_r2(), draws.flip(), draws.mutation()]).numpy()

    table = np.array([[drawn(seed, round_) for round_ in range(12)] for seed in range(8)], dtype=np.float64)
    return dict(zip(KINDS, np.moveaxis(table, 2, 0), strict=True))


def assert_independent(left, right):
    cells = (left * 16).astype(int) * 16 + (right * 16).astype(int)
    assert LEVEL < stats.chisquare(np.bincount(cells.ravel(), minlength=256)).pvalue < 1 - LEVEL
    assert stats.pearsonr(left.ravel(), right.ravel()).pvalue > LEVEL


@pytest.mark.parametrize("kind", KINDS)
def test_uniform(numbers, kind):
    assert stats.kstest(numbers[kind].ravel(), "uniform").pvalue > LEVEL
    assert stats.chisquare(np.bincount((numbers[kind].ravel() * 4096).astype(int))).pvalue > LEVEL


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("axis", AXES)
def test_neighbours_are_independent(numbers, kind, axis):
    along = np.moveaxis(numbers[kind], AXES.index(axis), 0)
    assert_independent(along[::2], along[1::2])


@pytest.mark.parametrize(("first", "second"), list(itertools.combinations(KINDS, 2)))
def test_one_bits_numbers_are_independent(numbers, first, second):
    assert_independent(numbers[first], numbers[second])


def test_the_flip_number_is_never_0_or_1(numbers):
    assert ((numbers["flip"] * 2**24) % 2 == 1).all()


def test_neighbouring_seeds_share_no_run():
    keys = torch.cat([run_keys(seed, range(1000)) for seed in range(50)])
    assert len(keys.view(torch.int64).unique()) == 50_000
