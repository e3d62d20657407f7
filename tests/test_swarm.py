import copy
import io

import pytest
import torch

import vcbpso_torch as vc

from .helpers import assert_identical, count_ones


def run_rounds(swarm, rounds):
    for _ in range(rounds):
        swarm.tell(count_ones(swarm.ask()))
    return swarm.state_dict()["velocity"]


def test_minimises_each_run():
    swarm = vc.Swarm(12, vc.Config(iterations=100), runs=4, direction="minimize", seed=0)
    assert swarm.best_value.isnan().all()
    run_rounds(swarm, 101)
    assert swarm.best_value.tolist() == [0] * 4 and not swarm.best_bits.any()


def test_asking_twice_gives_the_same_and_editing_it_is_harmless():
    swarm = vc.Swarm(30, seed=0)
    run_rounds(swarm, 2)
    first = swarm.ask()
    swarm.ask().zero_()
    assert first.any() and torch.equal(swarm.ask(), first)


def test_a_refused_tell_changes_nothing():
    swarm = vc.Swarm(5, runs=2, seed=0)
    with pytest.raises(RuntimeError, match="ask"):
        swarm.tell(torch.zeros(2, 20))
    swarm.ask()
    with pytest.raises(ValueError, match=r"\[2, 20\], got \[40\]"):
        swarm.tell(torch.zeros(40))
    swarm.tell(torch.ones(2, 20))
    assert (swarm.round, swarm.best_value.tolist()) == (1, [1, 1])


@pytest.mark.parametrize("between_ask_and_tell", [False, True])
def test_a_restored_swarm_continues_exactly(between_ask_and_tell):
    config = vc.Config(w=lambda progress: 1.1 - progress**2, iterations=400, kick=True)
    swarm, restored, file = vc.Swarm(40, config, 2, seed=7), vc.Swarm(40, config, 2), io.BytesIO()
    run_rounds(swarm, 10)
    if between_ask_and_tell:
        swarm.ask()
    torch.save(swarm.state_dict(), file)
    twin = copy.deepcopy(swarm)
    restored.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    expected = run_rounds(swarm, 300)
    assert_identical([run_rounds(restored, 300), run_rounds(twin, 300)], [expected] * 2)
    assert restored.seed == 7


def test_the_state_of_another_swarm_is_refused():
    with pytest.raises(ValueError, match="other n_bits: 6"):
        vc.Swarm(5).load_state_dict(vc.Swarm(6).state_dict())


def test_less_violation_wins_before_a_better_value():
    swarm = vc.Swarm(8, vc.Config(particles=3), seed=0)
    swarm.ask()
    swarm.tell([[9, 1, torch.nan]], [[5, 2, 0]])
    assert swarm.best_violation.item() == 2 and swarm.best_value.isnan().all()
    swarm.ask()
    swarm.tell([[9, -4, 3]], [[1, -1, 1]], bits=torch.ones(1, 3, 8))
    assert swarm.best_value.item() == -4 and swarm.best_bits.all()


def test_mutation_and_kicks_do_what_they_say():
    def flips(**settings):
        config = vc.Config(w=0, c1=0, c2=0, particles=2000, **settings)
        swarm = vc.Swarm(50, config, seed=0)
        before = swarm.ask()
        swarm.tell(count_ones(before))
        after = swarm.ask()
        return count_ones(after ^ before).double(), count_ones(after) - count_ones(before)

    assert not flips()[0].any()
    assert flips(mutation=3)[0].mean().item() == pytest.approx(3, abs=0.15)
    assert (flips(kick=True)[0] == 1).all()
    moved, gained = flips(kick=True, swap=1)
    assert (moved == 2).all() and not gained.any()
