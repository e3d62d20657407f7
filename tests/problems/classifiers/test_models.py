"""The kernels and the tensors, against scikit-learn and against a vote in exact fractions."""

import weakref
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import torch
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import KFold, LeaveOneOut, ShuffleSplit, StratifiedKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import vcbpso_torch as vc
from vcbpso_torch.problems.classifiers.fitness import DEFAULT_WORKSPACE
from vcbpso_torch.problems.classifiers.folds import Folds
from vcbpso_torch.problems.classifiers.metrics import R2_STEPS

from ...helpers import all_bits, assert_identical, run_python

pytestmark = pytest.mark.floors

ESTIMATORS = {"knn": KNeighborsClassifier(algorithm="kd_tree"), "naive_bayes": GaussianNB(), "ridge": RidgeClassifier()}
each_model = pytest.mark.parametrize("model", ESTIMATORS)


def blobs(n_rows, n_features, n_classes, seed=0):
    """Columns of very different scales and offsets."""
    random = np.random.default_rng(seed)
    y = random.permutation(n_rows) % n_classes
    X = random.normal(size=(n_rows, n_features)) + random.normal(size=(n_classes, n_features))[y] / 2
    return (X + random.normal(size=n_features) * 30) * 10 ** random.uniform(-2, 2, n_features), y


def subsets(n_features, count=6, seed=0):
    """From one feature to all."""
    random = np.random.default_rng(seed)
    sizes = np.geomspace(1, n_features, count).round()
    return torch.from_numpy(np.array([random.permutation(n_features) < size for size in sizes]))


def both_ways(problem, bits):
    values = problem.evaluate(bits)[0]
    assert problem._fitness.native() is not None
    # An R² that lies between two steps may be rounded to either.
    tolerance = 1 / R2_STEPS if problem.scoring == "r2" else 0
    torch.testing.assert_close(values, problem._fitness.by_tensors(bits, DEFAULT_WORKSPACE), rtol=0, atol=tolerance)
    return values.tolist()


def sklearns_errors(estimator, X, y, bits, cv):
    return [1 - cross_val_score(estimator, X[:, mask], y, cv=cv).mean() for mask in bits.numpy()]


@each_model
@pytest.mark.parametrize("shape", [(103, 21, 2), (431, 7, 3), (120, 9, 19), (33, 90, 3)], ids=str)
def test_they_equal_cross_val_score(model, shape):
    X, y = blobs(*shape)
    problem = vc.FeatureSelection(X, y, model=model, penalty=0, scale=False, seed=3)
    bits = subsets(shape[1])
    expected = sklearns_errors(ESTIMATORS[model], X, y, bits, StratifiedKFold(5, shuffle=True, random_state=3))
    assert both_ways(problem, bits) == pytest.approx(expected, abs=1e-12)


@each_model
@pytest.mark.parametrize(
    "cv", [LeaveOneOut(), KFold(9), KFold(3), ShuffleSplit(3, test_size=0.3, train_size=0.4, random_state=0)], ids=repr
)
def test_any_splits_even_those_that_lack_a_class(model, cv):
    X, y = blobs(30, 5, 3)
    X, y = X[y.argsort()], np.sort(y)
    problem = vc.FeatureSelection(X, y, model=model, penalty=0, scale=False, cv=list(cv.split(X)))
    bits = subsets(5, count=2)
    assert both_ways(problem, bits) == pytest.approx(sklearns_errors(ESTIMATORS[model], X, y, bits, cv), abs=1e-12)


@pytest.mark.parametrize("neighbors", [1, 4, 6, 13])
def test_any_number_of_neighbours(neighbors):
    X, y = blobs(150, 6, 3)
    problem = vc.FeatureSelection(X, y, neighbors=neighbors, penalty=0, scale=False)
    expected = sklearns_errors(
        KNeighborsClassifier(neighbors, algorithm="kd_tree"), X, y, subsets(6, 3), problem.splits
    )
    assert both_ways(problem, subsets(6, 3)) == pytest.approx(expected, abs=1e-12)


