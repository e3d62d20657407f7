import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.engines.cpu import jumps
from vcbpso_torch.engines.cpu.engine import NumbaEngine

from ..helpers import REFERENCE, assert_identical, count_ones


def brute_force(positions):
    apart = [(positions[:k] != positions[k]).sum(-1) for k in range(1, len(positions))]
    return torch.stack([each[-1] for each in apart]), torch.stack([each.amin(0) for each in apart])


def wandering(steps, n_bits, rate):
    """Walks that now and then return to where they have been."""
    generator = torch.Generator().manual_seed(n_bits)
    walk = (torch.rand(steps, 2, 1, n_bits, generator=generator) < rate).cumsum(0) % 2 == 1
    walk[steps // 2 :: 7] = walk[: len(walk[steps // 2 :: 7])].clone()
    return walk


@pytest.mark.parametrize("n_bits", [1, 63, 64, 65, 131, 1100])
def test_equals_brute_force(accelerator, n_bits):
    positions = wandering(40, n_bits, 0.1)
    for where in (REFERENCE, accelerator):
        found = vc.jump_distances(positions.to(where["device"]), engine=where["engine"])
        assert_identical(found, brute_force(positions))


@pytest.mark.parametrize("rate", [0.005, 0.03, 0.5])
@pytest.mark.parametrize("work_per_call", [1, 10**9])
def test_blocks_and_split_calls_lose_nothing(monkeypatch, rate, work_per_call):
    monkeypatch.setattr(NumbaEngine, "work_per_call", work_per_call)
    positions = wandering(600, 90, rate)
    assert_identical(vc.jump_distances(positions.numpy()), brute_force(positions))


@pytest.mark.parametrize(("n_bits", "room"), [(90, 0), (90, 900), (300, 900)])
def test_more_changes_than_the_list_holds_are_taken_in_stretches(monkeypatch, n_bits, room):
    monkeypatch.setattr(jumps, "change_capacity", lambda words: 64 * words + 16 + room)
    positions = wandering(400, n_bits, 0.05)
    positions[::2, 0] ^= torch.arange(n_bits) % 3 == 0  # one particle oscillates
    assert_identical(vc.jump_distances(positions), brute_force(positions))


@pytest.mark.parametrize("n_bits", [192, 193, 65_600])
def test_the_longest_jump_does_not_overflow(n_bits):
    positions = torch.tensor([[0], [1], [1], [0]], dtype=torch.bool).repeat(1, n_bits)
    positions[2, :2], positions[3, -1] = False, True
    assert [each.tolist() for each in vc.jump_distances(positions)] == [[n_bits, 2, n_bits - 3], [n_bits, 2, 1]]


def test_an_oscillation_is_useless_after_its_first_jump():
    dist, dist_eff = vc.jump_distances([[0, 0, 0], [1, 1, 1], [0, 0, 0], [1, 1, 1]])
    assert (dist.tolist(), dist_eff.tolist()) == ([3, 3, 3], [3, 0, 0])
    assert vc.jump_distances([[0, 1]])[0].shape == (0,)


def test_a_sweeps_curves_and_pujv_are_those_of_its_positions():
    config, asked = vc.Config(particles=4, iterations=30), []
    swarm = vc.Swarm(70, config, runs=3, seed=1)
    for _ in range(31):
        asked.append(swarm.ask().cpu())
        swarm.tell(count_ones(asked[-1]))
    dist, dist_eff = (each.sum(-1).T for each in brute_force(torch.stack(asked)))
    results = vc.sweep(vc.Problem(count_ones, 70), config, 3, 1, ["dist", "dist_eff"])
    assert results.curves["dist"][0].tolist() == [[0, *row] for row in dist.tolist()]
    assert results.curves["dist_eff"][0, :, 1:].tolist() == dist_eff.tolist()
    assert_identical(results.pujv[0], (dist - dist_eff).sum(1))
    assert_identical(results.pujv_between(10, 20)[0], (dist - dist_eff)[:, 9:20].sum(1))


def test_positions_must_be_bits():
    with pytest.raises(ValueError, match="only 0 and 1, got 2"):
        vc.jump_distances([[0, 1], [2, 0]])
