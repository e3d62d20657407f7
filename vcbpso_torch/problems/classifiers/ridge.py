"""Ridge regression with an intercept. For classes, the targets are 1 for a row's class and -1 for each other."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from .validation import NUMBER_BYTES, Output, Predictor, Validation, blocks, highest_class, part

ALPHA = 1.0
_MOST_GRAM_ENTRIES = 2**25
_TEMPORARIES = 4
_MOST_CONDITION = 1e12  # of the normal equations. Above it, fewer than four digits of a solution are right.


class Ridge(Predictor):
    """Each fit solves a system with a row for each feature or for each training row, whichever are fewer.

    These normal equations square the condition number. Where that loses too many digits, as with large columns that
    nearly coincide, the fits use a QR decomposition instead. It is slower, and has no kernel.
    """

    def __init__(self, validation: Validation, output: Output) -> None:
        super().__init__(validation, output)
        n_folds = len(validation.folds)
        n_features = validation.n_features
        trains = [validation.folds.train(fold) for fold in range(n_folds)]
        self.train_rows = np.concatenate(trains)
        self.train_starts = np.cumsum([0, *map(len, trains)])
        self.most_train_rows = max(map(len, trains))
        self.has_grams = n_features <= min(map(len, trains)) and n_folds * n_features**2 <= _MOST_GRAM_ENTRIES

        if validation.is_regression:
            self.targets = validation.values[:, None]
        else:
            self.targets = np.where(validation.classes[:, None] == np.arange(validation.n_classes), 1.0, -1.0)
        self.needs_qr = False
        self.means = np.empty((n_folds, n_features))
        self.mean_targets = np.empty((n_folds, validation.n_classes))
        self.moments = np.empty((n_folds, n_features, validation.n_classes))  # of centred features with the targets
        self.grams = np.empty((n_folds, n_features, n_features) if self.has_grams else 0)
        for fold, rows in enumerate(trains):
            training = validation.features[rows]
            targets = self.targets[rows]
            self.means[fold] = training.mean(axis=0)
            self.mean_targets[fold] = targets.mean(axis=0)
            training -= self.means[fold]
            self.moments[fold] = training.T @ (targets - self.mean_targets[fold])
            if self.has_grams:
                self.grams[fold] = training.T @ training
            self.needs_qr = self.needs_qr or _is_ill_conditioned(training)
        self.kernel = None if self.needs_qr else "ridge"
        self.intercepts = self.mean_targets
        if output is Output.CLASS:  # a class that a fold lacks never wins
            self.intercepts = np.where(self.mean_targets > -1, self.mean_targets, -np.inf)

    def own_tables(self) -> dict[str, np.ndarray]:
        names = ("train_rows", "targets", "means", "mean_targets", "moments", "grams", "intercepts")
        return {name: getattr(self, name) for name in names}

    def bytes_per_subset(self) -> int:
        validation = self.validation
        most_tests = len(validation.folds.tests[-1])
        unknowns = min(validation.n_features, self.most_train_rows)
        system = unknowns * (unknowns + validation.n_features) if self.needs_qr else unknowns**2
        rows = self.most_train_rows * validation.n_features if self.needs_qr else 0
        scores = (most_tests + validation.n_features + self.most_train_rows) * validation.n_classes
        return (_TEMPORARIES * (system + scores) + 2 * rows) * NUMBER_BYTES

    def shared_bytes(self) -> int:
        validation = self.validation
        train_rows = 0 if self.has_grams and not self.needs_qr else self.most_train_rows
        return _TEMPORARIES * (len(validation.folds.tests[-1]) + train_rows) * validation.n_features * NUMBER_BYTES

    def predictions(self, masks: Tensor, workspace: int) -> Iterator[Tensor]:
        device = masks.device
        spare = workspace - self.shared_bytes() - len(masks) * self.bytes_per_subset()
        for fold in range(len(self.validation.folds)):
            tests = self.validation.tests_of(fold)
            tested = self.tested(tests, device) - self.tensor("means", device)[fold]
            coefficients = self._by_qr(masks, fold) if self.needs_qr else self._by_normal_equations(masks, fold, spare)
            scores = _times_each(tested, coefficients) + self.tensor("intercepts", device)[fold]
            yield highest_class(scores) if self.output is Output.CLASS else scores[..., -1].clone()

    def _by_normal_equations(self, masks: Tensor, fold: int, spare_bytes: int) -> Tensor:
        """[subsets, features, classes], and 0 for the features that are left out."""
        device = masks.device
        if self.has_grams:
            gram = self.tensor("grams", device)[fold]
        else:
            training, targets = self._centred(fold, device)
            if len(training) < self.validation.n_features:
                duals = _solved(_grams_of_rows(training, masks, spare_bytes), targets.expand(len(masks), -1, -1))
                return _times_each(training.T, duals) * masks.unsqueeze(2)
            gram = training.T @ training
        moments = self.tensor("moments", device)[fold] * masks.unsqueeze(2)
        return _solved(gram * masks.unsqueeze(1) * masks.unsqueeze(2), moments)

    def _by_qr(self, masks: Tensor, fold: int) -> Tensor:
        """The same coefficients, as a least-squares problem with √α × the identity below the data."""
        training, targets = self._centred(fold, masks.device)
        n_rows, n_features = training.shape
        if n_rows < n_features:
            q, r = _qr_with_ridge(training.T * masks.unsqueeze(2))
            return q @ torch.linalg.solve_triangular(r.transpose(1, 2), targets, upper=False) * masks.unsqueeze(2)
        basis, triangle = torch.linalg.qr(training)  # all subsets share it, and it leaves one row for each feature
        q, r = _qr_with_ridge(triangle * masks.unsqueeze(1))
        coefficients = torch.linalg.solve_triangular(r, q.transpose(1, 2) @ (basis.T @ targets), upper=True)
        return coefficients * masks.unsqueeze(2)

    def _centred(self, fold: int, device: torch.device) -> tuple[Tensor, Tensor]:
        """The features and the targets of the training rows."""
        rows = part(self.tensor("train_rows", device), range(*self.train_starts[fold : fold + 2]))
        training = self.tensor("features", device).index_select(0, rows) - self.tensor("means", device)[fold]
        return training, self.tensor("targets", device).index_select(0, rows) - self.tensor("mean_targets", device)[
            fold
        ]


def _is_ill_conditioned(centred: np.ndarray) -> bool:
    """No subset's equations are worse than those of all features. Scaled features always pass the first test."""
    squares = centred**2
    is_wide = len(centred) < centred.shape[1]
    largest_entry = max(squares.sum(axis=0).max(), squares.sum(axis=1).max() if is_wide else 0.0)
    if largest_entry < _MOST_CONDITION * ALPHA:
        return False
    if is_wide:
        return True
    system = centred.T @ centred + ALPHA * np.eye(centred.shape[1])
    lengths = np.sqrt(system.diagonal())  # columns of different sizes do no harm
    return bool(np.linalg.eigvalsh(system / np.outer(lengths, lengths))[0] < 1 / _MOST_CONDITION)


