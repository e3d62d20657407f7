"""The results of a sweep."""

import hashlib
import html
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import Tensor

from .._support.archive import write_archive
from .._support.checks import direction_sign, one_of, real, whole
from .._support.files import PathLike, write_csv
from ..config import SETTINGS, Config, from_json, labels, speed_limit, to_json, transfer_names
from ..core import inertia
from ..core.tables import TransferTable
from ..problems.knapsack import Bundles, Knapsack
from ..problems.problem import Problem
from ..stepping.tracking import CURVES
from ..transfer import Transfer
from . import statistics

if TYPE_CHECKING:
    from pandas import DataFrame

RESULTS_VERSION = 2
RESULTS_KIND = "vcbpso results"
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
        return settings_frame(self.configs).assign(**columns)

    def to_frame(self) -> "DataFrame":
        """A row per run."""
        configs, runs = np.nonzero(self._arrays["finished"])
        names = ("best_value", "feasible", "violation", "first_best_round", "convergence_round", "pujv")
        columns = {name: each.numpy()[configs, runs] for name in names if (each := getattr(self, name)) is not None}
        return settings_frame(self.configs).iloc[configs].reset_index().assign(run=runs, **columns)

    def compare(self, baseline: int | Config | None = None) -> "DataFrame":
        """Paired Wilcoxon tests of each config against a baseline (a config or its index), or of all pairs.

        `wins`, `ties` and `losses` count runs, from the side of `a`. `effect` is the rank-biserial correlation, from
        -1 to 1, and `p_holm` is adjusted over the table. Ties are dropped from the test. An infeasible run loses to
        a feasible one by more than any other difference, and ties with another infeasible one.
        """
        scores = self._arrays["best_value"] * direction_sign(self.problem["direction"])
        rows = statistics.compare(scores, self._arrays["finished"], baseline_index(self.configs, baseline))
        return comparison_frame(rows, self.configs)

    def to_csv(self, path: PathLike, per: str = "run") -> None:
        """Write `to_frame` (per="run") or `summary` (per="config"), with the problem's name and the seed."""
        write_csv(labelled_table(self, per), path)

    def save(self, path: PathLike) -> None:
        """Write one file that `load` reads in this and every later release."""
        write_archive(path, RESULTS_KIND, RESULTS_VERSION, *self.stored())

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The header and the arrays of a file."""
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
        for table in {config.transfer.table for config in self.configs if isinstance(config.transfer, Transfer)}:
            numbers |= {f"octaves-{table.digest}": table.octaves, f"cells-{table.digest}": table.cells}
        return header, self._arrays | numbers

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        """From what `stored` gave, in this or an earlier release."""
        knapsack = None
        if "profits" in arrays:
            details = {"name": header["problem"]["name"], "item_names": header["item_names"]}
            knapsack = Knapsack(*map(arrays.pop, _KNAPSACK_ARRAYS), optimum=header["optimum"], **details)
            knapsack.bundles = Bundles(*header["bundles"]) if header.get("bundles") else None
        digests = [name.removeprefix("cells-") for name in arrays if name.startswith("cells-")]
        tables = {each: TransferTable(arrays.pop(f"octaves-{each}"), arrays.pop(f"cells-{each}")) for each in digests}
        if any(table.digest != digest for digest, table in tables.items()):
            raise KeyError("a transfer's table")
        configs = [from_json(config, tables) for config in header["configs"]]
        results = cls(arrays, configs, header["seed"], header["problem"], knapsack, header["provenance"])
        results.optimum = header["optimum"]
        return results

    def __repr__(self) -> str:
        unfinished = int((~self.finished).sum())
        note = f", unfinished={unfinished}" if unfinished else ""
        return (
            f"Results({self.problem['name']!r}, configs={len(self.configs)}, runs={self.runs}, seed={self.seed}{note})"
        )

    def _repr_html_(self) -> str:
        table = (
            self.summary()
            .drop(columns=[*SETTINGS, "median", "worst"])
            .to_html(max_rows=40, float_format="{:.6g}".format)
        )
        return f"<p>{html.escape(repr(self))}</p>{table}"


def settings_frame(configs: Sequence[Config]) -> "DataFrame":
    import pandas as pd

    columns = {"label": labels(configs)} | {name: [getattr(config, name) for config in configs] for name in SETTINGS}
    shown = {
        "transfer": transfer_names(configs),
        "w": [inertia.text(config.w) for config in configs],
        "clamp": list(map(speed_limit, configs)),
    }
    return pd.DataFrame(columns | shown).rename_axis("config")


def baseline_index(configs: list[Config], baseline: int | Config | None) -> int | None:
    if not isinstance(baseline, Config):
        return None if baseline is None else whole("baseline", baseline, 0, len(configs) - 1)
    if baseline not in configs:
        raise ValueError(f"the baseline {baseline.label} is not among the configs")
    return configs.index(baseline)


def comparison_frame(rows: list[dict[str, Any]], configs: Sequence[Config]) -> "DataFrame":
    import pandas as pd

    table, names = pd.DataFrame(rows), np.array(labels(configs))
    table.insert(2, "label_a", names[table["a"]])
    table.insert(3, "label_b", names[table["b"]])
    return table


def describe(problem: Problem) -> dict[str, Any]:
    """What is recorded about a problem."""
    record = {name: getattr(problem, name) for name in ("name", "n_bits", "direction", "min_ones", "max_ones")}
    if not isinstance(problem, Knapsack):
        functions = {role: getattr(problem, role) is not None for role in ("violation", "repair")}
        return record | functions
    numbers = (np.asarray(getattr(problem, name)).astype("<f8").tobytes() for name in _KNAPSACK_ARRAYS)
    return record | {"digest": hashlib.sha256(b"|".join(numbers)).hexdigest()}


def labelled_table(results: Results, per: str) -> "DataFrame":
    table = results.to_frame() if one_of("per", per, ("run", "config")) == "run" else results.summary().reset_index()
    table.insert(0, "problem", results.problem["name"])
    table.insert(1, "seed", results.seed)
    return table
