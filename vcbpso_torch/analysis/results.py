"""The results of a sweep."""

import hashlib
import html
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from .._support.archive import DamagedFileError, read_archive, write_archive
from .._support.checks import direction_sign, one_of, real, whole
from .._support.files import PathLike, write_csv
from ..config import SETTINGS, Config, from_json, speed_limit, to_json
from ..core import inertia
from ..core.tracking import CURVES
from ..problems.knapsack import Bundles, Knapsack
from ..problems.problem import Problem
from . import statistics

if TYPE_CHECKING:
    from pandas import DataFrame

RESULTS_VERSION = 1
_KIND = "vcbpso results"
_KNAPSACK_ARRAYS = ("profits", "weights", "capacity")


class Results:
    """What `sweep` returns and `load` reads. Tensors are on the CPU and start [configs, runs].

    Attributes:
        best_value: float64; NaN where a run found nothing feasible.
        feasible, finished: bool. Only an interrupted sweep has unfinished runs, and tables leave them out.
        violation: float64; how far the best is from feasible.
        best_bits: bool [configs, runs, n_bits].
        first_best_round: int64; the first round that reached the final best. Round 0 is the start.
        convergence_round: float64; the round from which some particle holds the final best to the end, or NaN.
        pujv: int64; useless jump volume (equation 13), or None unless "dist_eff" or "pujv" was tracked.
        curves: float64 [configs, runs, len(rounds)] by name; [configs, 1, len(rounds)] if averaged.
            "dist" and "dist_eff" are sums over the particles.
        rounds: the round of each point of the curves.
        optimum: the best possible value, or None. Set it to get percentages and success rates.
        configs, seed, problem, knapsack, provenance: what repeats the sweep. `problem` is a description.
    """

    def __init__(
        self,
        arrays: Mapping[str, np.ndarray],
        configs: Sequence[Config],
        seed: int,
        problem: dict[str, Any],
        knapsack: Knapsack | None,
        provenance: dict[str, Any],
    ) -> None:
        self._arrays = dict(arrays)
        tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
        self.best_value, self.best_bits = tensors["best_value"], tensors["best_bits"]
        self.violation, self.finished = tensors["violation"], tensors["finished"]
        self.feasible = self.violation == 0
        self.first_best_round, self.convergence_round = tensors["first_best_round"], tensors["convergence_round"]
        self.pujv = tensors.get("pujv")
        self.curves = {name: tensors[name] for name in CURVES if name in tensors}
        self.rounds = tensors["rounds"]
        self.configs, self.seed, self.problem = list(configs), seed, problem
        self.knapsack, self.provenance = knapsack, provenance
        self.optimum: float | None = None if knapsack is None else knapsack.optimum

    @property
    def runs(self) -> int:
        return self.best_value.shape[1]

    def pujv_between(self, first: int, last: int) -> Tensor:
        """The useless jump volume of the moves into rounds `first` to `last`, both included: int64 [configs, runs]."""
        end = max(config.iterations for config in self.configs)
        shapes = [self.curves[name].shape[1:] for name in ("dist", "dist_eff") if name in self.curves]
        if shapes != [(self.runs, end + 1)] * 2:
            raise ValueError("pujv_between needs track=['dist', 'dist_eff'], with every=1 and average=False")
        window = slice(whole("first", first, 0, end), whole("last", last, first, end) + 1)
        return (self.curves["dist"][..., window] - self.curves["dist_eff"][..., window]).nansum(-1).long()

    def summary(self, optimum: float | None = None, confidence: float = 0.95) -> "DataFrame":
        """A row per config. Statistics of the value are over the feasible runs, whose share is `feasible`.

        `ci_low` and `ci_high` are Student's interval for the mean. A run that did not converge counts its last round
        in `convergence_round`. With an optimum, `percent` and `success_rate` are added.
        """
        finished, values = self._arrays["finished"], self._arrays["best_value"]
        sign = direction_sign(self.problem["direction"])
        last_rounds = np.array([[config.iterations] for config in self.configs])
        converged = ~np.isnan(self._arrays["convergence_round"])
        columns = {"runs": finished.sum(axis=1), "feasible": statistics.mean(self.feasible.numpy(), finished)}
        columns |= statistics.spread(values, sign, confidence)
        optimum = self.optimum if optimum is None else real("optimum", optimum)
        if optimum is not None:
            columns["percent"] = 100 * columns["mean"] / (optimum or math.nan)
            columns["success_rate"] = statistics.mean(sign * (values - optimum) >= -1e-9 * abs(optimum), finished)
        per_run = {
            "first_best_round": self._arrays["first_best_round"],
            "convergence_round": np.where(converged, self._arrays["convergence_round"], last_rounds),
            "converged": converged,
            **({"pujv": self._arrays["pujv"]} if self.pujv is not None else {}),
        }
        columns |= {name: statistics.mean(array, finished) for name, array in per_run.items()}
        return self._settings().assign(**columns)

    def to_frame(self) -> "DataFrame":
        """A row per run."""
        configs, runs = np.nonzero(self._arrays["finished"])
        names = ("best_value", "feasible", "violation", "first_best_round", "convergence_round", "pujv")
        columns = {name: each.numpy()[configs, runs] for name in names if (each := getattr(self, name)) is not None}
        return self._settings().iloc[configs].reset_index().assign(run=runs, **columns)

    def compare(self, baseline: int | Config | None = None) -> "DataFrame":
        """Paired Wilcoxon tests of each config against a baseline (a config or its index), or of all pairs.

        `wins`, `ties` and `losses` count runs, from the side of `a`. `effect` is the rank-biserial correlation, from
        -1 to 1, and `p_holm` is adjusted over the table. Ties are dropped from the test. An infeasible run loses to
        a feasible one by more than any other difference, and ties with another infeasible one.
        """
        import pandas as pd

        if isinstance(baseline, Config):
            if baseline not in self.configs:
                raise ValueError(f"the baseline {baseline.label} is not among the configs")
            baseline = self.configs.index(baseline)
        scores = self._arrays["best_value"] * direction_sign(self.problem["direction"])
        table = pd.DataFrame(statistics.compare(scores, self._arrays["finished"], baseline))
        labels = np.array([config.label for config in self.configs])
        table.insert(2, "label_a", labels[table["a"]])
        table.insert(3, "label_b", labels[table["b"]])
        return table

    def to_csv(self, path: PathLike, per: str = "run") -> None:
        """Write `to_frame` (per="run") or `summary` (per="config"), with the problem's name and the seed."""
        write_csv(labelled_table(self, per), path)

    def save(self, path: PathLike) -> None:
        """Write one file that `load` reads in this and every later release."""
        header = {
            "configs": [to_json(config) for config in self.configs],
            "seed": self.seed,
            "problem": self.problem,
            "optimum": None if self.optimum is None else float(self.optimum),
            "provenance": self.provenance,
            "item_names": None if self.knapsack is None else self.knapsack.item_names,
            "bundles": None if self.knapsack is None else self.knapsack.bundles,
        }
        numbers = {name: np.asarray(getattr(self.knapsack, name)) for name in _KNAPSACK_ARRAYS if self.knapsack}
        write_archive(path, _KIND, RESULTS_VERSION, header, self._arrays | numbers)

    def _settings(self) -> "DataFrame":
        import pandas as pd

        columns = {"label": [config.label for config in self.configs]}
        columns |= {name: [getattr(config, name) for config in self.configs] for name in SETTINGS}
        shown = {
            "w": [inertia.text(config.w) for config in self.configs],
            "clamp": list(map(speed_limit, self.configs)),
        }
        return pd.DataFrame(columns | shown).rename_axis("config")

    def __repr__(self) -> str:
        unfinished = int((~self.finished).sum())
        note = f", unfinished={unfinished}" if unfinished else ""
        return (
            f"Results({self.problem['name']!r}, configs={len(self.configs)}, runs={self.runs}, seed={self.seed}{note})"
        )

    def _repr_html_(self) -> str:
        table = brief_summary(self).to_html(max_rows=40, float_format="{:.6g}".format)
        return f"<p>{html.escape(repr(self))}</p>{table}"


