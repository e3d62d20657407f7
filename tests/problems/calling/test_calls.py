"""What a problem's functions are given, and what they may return."""

import numba
import numpy as np
import pandas as pd
import pytest
import torch
from scipy import sparse

import vcbpso_torch as vc

from ...helpers import all_bits, assert_same_results, count_ones

GAINS = np.array([3.0, -1, 4, -1.5, 5, -9, 2, -6])
TABLE = pd.DataFrame(np.arange(24.0).reshape(3, 8))
EVERY = all_bits(8)
ROWS = np.array(EVERY.tolist(), dtype=int)


@pytest.mark.parametrize(
    "function",
    [
        lambda row: GAINS[np.nonzero(row)[0]].sum(),
        lambda row: (row[:4] + row[4:]).max(),
        lambda row: (1 - row) @ GAINS,
        lambda row: row @ row,
        lambda row: np.diff(row).sum(),
        lambda row: TABLE.iloc[:, row == 1].to_numpy().sum(),
        lambda row: sparse.csr_matrix(TABLE.values)[:, row == 1].sum(),
        lambda row: int("".join(map(str, row)), 2),
        numba.njit(lambda row: (row[:4] + row[4:]).max() - row[0]),
    ],
)
def test_a_numpy_function_keeps_its_meaning(function):
    problem = vc.Problem(function, 8, batched=False, numpy=True)
    expected = [function(row) for row in ROWS]
    assert problem.evaluate(EVERY)[0].tolist() == expected
    assert vc.sweep(problem, vc.Config(iterations=60), 3, 0).best_value.max() == max(expected)


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("options", [{"budget": 30}, {"budget": 600}, {"config": vc.Config(iterations=9)}])
def test_all_three_functions_get_their_own_integers(batched, options):
    def objective(rows, gains):
        assert (type(rows), rows.dtype, rows.ndim) == (np.ndarray, np.int64, 1 + batched)
        values = rows @ gains
        rows[:] = 7
        return values

    def repair(rows, gains):
        objective(rows.copy(), gains)
        rows[..., 4] = 0
        return rows

    def violation(rows, gains):
        return objective(rows, np.ones(8)) - 2

    functions = {"violation": violation, "repair": repair, "args": (GAINS,)}
    found = vc.maximize(objective, 8, seed=0, numpy=True, batched=batched, **functions, **options)
    assert found.value == GAINS[found.indices].sum() >= 6 and len(found.indices) == 2 and 4 not in found.indices


def test_an_evaluate_of_ones_own_gets_numpy_too():
    class Mine(vc.Problem):
        def evaluate(self, rows):
            return (1 - rows) @ GAINS, rows.reshape(-1, 4, 2).sum(2) - 1

    assert vc.maximize(Mine(n_bits=8, numpy=True), budget=600, seed=0).value == 14


def test_a_checkpoint_notices_numpy_unless_it_goes_by_a_name(tmp_path):
    def search(**options):
        return vc.maximize(count_ones, 8, 9, 0, checkpoint=tmp_path / "run", **options)

    search()
    with pytest.raises(ValueError, match="numpy=False, not True"):
        search(numpy=True)
    assert search(numpy=True, name="ones").evaluations == 9


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {},
            r"objective function got a torch bool tensor of shape \[20, 8\].*numpy=True.*batched=False",
            "NumPy int64",
        ),
        ({"batched": False}, r"tensor of shape \[8\].*numpy=True", "batched"),
        ({"numpy": True}, r"NumPy int64 array of shape \[20, 8\].*batched=False", "numpy=True"),
    ],
)
def test_an_error_says_what_the_function_was_given(options, said, unsaid):
    with pytest.raises(AttributeError, match=said) as raised:
        vc.sweep(vc.Problem(lambda bits: bits.iloc, 8, **options), runs=1, seed=0, device="cpu")
    (note,) = raised.value.__notes__
    assert unsaid not in note


@pytest.mark.parametrize("role", ["violation", "repair"])
def test_the_note_names_the_function(role):
    with pytest.raises(AttributeError, match=f"The {role} function got a torch"):
        vc.maximize(count_ones, 8, 9, 0, **{role: lambda bits: bits.astype(int)})