def test_distances_that_float32_cannot_tell_apart():
    X, y = blobs(400, 3, 2)
    X = (X - X.mean(axis=0)) / X.std(axis=0) * 1e-3 + 1e4 * (np.arange(400) % 3)[:, None]
    problem = vc.FeatureSelection(X, y, penalty=0, scale=False)
    expected = sklearns_errors(ESTIMATORS["knn"], X, y, all_bits(3)[1:], problem.splits)
    assert both_ways(problem, all_bits(3)[1:]) == pytest.approx(expected, abs=1e-12)


def error_by_shared_votes(X, y, splits, neighbors, soft):
    """For whole numbers."""
    errors = []
    for train, test in splits:
        wrong = 0
        for row in test:
            distances = ((X[train] - X[row]) ** 2).sum(axis=1)
            last = np.sort(distances)[neighbors - 1]
            share = Fraction(int(neighbors - (distances < last).sum()), int((distances == last).sum()))
            votes = Counter(y[train][distances < last].tolist())
            for label in y[train][distances == last].tolist():
                votes[label] += share
            winner = min(votes, key=lambda label: (-votes[label], label))
            wrong += 1 - Fraction(votes[y[row]]) / neighbors if soft else winner != y[row]
        errors.append(wrong / len(test))
    return float(np.mean(errors))


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize(("n_rows", "neighbors", "cv"), [(90, 5, 5), (90, 7, 15), (330, 4, 5)])
def test_tied_neighbours_share_the_votes_that_are_left(soft, n_rows, neighbors, cv):
    random = np.random.default_rng(1)
    X = random.integers(3, size=(n_rows, 8))
    y = (X[:, 0] + random.integers(2, size=n_rows)) % 3
    # Tenths are not exact in binary, so these ties hold only to within rounding.
    problem = vc.FeatureSelection(X / 10 + 7, y, neighbors=neighbors, cv=cv, penalty=0, scale=False, soft=soft)
    bits = subsets(8, count=4)
    expected = [error_by_shared_votes(X[:, mask], y, problem.splits, neighbors, soft) for mask in bits.numpy()]
    assert both_ways(problem, bits) == pytest.approx(expected, abs=1e-8)


@each_model
def test_constant_features_leave_it_to_the_largest_class(model):
    y = np.repeat([0, 1, 2], [10, 25, 15])
    problem = vc.FeatureSelection(np.full((50, 2), 0.1), y, model=model, penalty=0)
    assert both_ways(problem, all_bits(2)) == pytest.approx([np.inf, 0.5, 0.5, 0.5])


@each_model
def test_a_subset_has_one_value_alone_in_any_batch_and_on_any_thread(model, threads):
    X, y = blobs(140, 18, 3)
    bits = torch.from_numpy(np.random.default_rng(0).random((300, 18)) < 0.3)

    def fresh():
        return vc.FeatureSelection(X.round(), y, model=model)

    threads(3)
    together = fresh().evaluate(bits)[0]
    problem = fresh()
    with ThreadPoolExecutor(3) as pool:
        alone = list(pool.map(lambda mask: problem.evaluate(mask)[0], bits.flip(0)))
    assert_identical(torch.stack(alone).flip(0), together)
    assert_identical(problem._fitness.by_tensors(bits[:5], workspace=0), together[:5])


def test_a_repeated_subset_is_not_worked_out_again():
    problem = vc.FeatureSelection(*blobs(60, 40, 2), model="naive_bayes")
    bits = torch.from_numpy(np.random.default_rng(0).random((2_000, 40)) < 0.5)
    first = problem.evaluate(bits[:1_000])[0]
    problem._fitness.predictor.log_priors[:, 0] = 1e9  # from now on, all rows are put in the first class
    assert_identical(problem.evaluate(bits[:1_000])[0], first)
    assert problem.evaluate(bits[1_000:])[0].min() > 0.49 > first.max()


class PeakMemory(TorchDispatchMode):
    """Of the tensors that are made in its block."""

    def __init__(self):
        super().__init__()
        self.sizes = {}
        self.peak = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **kwargs or {})
        given = {each.untyped_storage().data_ptr() for each in tree_leaves(args) if isinstance(each, torch.Tensor)}
        for storage in (tensor.untyped_storage() for tensor in tree_leaves(result)):
            if storage.data_ptr() not in given:
                self.sizes[storage.data_ptr()] = storage.nbytes()
                weakref.finalize(storage, self.sizes.pop, storage.data_ptr(), None)
        self.peak = max(self.peak, sum(self.sizes.values()))
        return result


