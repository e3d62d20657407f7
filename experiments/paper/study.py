"""Sweeps over several instances, and the statistics that the tables share."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

import vcbpso_torch as vc

from ..common import proved_optimum
from . import published

TRANSFERS = ("VT1", "VT2", "VT3", "VT4")
PAPER_BUDGET, LARGE_BUDGET = (20, 1000), (50, 2000)  # particles, rounds
SIGMOID_W = ("0.9", "0.99", "1.0", "1.1", "1.2-0.99")
_SEARCH_INSTANCE = 100  # w is chosen on an instance that is not reported


@dataclass(frozen=True)
class Study:
    instances: int = 5
    runs: int = 20
    search_runs: int = 10
    round_share: float = 1.0

    def sweeps(self, kind: str, n_items: int, configs: list[vc.Config], **options: Any) -> list[vc.Results]:
        """One for each instance."""
        shortened = self._shortened(configs)
        return [vc.sweep(instance(kind, n_items, k), shortened, self.runs, k, **options) for k in range(self.instances)]

    def best_configs(self, kind: str, n_items: int, budget: tuple[int, int] = PAPER_BUDGET) -> list[vc.Config]:
        """The eight V-shaped algorithms at their best w, each uncorrected one first, and then the best sigmoid."""
        size = {"particles": budget[0], "iterations": budget[1]}
        choices = {False: published.UNCORRECTED_W, True: [*published.CORRECTED_W, "1.2-1.0"]}
        families = [vc.grid(transfer=t, corrected=c, w=choices[c], **size) for t in TRANSFERS for c in choices]
        families.append(vc.grid(transfer=["S1", "S2", "S3", "S4"], w=SIGMOID_W, **size))
        knapsack = instance(kind, n_items, _SEARCH_INSTANCE)
        searches = (vc.sweep(knapsack, self._shortened(f), self.search_runs, _SEARCH_INSTANCE) for f in families)
        return [family[int(percent(results).argmax())] for family, results in zip(families, searches, strict=True)]

    def _shortened(self, configs: list[vc.Config]) -> list[vc.Config]:
        return [replace(config, iterations=round(config.iterations * self.round_share)) for config in configs]


@cache
def instance(kind: str, n_items: int, seed: int) -> vc.Knapsack:
    knapsack = vc.Knapsack.random(kind, n_items, seed)
    knapsack.optimum = proved_optimum(knapsack)
    return knapsack


def pairs(ws: list[tuple[str, str]]) -> list[vc.Config]:
    """The eight algorithms, from a pair of w for each transfer."""
    return [
        vc.Config(t, c, w)
        for t, pair in zip(TRANSFERS, ws, strict=True)
        for c, w in zip((False, True), pair, strict=True)
    ]


def percent(results: vc.Results) -> np.ndarray:
    """Each config's mean percent of the optimum. An infeasible run counts as 0."""
    return 100 * results.best_value.nan_to_num(0).mean(1).numpy() / results.optimum


def column(sweeps: list[vc.Results], name: str = "percent") -> np.ndarray:
    """[instances, configs]: means over the runs."""
    return np.array([percent(each) if name == "percent" else each.summary()[name] for each in sweeps])


def estimate(values: np.ndarray, digits: int = 1) -> str:
    """The mean of the instances' means with its 95% interval, which covers the spread of runs and of instances."""
    margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{values.mean():,.{digits}f} ± {margin:,.{digits}f}"


def name_and_w(config: vc.Config) -> list[str]:
    name, w = config.label.split()[:2]
    return [name, w.removeprefix("w=")]