@pytest.mark.parametrize(
    "function",
    [
        lambda bits: sum(GAINS[place] * bits[place] for place in range(8)),
        lambda bits: bits[0] * 2 + bits[1],
        lambda bits: GAINS @ np.asarray(bits),
        lambda bits: sum(bits),
    ],
)
@pytest.mark.parametrize("numpy", [False, True])
def test_a_function_of_one_candidate_is_caught_in_a_square_batch(function, numpy):
    square = vc.Config(particles=8, iterations=3)
    for problem in (vc.Problem(function, 8, numpy=numpy), vc.Problem(count_ones, 8, violation=function, numpy=numpy)):
        with pytest.raises(ValueError, match="batched=False"):
            vc.maximize(problem, seed=0, config=square)
        with pytest.raises(ValueError, match="batched=False"):
            vc.maximize(problem, seed=0, config=square, cache=True, initial=torch.eye(8))
        with pytest.raises(ValueError, match="batched=False"):
            vc.sweep(problem, vc.Config(particles=4), runs=2, seed=0)


def test_a_square_batch_costs_a_batched_function_nothing():
    sizes = []
    buffer = np.zeros(8)

    def objective(rows):
        sizes.append(len(rows))
        return np.matmul(rows, GAINS, out=buffer[: len(rows)])

    def for_eight(rows):
        return np.array([rows[particle] @ GAINS for particle in range(8)])

    def sweep(function, **options):
        problem = vc.Problem(function, 8, numpy=True, violation=lambda rows: rows.sum(-1) - 3, **options)
        return vc.sweep(problem, vc.Config(particles=8, iterations=3), 1, 0, "best", "cpu")

    expected = sweep(lambda row: row @ GAINS, batched=False)
    assert_same_results(sweep(objective), expected)
    assert sizes == [5, 3, 8, 8, 8]
    assert_same_results(sweep(for_eight), expected)


def two_limits(row):
    return row[:4].sum() - 1, row[4:].sum() - 2


@pytest.mark.parametrize(
    ("violation", "batched"),
    [
        (two_limits, False),
        (numba.njit(two_limits), False),
        (numba.njit(lambda row: np.array([row[:4].sum() - 1.0, row[4:].sum() - 2.0])), False),
        (lambda bits: bits.view(-1, 2, 4).sum(2) - torch.tensor([1, 2], device=bits.device), True),
        (lambda bits: [two_limits(row) for row in bits.cpu().numpy()], True),
        (lambda bits: pd.DataFrame(map(two_limits, bits.cpu().numpy())), True),
    ],
)
def test_the_positive_parts_of_several_constraints_add_up(violation, batched):
    objective = count_ones if batched else numba.njit(lambda row: row.sum())
    problem = vc.Problem(objective, 8, violation=violation, batched=batched)
    assert problem.evaluate(EVERY)[1].tolist() == [sum(max(each, 0) for each in two_limits(row)) for row in ROWS]
    assert vc.sweep(problem, vc.Config(iterations=9), 2, 0).best_value.tolist() == [[3, 3]]


def test_a_swarm_is_told_several_constraints_and_nan_in_one_is_invalid():
    swarm = vc.Swarm(4, vc.Config(particles=3), seed=0)
    swarm.ask()
    swarm.tell([[9, 5, 1]], [[[np.nan, -1], [1, -8], [0, -1]]])
    assert swarm.best_value.item() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": lambda bits: bits[:, :2]}, "several objectives"),
        ({"objective": lambda bits: (bits[:, 0], bits[:, 1])}, "several objectives"),
        ({"objective": lambda row: (1, 2), "batched": False}, "several objectives"),
        ({"objective": numba.njit(two_limits), "batched": False}, "several objectives"),
        ({"objective": count_ones, "violation": lambda bits: [bits[:, 0], bits[:, 1]]}, "along axis 1"),
    ],
)
def test_other_shapes_get_a_remedy(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vc.maximize(n_bits=8, seed=0, config=vc.Config(), **options)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.int64])
def test_functions_of_one_candidate_may_return_the_same_buffer_each_time(dtype):
    number, row = torch.zeros((), dtype=dtype), torch.zeros(9, dtype=torch.bool)
    functions = {"objective": count_ones, "violation": lambda bits: count_ones(bits[:4]) - 1}
    functions["repair"] = lambda bits: bits.flip(0)
    buffers = {"objective": number, "violation": number, "repair": row}
    in_buffers = {role: lambda bits, role=role: buffers[role].copy_(functions[role](bits)) for role in functions}
    found, expected = (
        vc.sweep(vc.Problem(**each, n_bits=9, batched=False), vc.Config("VT2", iterations=3), 2, 0, device="cpu")
        for each in (in_buffers, functions)
    )
    assert_same_results(found, expected)
