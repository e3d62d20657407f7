"""The k nearest neighbours, by Euclidean distance.

Rows that tie at the k-th distance share the remaining votes equally, so the order of the rows plays no part. Of classes
with equal votes the first wins.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .validation import NUMBER_BYTES, TIE, Classifier, Validation, blocks, part

_SOFT_UNITS = 2**30  # about so many make a whole trial, where errors are shares of votes
_SMALL_FOLD = 32  # trials; folds of fewer would leave many of a kernel's lanes empty
_BYTES_PER_PAIR = 4 * NUMBER_BYTES  # of a trial and a voter, for each subset
_ARRAYS_OF_VOTES = 6


class Panel(NamedTuple):
    """Some trials, and the places in `voters` of the rows that may be their neighbours."""

    trials: range
    voters: range


class NearestNeighbours(Classifier):
    """With `is_soft`, a trial's error is its share of wrong votes."""

    kernel = "neighbours"

    def __init__(self, validation: Validation, count: int, is_soft: bool) -> None:
        super().__init__(validation)
        self.count = count
        self.is_soft = is_soft
        self.wrong_vote = _SOFT_UNITS // count
        self.wrong_trial = count * self.wrong_vote if is_soft else 1

        folds = validation.folds
        self.fold_of_trial = np.repeat(np.arange(len(folds)), np.diff(validation.fold_starts))
        self.fold_of_row = np.full(folds.n_rows, -1)
        self.fold_of_row[validation.trial_rows] = self.fold_of_trial
        is_partition = folds.trains is None and np.count_nonzero(self.fold_of_row >= 0) == validation.n_trials
        # Many small folds form one panel of all rows, in which a trial passes over those of its own fold.
        self.skips_own_fold = bool(is_partition and len(folds) > 5 and validation.n_trials < _SMALL_FOLD * len(folds))
        if self.skips_own_fold:
            trials = [range(validation.n_trials)]
            voters = [np.arange(folds.n_rows)]
        else:
            trials = [validation.trials_of(fold) for fold in range(len(folds))]
            voters = [folds.train(fold) for fold in range(len(folds))]
        self.voters = np.concatenate([rows[np.argsort(validation.classes[rows], kind="stable")] for rows in voters])
        ends = np.cumsum([len(rows) for rows in voters]).tolist()
        self.panels = [
            Panel(own, range(end - len(rows), end)) for own, rows, end in zip(trials, voters, ends, strict=True)
        ]
        self.most_voters = max(map(len, voters))

    def tables(self) -> dict[str, np.ndarray]:
        return {
            "voters": self.voters,
            "classes": self.validation.classes,
            "fold_of_trial": self.fold_of_trial,
            "fold_of_row": self.fold_of_row,
        }

    def bytes_per_subset(self) -> int:
        return self._panel_bytes() + self._trial_bytes(subsets=1)

    def errors(self, masks: Tensor, room: int) -> Iterator[Tensor]:
        device = masks.device
        n_classes = self.validation.n_classes
        trials_at_once = (room - self._panel_bytes()) // self._trial_bytes(len(masks))
        for panel in self.panels:
            voters = part(self.tensor("voters", device), panel.voters)
            points = self.tensor("features", device).index_select(0, voters)
            classes = self.tensor("classes", device).index_select(0, voters)
            ballots = (classes.unsqueeze(1) == torch.arange(n_classes, device=device)).double()
            for trials in blocks(panel.trials, trials_at_once):
                squares = (self.tested(trials, device).unsqueeze(1) - points).square_()
                distances = (masks @ squares.flatten(0, 1).T).view(len(masks), len(trials), len(voters))
                if self.skips_own_fold:
                    own_folds = part(self.tensor("fold_of_trial", device), trials).unsqueeze(1)
                    voters_folds = self.tensor("fold_of_row", device).index_select(0, voters)
                    distances.masked_fill_(own_folds == voters_folds, torch.inf)
                yield self._errors_by_vote(distances, ballots, self.truth(trials, device))

    def _errors_by_vote(self, distances: Tensor, ballots: Tensor, truth: Tensor) -> Tensor:
        last = distances.topk(self.count, largest=False, sorted=False).values.amax(-1, keepdim=True)
        nearer = ((distances < last * (1 - TIE)).double() @ ballots).long()
        tied = ((distances <= last * (1 + TIE)).double() @ ballots).long() - nearer
        n_tied = tied.sum(-1, keepdim=True)
        open_seats = self.count - nearer.sum(-1, keepdim=True)
        votes = nearer * n_tied + tied * open_seats  # times n_tied, so that they are whole
        if not self.is_soft:
            return (votes.argmax(-1) != truth).long()
        right = votes.gather(-1, truth.view(1, -1, 1).expand(len(votes), -1, 1))
        return ((self.count * n_tied - right) * self.wrong_vote // n_tied).squeeze(-1)

    def _panel_bytes(self) -> int:
        validation = self.validation
        return self.most_voters * (validation.n_features + 2 * validation.n_classes) * NUMBER_BYTES

    def _trial_bytes(self, subsets: int) -> int:
        validation = self.validation
        squares = 2 * self.most_voters * validation.n_features * NUMBER_BYTES  # a block's outlive it for a moment
        votes = _ARRAYS_OF_VOTES * validation.n_classes * NUMBER_BYTES
        return squares + subsets * (self.most_voters * _BYTES_PER_PAIR + votes)
