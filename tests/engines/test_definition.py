"""The torch engine against the paper's algorithm written out one bit at a time."""

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import vcbpso_torch as vc
from vcbpso_torch.core.rng import Draws, run_keys
from vcbpso_torch.core.topologies import neighbours
from vcbpso_torch.core.transfer import in_engines
from vcbpso_torch.engines.distances import measure_jumps
from vcbpso_torch.engines.state import State
from vcbpso_torch.engines.torch_engine import Engine

from ..helpers import REFERENCE, each_transfer

f32 = np.float32


def scalar_run(knapsack, config, seed, run):
    profits, weights = knapsack.profits.tolist(), knapsack.weights.tolist()
    shape = config.particles, len(profits)

    def rank(bits):
        return -max(np.dot(bits, weights) - knapsack.capacity, 0), np.dot(bits, profits)

    def drawn(round_):
        draws = Draws(run_keys(seed, range(run, run + 1)), round_, *shape)
        return [numbers[0].numpy() for numbers in (*draws.r1_and_r2(), draws.flip())]

    r1, _, u = drawn(0)
    x, v = (r1 < 0.5).astype(int).tolist(), 2 * u - 1
    personal = [list(bits) for bits in x]
    best, leaders = list(max(x, key=rank)), [max(map(rank, x))]
    for k in range(1, config.iterations + 1):
        w = f32(config.w[0] + (config.w[1] - config.w[0]) * ((k - 1) / (config.iterations - 1)))
        r1, r2, u = drawn(k)
        seen = [[personal[i], personal[i - 1], personal[(i + 1) % len(x)]] for i in range(len(x))]
        nbests = [max(each, key=rank) if config.topology == "ring" else best for each in seen]
        for i, j in np.ndindex(shape):
            velocity = w * v[i, j] + f32(config.c1) * r1[i, j] * f32(personal[i][j] - x[i][j])
            velocity += f32(config.c2) * r2[i, j] * f32(nbests[i][j] - x[i][j])
            velocity = velocity if config.corrected else np.clip(velocity, f32(-5), f32(5))
            if u[i, j] < velocity * velocity / (1 + velocity * velocity):
                x[i][j] = 1 - x[i][j]
                velocity = 1 / velocity if config.corrected else velocity
            v[i, j] = velocity
        personal = [list(max(old, new, key=rank)) for old, new in zip(personal, x, strict=True)]
        best = list(max([best, *x], key=rank))
        leaders.append(max(map(rank, x)))
    holds = [leader == rank(best) for leader in leaders]
    converged = next((k for k in range(len(holds)) if all(holds[k:])), np.nan)
    return best, rank(best)[1], holds.index(True), converged


@pytest.mark.parametrize(("corrected", "topology"), [(False, "global"), (True, "global"), (True, "ring")])
def test_equals_the_scalar_algorithm(corrected, topology):
    knapsack = vc.Knapsack.random("UCI", 24, seed=1, capacity_share=0.3)
    config = vc.Config("VT2", corrected, (1.1, 0.7), c1=1.7, c2=2.1, particles=5, iterations=40, topology=topology)
    results = vc.sweep(knapsack, config, runs=6, seed=3, **REFERENCE)
    for run in range(6):
        bits, *numbers = scalar_run(knapsack, config, 3, run)
        assert results.best_bits[0, run].tolist() == bits
        found = results.best_value, results.first_best_round, results.convergence_round
        np.testing.assert_array_equal([each[0, run].item() for each in found], numbers)


def test_a_torus_has_four_neighbours_who_see_each_other():
    assert neighbours("von_neumann", 20)[[0, 7]].tolist() == [[4, 1, 15, 5], [6, 8, 2, 12]]
    for particles in (9, 20, 23):
        table = neighbours("von_neumann", particles).tolist()
        assert all(len({own, *seen}) == 5 and all(own in table[k] for k in seen) for own, seen in enumerate(table))


def test_a_sigmoid_sets_bits_whatever_they_were():
    swarm = vc.Swarm(20_000, vc.Config("S1", w=1, c1=0, c2=0, particles=2), seed=0, **REFERENCE)
    before = swarm.ask()
    swarm.tell(torch.zeros(1, 2))
    swarm.load_state_dict(swarm.state_dict() | {"velocity": torch.full((1, 2, 20_000), 0.5)})
    after = swarm.ask().double()
    assert [after[before].mean(), after[~before].mean()] == pytest.approx([1 / (1 + np.exp(-1))] * 2, abs=0.012)


def test_the_start_is_fair_coins_and_uniform_velocities():
    state = vc.Swarm(5000, seed=0).state_dict()
    assert state["position"].double().mean() == pytest.approx(0.5, abs=0.006)
    quantiles = state["velocity"].cpu().quantile(torch.tensor([0, 0.25, 0.5, 0.75, 1]))
    assert quantiles.tolist() == pytest.approx([-1, -0.5, 0, 0.5, 1], abs=0.012)


@each_transfer
def test_no_host_synchronisation_or_mixed_devices_on_fake_cuda(transfer):
    configs = [vc.Config(transfer, iterations=3, kick=True, swap=0.5, mutation=1, accept_ties=True)] * 2
    items = vc.Knapsack([3, 4, 5], [[1, 2, 3], [3, 1, 2]], [4, 4]).items
    in_engines(transfer)  # a table is made of real numbers
    with FakeTensorMode(allow_non_fake_inputs=True):
        state = State(configs, 3, range(2), 0, torch.device("cuda:0"))
        state.start_trace(4, 4)
        trace = state.trace
        Engine().run_knapsack(state, items.to(state.device), True, 4)
        jumps = measure_jumps(trace.history, Engine())
        assert {tensor.device.type for tensor in (*state.tensors, *trace, *jumps)} == {"cuda"}
        with pytest.raises(Exception, match="local_scalar_dense"):
            state.tensors.best_score.sum().item()  # what a synchronisation would have done
