"""The k nearest neighbours, by Euclidean distance.

Rows that tie at the k-th distance share the remaining votes equally, so the order of the rows plays no part. Of classes
with equal votes the first wins. A regression predicts the mean of the targets, weighted by these votes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .validation import NUMBER_BYTES, TIE, Output, Predictor, Validation, blocks, part

_SOFT_UNITS = 2**30  # about so many make a whole test row, where errors are shares of votes
_SMALL_FOLD = 32  # test rows; folds of fewer would leave many of a kernel's lanes empty
_BYTES_PER_PAIR = 4 * NUMBER_BYTES  # of a test row and a training row, for each subset
_ARRAYS_OF_VOTES = 6


class Submatrix(NamedTuple):
    """Of the distances: some test rows, and the places in `train_rows` of those that may be their neighbours."""

    tests: range
    train_rows: range


class NearestNeighbours(Predictor):
    """The score of the second of two classes is its share of the votes."""

    kernel = "neighbours"

    def __init__(self, validation: Validation, output: Output, count: int) -> None:
        super().__init__(validation, output)
        self.count = count
        self.wrong_vote = _SOFT_UNITS // count

        folds = validation.folds
        self.fold_of_row = np.full(folds.n_rows, -1)
        self.fold_of_row[validation.test_rows] = validation.fold_of_test
        is_partition = folds.trains is None and np.count_nonzero(self.fold_of_row >= 0) == validation.n_tests
        # Many small folds form one submatrix of all rows, in which a test row passes over those of its own fold.
        self.skips_own_fold = bool(is_partition and len(folds) > 5 and validation.n_tests < _SMALL_FOLD * len(folds))
        if self.skips_own_fold:
            tests = [range(validation.n_tests)]
            train_rows = [np.arange(folds.n_rows)]
        else:
            tests = [validation.tests_of(fold) for fold in range(len(folds))]
            train_rows = [folds.train(fold) for fold in range(len(folds))]
        self.train_rows = np.concatenate(
            [rows[np.argsort(validation.classes[rows], kind="stable")] for rows in train_rows]
        )
        ends = np.cumsum([len(rows) for rows in train_rows]).tolist()
        self.submatrices = [
            Submatrix(own, range(end - len(rows), end)) for own, rows, end in zip(tests, train_rows, ends, strict=True)
        ]
        self.most_train_rows = max(map(len, train_rows))

    def own_tables(self) -> dict[str, np.ndarray]:
        validation = self.validation
        return {
            "train_rows": self.train_rows,
            "classes": validation.classes,
            "values": validation.values,
            "truth": validation.classes[validation.test_rows],
            "fold_of_test": validation.fold_of_test,
            "fold_of_row": self.fold_of_row,
        }

    def bytes_per_subset(self) -> int:
        return self._test_bytes(subsets=1) - self._test_bytes(subsets=0)

    def shared_bytes(self) -> int:
        return self._submatrix_bytes() + self._test_bytes(subsets=0)

    def predictions(self, masks: Tensor, workspace: int) -> Iterator[Tensor]:
        device = masks.device
        tests_at_once = (workspace - self._submatrix_bytes()) // self._test_bytes(len(masks))
        for submatrix in self.submatrices:
            train_rows = part(self.tensor("train_rows", device), submatrix.train_rows)
            points = self.tensor("features", device).index_select(0, train_rows)
            targets = self._targets(train_rows)
            for tests in blocks(submatrix.tests, tests_at_once):
                squares = (self.tested(tests, device).unsqueeze(1) - points).square_()
                distances = (masks @ squares.flatten(0, 1).T).view(len(masks), len(tests), len(train_rows))
                if self.skips_own_fold:
                    own_folds = part(self.tensor("fold_of_test", device), tests).unsqueeze(1)
                    train_folds = self.tensor("fold_of_row", device).index_select(0, train_rows)
                    distances.masked_fill_(own_folds == train_folds, torch.inf)
                last = distances.topk(self.count, largest=False, sorted=False).values.amax(-1, keepdim=True)
                nearer = (distances < last * (1 - TIE)).double() @ targets
                tied = (distances <= last * (1 + TIE)).double() @ targets - nearer
                if self.output is Output.NUMBER:
                    yield self._mean(nearer, tied)
                else:
                    yield self._vote(nearer.long(), tied.long(), part(self.tensor("truth", device), tests))

    def _targets(self, rows: Tensor) -> Tensor:
        """What is summed over the neighbours: a one and the value, or a column for each class."""
        device = rows.device
        if self.output is Output.NUMBER:
            values = self.tensor("values", device).index_select(0, rows)
            return torch.stack([torch.ones_like(values), values], dim=1)
        classes = self.tensor("classes", device).index_select(0, rows)
        return (classes.unsqueeze(1) == torch.arange(self.validation.n_classes, device=device)).double()

    def _mean(self, nearer: Tensor, tied: Tensor) -> Tensor:
        n_nearer, sum_of_nearer = nearer.unbind(-1)
        n_tied, sum_of_tied = tied.unbind(-1)
        return (sum_of_nearer * n_tied + sum_of_tied * (self.count - n_nearer)) / (self.count * n_tied)

    def _vote(self, nearer: Tensor, tied: Tensor, truth: Tensor) -> Tensor:
        n_tied = tied.sum(-1, keepdim=True)
        open_votes = self.count - nearer.sum(-1, keepdim=True)
        votes = nearer * n_tied + tied * open_votes  # times n_tied, so that they are whole
        if self.output is Output.CLASS:
            return votes.argmax(-1)
        right = votes.gather(-1, truth.view(1, -1, 1).expand(len(votes), -1, 1))
        return ((self.count * n_tied - right) * self.wrong_vote // n_tied).squeeze(-1)

    def _submatrix_bytes(self) -> int:
        validation = self.validation
        return self.most_train_rows * (validation.n_features + 2 * validation.n_classes + 2) * NUMBER_BYTES

    def _test_bytes(self, subsets: int) -> int:
        validation = self.validation
        squares = 2 * self.most_train_rows * validation.n_features * NUMBER_BYTES  # a block's outlive it for a moment
        votes = _ARRAYS_OF_VOTES * validation.n_classes * NUMBER_BYTES
        return squares + subsets * (self.most_train_rows * _BYTES_PER_PAIR + votes)