def _grams_of_rows(rows: Tensor, masks: Tensor, spare_bytes: int) -> Tensor:
    """[subsets, rows, rows]. The subsets share the products of two rows, so none needs its own copy of the data."""
    pieces = []
    for some in blocks(range(len(rows)), spare_bytes // (2 * rows.numel() * NUMBER_BYTES)):
        products = part(rows, some).unsqueeze(1) * rows
        pieces.append(masks @ products.flatten(0, 1).T)
    return torch.cat(pieces, dim=1).view(len(masks), len(rows), len(rows))


def _times_each(matrix: Tensor, others: Tensor) -> Tensor:
    """`matrix @ others` as one product. Torch's own may copy the matrix for each of the others."""
    count, inner, columns = others.shape
    product = others.transpose(1, 2).reshape(-1, inner) @ matrix.T
    return product.view(count, columns, len(matrix)).transpose(1, 2)


def _qr_with_ridge(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Q has only the rows of the matrices themselves."""
    count, height, width = matrices.shape
    ridge = ALPHA**0.5 * torch.eye(width, dtype=matrices.dtype, device=matrices.device)
    q, r = torch.linalg.qr(torch.cat([matrices, ridge.expand(count, -1, -1)], dim=1))
    return q[:, :height], r


def _solved(grams: Tensor, right_sides: Tensor) -> Tensor:
    """It adds the ridge to `grams` in place. Looking for a failure would mean waiting for the device."""
    grams.diagonal(dim1=1, dim2=2).add_(ALPHA)
    factors, _ = torch.linalg.cholesky_ex(grams)
    halfway = torch.linalg.solve_triangular(factors, right_sides, upper=False)
    return torch.linalg.solve_triangular(factors.transpose(1, 2), halfway, upper=True)