def load(path: PathLike) -> Results:
    """Read what `Results.save` wrote."""
    header, arrays = read_archive(path, _KIND, RESULTS_VERSION)
    try:
        knapsack = None
        if "profits" in arrays:
            details = {"name": header["problem"]["name"], "item_names": header["item_names"]}
            knapsack = Knapsack(*map(arrays.pop, _KNAPSACK_ARRAYS), optimum=header["optimum"], **details)
            knapsack.bundles = Bundles(*header["bundles"]) if header.get("bundles") else None
        configs = [from_json(config, {}) for config in header["configs"]]
        results = Results(arrays, configs, header["seed"], header["problem"], knapsack, header["provenance"])
        results.optimum = header["optimum"]
    except KeyError as error:
        raise DamagedFileError(f"{path} is damaged: it lacks {error}") from error
    return results


def describe(problem: Problem) -> dict[str, Any]:
    """What is recorded about a problem."""
    record = {name: getattr(problem, name) for name in ("name", "n_bits", "direction", "min_ones", "max_ones")}
    if not isinstance(problem, Knapsack):
        functions = {role: getattr(problem, role) is not None for role in ("violation", "repair")}
        return record | functions
    numbers = (np.asarray(getattr(problem, name)).astype("<f8").tobytes() for name in _KNAPSACK_ARRAYS)
    return record | {"digest": hashlib.sha256(b"|".join(numbers)).hexdigest()}


def brief_summary(results: Results) -> "DataFrame":
    """The summary without the settings, which the label gives."""
    return results.summary().drop(columns=[*SETTINGS, "median", "worst"])


def labelled_table(results: Results, per: str) -> "DataFrame":
    table = results.to_frame() if one_of("per", per, ("run", "config")) == "run" else results.summary().reset_index()
    table.insert(0, "problem", results.problem["name"])
    table.insert(1, "seed", results.seed)
    return table