@pytest.mark.slow
@each_model
@pytest.mark.parametrize("shape", [(200, 20, 3), (40, 150, 4)], ids=str)
def test_the_tensors_keep_within_their_room(model, shape):
    fitness = vc.FeatureSelection(*blobs(*shape), model=model)._fitness
    bits = subsets(shape[1], count=60)
    expected = fitness.by_tensors(bits, DEFAULT_WORKSPACE)
    workspace = 12 * fitness.least_workspace()
    with PeakMemory() as memory:
        found = fitness.by_tensors(bits, workspace)
    assert_identical(found, expected)
    assert workspace / 20 < memory.peak <= workspace


@each_model
def test_the_tensors_take_hundreds_of_subsets_of_wide_data_at_a_time(model, monkeypatch):
    fitness = vc.FeatureSelection(*blobs(100, 6000, 2), model=model)._fitness
    batches = []
    monkeypatch.setattr(fitness, "_of_batch", lambda masks, workspace: batches.append(len(masks)) or masks[:, 0])
    fitness.by_tensors(torch.ones(300, 6000, dtype=torch.bool, device="meta"), DEFAULT_WORKSPACE)
    assert batches == [300]


def test_folds_are_scikit_learns():
    random = np.random.default_rng(0)
    for seed in range(20):
        y = np.unique(random.integers(2 + seed % 5, size=60 + seed), return_inverse=True)[1]
        expected = StratifiedKFold(2 + seed % 3, shuffle=True, random_state=seed).split(y, y)
        found = Folds.stratified(y, 2 + seed % 3, seed).tests
        assert [rows.tolist() for rows in found] == [test.tolist() for _, test in expected]


_WITHOUT = """
import sys, warnings
sys.modules["sklearn"] = None
import numpy as np, vcbpso_torch as vc
X = np.random.default_rng(0).normal(size=(40, 6))
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    results = vc.sweep(vc.FeatureSelection(X, X[:, 0] > X[:, 1]), vc.Config("VT2", iterations=3), 2, 0, device="cpu")
print(results.best_value.tolist(), sum("slower tensor" in str(warning.message) for warning in caught))
"""


@pytest.mark.slow
def test_without_scikit_learn_or_numba_the_values_are_the_same():
    X = np.random.default_rng(0).normal(size=(40, 6))
    results = vc.sweep(vc.FeatureSelection(X, X[:, 0] > X[:, 1]), vc.Config("VT2", iterations=3), 2, 0, device="cpu")
    assert run_python("-c", _WITHOUT, NUMBA_DISABLE_JIT="1").strip() == f"{results.best_value.tolist()} 1"


@pytest.mark.parametrize("n_noise", [0, 130], ids=["tall", "wide"])
def test_ridge_on_large_columns_that_nearly_coincide(n_noise):
    """As start and end times in milliseconds do. The normal equations would give an error near 0.5."""
    random = np.random.default_rng(0)
    y = np.arange(120) % 2
    start = 1.7e12 + 1e10 * random.normal(size=120)
    end = start + 100 * random.random(120) + 60 * y
    X = np.column_stack([start, end, 2 * y + random.normal(size=120), random.normal(size=(120, n_noise))])
    problem = vc.FeatureSelection(X, y, model="ridge", scale=False, penalty=0)
    bits = torch.cat([all_bits(3)[1:], torch.ones(7, n_noise, dtype=torch.bool)], dim=1)
    bits[-2, 3:] = False
    expected = sklearns_errors(RidgeClassifier(solver="svd"), X, y, bits, problem.splits)
    assert problem.evaluate(bits)[0].tolist() == pytest.approx(expected, abs=1e-12)


def test_ridge_keeps_its_kernel_for_large_columns_that_differ():
    X, y = blobs(100, 4, 2)
    X *= [1e12, 1, 1e9, 1]
    problem = vc.FeatureSelection(X, y, model="ridge", scale=False, penalty=0)
    expected = sklearns_errors(RidgeClassifier(solver="svd"), X, y, subsets(4, 3), problem.splits)
    assert both_ways(problem, subsets(4, 3)) == pytest.approx(expected, abs=1e-12)
