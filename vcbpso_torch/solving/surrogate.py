"""A Gaussian process that guesses which candidates are worth evaluating."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

MAX_POINTS = 300
_FIT_POINTS = 90
_NOISES = (1e-3, 0.03, 0.3)
_LENGTHS = {False: (0.3, 1.0, 4.0), True: (0.25, 0.5, 1.0, 2.0)}  # in units of the distance between random points
_EXPLORATION = {False: 1.5, True: 1.0}  # deviations added to the mean, for bits and for numbers
_CAUTION = 8  # the power of the chance of being feasible; at 1, most evaluations land just outside


@contextmanager
def _without_autocast() -> Iterator[None]:
    """Made anew for each call. As a decorator, torch's own would share the state that it restores between threads."""
    with torch.autocast("cpu", enabled=False):
        yield


class Observations(NamedTuple):
    """Candidates as points [N, d] between which squared Euclidean distance is meaningful: for bits, it is Hamming's."""

    points: np.ndarray
    keys: np.ndarray  # as `evaluation.ranking` gives them


class Surrogate:
    """Models the score and, where any is broken, the violation. `smooth` suits points that are numbers, not bits.

    It learns from at most MAX_POINTS: the best, and the latest.
    """

    @_without_autocast()
    def __init__(self, seen: Observations, smooth: bool) -> None:
        kept = best_and_latest(seen.keys, MAX_POINTS)
        keys, self._smooth = seen.keys[kept], smooth
        self._points = torch.from_numpy(seen.points[kept].astype(np.float32))
        self._unit = max(2 * float(seen.points.var(axis=0).sum()), 1e-9) if smooth else seen.points.shape[1] / 2
        distances, valid = self._distances(self._points), keys.real > -np.inf
        fitted = torch.from_numpy(best_and_latest(keys, _FIT_POINTS))
        self._score = _Process(distances, _versions(np.where(valid, keys.imag, np.nan)), fitted, smooth)
        self._slack: _Process | None = None
        if (broken := keys.real < 0).any() and (valid & broken).any():
            size = np.median(-keys.real[valid & broken])
            slack = np.where(broken, -0.3 - np.log1p(np.minimum(-keys.real / size, 20)), 0.5)
            self._slack = _Process(distances, slack[None], fitted, smooth)
            feasible = torch.from_numpy(~broken)
            self._to_beat = self._score.targets[feasible].max() if feasible.any() else None

    @_without_autocast()
    def promise(self, points: np.ndarray) -> np.ndarray:
        """More is better."""
        distances = self._distances(torch.from_numpy(points.astype(np.float32)))
        mean, deviation = self._score.predict(distances)
        if self._slack is None:
            return (mean + _EXPLORATION[self._smooth] * deviation).numpy()
        slack, doubt = self._slack.predict(distances)
        feasible = torch.special.log_ndtr(
            (slack * self._slack.spread + self._slack.centre) / (doubt * self._slack.spread)
        )
        if self._to_beat is None:
            return (slack + doubt).numpy()
        gain = torch.nn.functional.softplus((mean - self._to_beat) / deviation * 2) * deviation  # much as expected gain
        return (gain.clamp(min=1e-300).log() + _CAUTION * feasible).numpy()

    def _distances(self, points: Tensor) -> Tensor:
        own = self._points
        squares = (points * points).sum(1, keepdim=True) + (own * own).sum(1) - 2 * points @ own.T
        return squares.double().clamp_(min=0) / self._unit


class _Process:
    """Of the versions of the targets and a small grid of lengths and noises, it takes the likeliest."""

    def __init__(self, distances: Tensor, versions: np.ndarray, fitted: Tensor, smooth: bool) -> None:
        centres, spreads = versions.mean(axis=1, keepdims=True), np.maximum(versions.std(axis=1, keepdims=True), 1e-12)
        targets, self._smooth = torch.from_numpy((versions - centres) / spreads), smooth
        settings = [(length, noise) for length in _LENGTHS[smooth] for noise in _NOISES]
        few, values = distances[fitted][:, fitted], targets[:, fitted].T
        values = (values - values.mean(0)) / (values.std(0, correction=0) + 1e-12)
        factors = torch.linalg.cholesky_ex(torch.stack([self._covariance(few, *each) for each in settings]))[0]
        fits = (
            torch.linalg.solve_triangular(factors, values.expand(len(settings), -1, -1), upper=False).square().mean(1)
        )
        misfit = len(values) * (fits + 1e-12).log() / 2 + factors.diagonal(dim1=1, dim2=2).log().sum(1, keepdim=True)
        setting, version = divmod(int(misfit.nan_to_num(math.inf).argmin()), len(versions))
        (self._length, noise), self.targets = settings[setting], targets[version]
        self.centre, self.spread = float(centres[version, 0]), float(spreads[version, 0])
        self._factor = torch.linalg.cholesky_ex(self._covariance(distances, self._length, noise))[0]
        self._weights = torch.cholesky_solve(self.targets[:, None], self._factor)[:, 0]
        self._variance = (self.targets @ self._weights / len(self.targets)).clamp(min=1e-6)

    def predict(self, distances: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the deviation, of the targets as standardised."""
        cross = self._kernel(distances, self._length)
        explained = torch.linalg.solve_triangular(self._factor, cross.T, upper=False).square().sum(0)
        return cross @ self._weights, ((1 - explained).clamp(min=1e-9) * self._variance).sqrt()

    def _covariance(self, distances: Tensor, length: float, noise: float) -> Tensor:
        covariance = self._kernel(distances, length)
        covariance.diagonal().add_(noise / max(length, 1))
        return covariance

    def _kernel(self, distances: Tensor, length: float) -> Tensor:
        if not self._smooth:
            return torch.exp(distances / -length)
        scaled = distances.sqrt() * (math.sqrt(5) / length)
        return (1 + scaled + scaled * scaled / 3) * torch.exp(-scaled)  # Matérn's, of order 5/2


def _versions(scores: np.ndarray) -> np.ndarray:
    """The scores with their outliers pulled in, and their ranks. A failure counts as the worst."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    finite = scores[np.isfinite(scores)]
    if not len(finite) or finite.min() == finite.max():
        return np.nan_to_num(np.clip(scores - (finite[0] if len(finite) else 0), -1, 1), nan=-1)[None]
    lowest, middle, highest = np.quantile(finite / 4, [0, 0.5, 1])
    gaps = np.abs(finite / 4 - middle)
    centred = np.clip(np.nan_to_num(scores / 4, nan=lowest), lowest, highest) - middle
    with np.errstate(over="ignore"):
        tamed = np.arcsinh(np.clip(centred / np.quantile(gaps[gaps > 0], 0.75, method="lower") / 3, -4, 4))
    return np.stack([tamed, ndtri(rankdata(np.nan_to_num(scores, nan=-np.inf)) / (len(scores) + 1))])


def best_and_latest(keys: np.ndarray, count: int) -> np.ndarray:
    order = np.argsort(keys, kind="stable")[::-1]
    best, others = order[: 2 * count // 3], np.sort(order[2 * count // 3 :])[::-1]
    return np.sort(np.concatenate([best, others[: count - len(best)]]))
