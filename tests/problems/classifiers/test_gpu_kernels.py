"""The kNN kernels as the compiler emits them, on the emulator, against the CPU's kernels and scikit-learn."""

import numpy as np
import pytest
import torch
from sklearn.model_selection import LeaveOneOut, ShuffleSplit

import vcbpso_torch as vc
from vcbpso_torch.problems.classifiers.fitness import DEFAULT_WORKSPACE
from vcbpso_torch.problems.classifiers.gpu.self_check import check_kernels

from ...helpers import assert_identical
from .test_metrics import data_for, expected_errors
from .test_models import subsets

pytest.importorskip("triton")
pytestmark = [pytest.mark.floors, pytest.mark.tritons]

OUTPUTS = [{}, {"soft": True, "scoring": "balanced_accuracy"}, {"scoring": "f1_macro"}, {"scoring": "roc_auc"}]


def by_kernels(problem, bits, workspace=DEFAULT_WORKSPACE):
    return problem._fitness.by_gpu_kernels(bits, workspace)


def assert_equal_to_the_cpu(X, n_classes=3, count=9, outputs=OUTPUTS, **settings):
    bits = subsets(X.shape[1], count)
    bits[1] = False
    for output in outputs:
        y = np.random.default_rng(1).permutation(len(X)) % (2 if output.get("scoring") == "roc_auc" else n_classes)
        problem = vc.FeatureSelection(X, y, **output, **settings)
        assert_identical(by_kernels(problem, bits), problem.evaluate(bits)[0])


def table(kind, n_rows=48, n_features=9):
    random = np.random.default_rng(0)
    normal = random.normal(size=(n_rows, n_features))
    whole = random.integers(3, size=normal.shape)
    return {
        "continuous": normal,
        "discrete": whole,
        "copies of a few rows": normal[np.arange(n_rows) % 7],
        "nearer than float32 can tell": whole + 1e-9 * normal,
        "as near as float32 can tell": whole + 3e-7 * normal,
        "two distant clusters": normal + 1e6 * (np.arange(n_rows) % 2)[:, None],
        "columns from 1e-60 to 1e60": normal * np.geomspace(1e-60, 1e60, n_features),
        "constant": np.ones_like(normal),
    }[kind]


@pytest.mark.parametrize("scoring", ["accuracy", "balanced_accuracy", "f1_macro", "roc_auc"])
def test_they_equal_cross_val_score(emulator, scoring):
    X, y = data_for(scoring, 103, 21)
    problem = vc.FeatureSelection(X, y, scoring=scoring, penalty=0, scale=False)
    bits = subsets(21, count=3)
    assert by_kernels(problem, bits).tolist() == pytest.approx(expected_errors(problem, X, y, bits.numpy()), abs=1e-12)
    assert [launch.kernel.name for launch in emulator.launches] == [
        "estimate_votes",
        "vote_exactly",
        "score_predictions",
    ]


@pytest.mark.parametrize(
    "kind",
    [
        "discrete",
        "copies of a few rows",
        "nearer than float32 can tell",
        "as near as float32 can tell",
        "two distant clusters",
        "columns from 1e-60 to 1e60",
        "constant",
    ],
)
def test_ties_and_near_ties(emulator, kind):
    assert_equal_to_the_cpu(table(kind), scale=False)


@pytest.mark.parametrize("neighbors", [1, 8, 16, 32, 64])
def test_any_number_of_neighbours(emulator, neighbors):
    """These have 8, 4, 2 and 1 subsets in a thread, and then only exact votes."""
    X = table("continuous", 84, 5)
    X[:, :3] = X[:, :3].round()
    assert_equal_to_the_cpu(X, count=5, neighbors=neighbors)


@pytest.mark.parametrize(
    "folds",
    [
        {"cv": LeaveOneOut()},
        {"cv": 8},
        {"cv": 3, "ordered": True},
        {"cv": ShuffleSplit(3, train_size=0.3, test_size=0.6, random_state=0)},
        {"cv": [([0, 1, 2, 3, 3], np.arange(2, 48))]},
    ],
    ids=["leave one out", "small", "ordered", "overlapping", "as many rows as neighbours"],
)
def test_any_folds(emulator, folds):
    for kind in ("continuous", "discrete"):
        assert_equal_to_the_cpu(table(kind), outputs=OUTPUTS[:3], **folds)


@pytest.mark.parametrize(("n_rows", "n_features", "n_classes"), [(24, 1, 2), (24, 701, 2), (120, 6, 19)])
def test_any_shape(emulator, n_rows, n_features, n_classes):
    assert_equal_to_the_cpu(table("continuous", n_rows, n_features), n_classes)


def test_a_subset_has_one_value_in_any_batch_and_any_workspace(emulator):
    problem = vc.FeatureSelection(table("discrete"), np.arange(48) % 2)
    bits = subsets(9, count=20).T.contiguous().T
    expected = problem.evaluate(bits)[0]
    for workspace in (0, 10_000):
        assert_identical(by_kernels(problem, bits, workspace), expected)
    assert_identical(by_kernels(problem, bits[:0]), expected[:0])


def test_few_votes_on_continuous_data_need_float64(emulator):
    """Not even on wide data, or beside a far larger column that is not chosen."""
    X = table("continuous", 50, 2000)
    X[:, 0] *= 1e6
    bits = torch.from_numpy(np.random.default_rng(0).random((8, 2000)) < 0.5)
    bits[:, 0] = False
    emulator.programs = lambda count: range(0 if emulator.launches else count)
    by_kernels(vc.FeatureSelection(X, np.arange(50) % 2, scale=False), bits)
    assert (emulator.launches[0].arguments["predictions"] < 0).double().mean() < 0.01


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("max.s32", "min.s32"), ("fma.rn.f64", "mul.rn.f64"), ("setp.eq.f64", "setp.lt.f64")],
    ids=["the sorted list", "the exact distance", "F1"],
)
def test_the_self_check_finds_a_wrong_instruction(emulator, right, wrong):
    check_kernels(5, torch.device("cpu"))
    emulator.edit = lambda ptx: ptx.replace(right, wrong)
    with pytest.raises(RuntimeError, match="disagree"):
        check_kernels(5, torch.device("cpu"))


@pytest.mark.gpu
@pytest.mark.parametrize("kind", ["continuous", "discrete"])
@pytest.mark.parametrize("output", OUTPUTS, ids=str)
def test_on_a_gpu(kind, output):
    problem = vc.FeatureSelection(table(kind, 1000, 50), np.arange(1000) % 2, **output)
    bits = subsets(50, count=200)
    assert_identical(by_kernels(problem, bits.cuda()), problem.evaluate(bits)[0])
