"""The results of a sweep."""

import copy
import html
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import Tensor

from .._support.archive import Contents, write_archive
from .._support.checks import direction_sign, one_of, real, switch, whole
from .._support.files import PathLike, write_csv
from ..core.config import Config
from ..core.config_json import from_json, stored_entry
from ..core.entries import Entry, configs_among, planned_evaluations, shape_of, without_code
from ..core.labels import short_labels
from ..core.tracking import CURVES
from ..core.transfer import Transfer
from ..core.transfer_tables import TransferTable
from ..core.update_rules.graph import RuleGraph
from ..problems.feature_selection import FEATURE_SELECTION_KIND, FeatureSelection
from ..problems.knapsack import KNAPSACK_ARRAYS, KNAPSACK_KIND, Knapsack
from ..problems.problem import Problem, known_optimum
from ..problems.stored import StoredProblem
from . import selections, statistics
from .budgets import unequal_evaluations, warn_of
from .comparisons import Baseline, baseline_index, comparison_frame
from .settings import beside_settings, setting_columns, settings_frame

if TYPE_CHECKING:
    from pandas import DataFrame

RESULTS_VERSION = 4
RESULTS_KIND = "vcbpso results"
_ROUNDING = 1e-9  # a run within this share of the optimum has reached it
_NO_DATA = StoredProblem(kind=None, arrays={}, details={})
_REBUILDERS = {KNAPSACK_KIND: Knapsack.from_stored, FEATURE_SELECTION_KIND: FeatureSelection.from_stored}


class Results:
    """What `sweep` returns and `load` reads. Tensors are on the CPU, with first dimensions [configs, runs].

    Each evaluation of an `Algorithm` counts as a round. It has no swarm, so its `convergence_round`, `pujv`, "dist" and
    "dist_eff" are NaN. `pujv` is then float64.

    Attributes:
        best_value: float64; each run's best value, or NaN if a run found nothing feasible.
        feasible: bool; whether the run's best candidate satisfies all constraints.
        finished: bool. Only an interrupted sweep or a race has unfinished runs, and tables leave them out.
        violation: float64; the constraint violation of the best candidate.
        best_bits: bool [configs, runs, n_bits].
        first_best_round: int64; the first round (iteration) that reached the final best. Round 0 is the initial swarm.
        convergence_round: float64; the round from which some particle always has the final best value, or NaN.
        pujv: int64; useless jump volume (equation 13), or None unless "dist_eff" or "pujv" was tracked.
        evaluations: int64; the number of candidates that each run evaluated.
        seconds: float64; each run's elapsed time, without compilation. Runs that were computed together share their
            time in proportion to their bit updates. It is NaN for runs from before version 0.3.0.
        curves: float64 [configs, runs, len(rounds)] by name; [configs, 1, len(rounds)] if averaged.
            "dist" and "dist_eff" are sums over the particles.
        rounds: the round of each point of the curves.
        optimum: the best possible value, or None. Set it to get percentages and success rates.
        configs: the list of the configs and algorithms that were run, with their names and budgets.
        initial: bool [k, n_bits]; the candidates with which every run started, or None.
        seed: the random seed. With the same problem and configs, it repeats the sweep.
        name: the name in plots: the instance's name in a study, or else the problem's name.
        problem: a dict that describes the problem, with its `name`, `n_bits` and `direction`.
        knapsack: the problem itself if it is a `Knapsack`, else None.
        feature_selection: the problem as it was run, with its data, if it is a `FeatureSelection`, else None.
        provenance: the `engines`, `devices` and `versions` that ran it.
    """

    feature_selection: FeatureSelection | None = None  # for those that were pickled before it existed

    def __init__(
        self,
        arrays: Mapping[str, np.ndarray],
        configs: Sequence[Entry],
        seed: int,
        problem: dict[str, Any],
        knapsack: Knapsack | None,
        provenance: dict[str, Any],
        *,
        data: StoredProblem | None = None,
        feature_selection: FeatureSelection | None = None,
    ) -> None:
        self._arrays = dict(arrays)
        tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
        self.best_value = tensors["best_value"]
        self.best_bits = tensors["best_bits"]
        self.violation = tensors["violation"]
        self.feasible = self.violation == 0
        self.finished = tensors["finished"]
        self.first_best_round = tensors["first_best_round"]
        self.convergence_round = tensors["convergence_round"]
        self.pujv = tensors.get("pujv")
        self.curves = {name: tensors[name] for name in CURVES if name in tensors}
        self.rounds = tensors["rounds"]
        self.configs: list[Any] = list(configs)
        self._take_costs()
        self.seed = seed
        self.problem = problem
        self.name: str = problem["name"]
        self.knapsack = knapsack
        self.feature_selection = feature_selection
        self.provenance = provenance
        self.optimum: float | None = None if knapsack is None else knapsack.optimum
        self._problem_data = data or _data_of(knapsack)

    def _take_costs(self) -> None:
        """Files and pickles from before version 0.3.0 have none of these."""
        arrays = self._arrays
        if "evaluations" not in arrays:
            arrays["evaluations"] = planned_evaluations(self.configs, self.runs) * arrays["finished"]
            arrays["seconds"] = np.full(arrays["finished"].shape, np.nan)
        self.evaluations = torch.from_numpy(arrays["evaluations"])
        self.seconds = torch.from_numpy(arrays["seconds"])
        self.initial = torch.from_numpy(arrays["initial"]) if "initial" in arrays else None

    @classmethod
    def of(
        cls,
        problem: Problem,
        arrays: Mapping[str, np.ndarray],
        configs: Sequence[Entry],
        seed: int,
        provenance: dict[str, Any],
    ) -> Self:
        """With all that the problem says of itself."""
        record = problem.results_record()
        if isinstance(problem, FeatureSelection):
            problem = copy.copy(problem)  # the tables are made later, when the user may have assigned another seed
        results = cls(
            arrays, configs, seed, record, provenance=provenance, data=problem.stored_form(), **_by_kind(problem)
        )
        results.optimum = known_optimum(problem)
        return results

    @property
    def problem_arrays(self) -> dict[str, np.ndarray]:
        """What the problem's `defining_arrays` gave, as NumPy arrays."""
        return dict(self._problem_data.arrays)

    @property
    def runs(self) -> int:
        """How many runs each config has."""
        return self.best_value.shape[1]

    @cached_property
    def measures(self) -> dict[str, np.ndarray]:
        """For a feature selection, each run's `features` kept and any held-out score, as [configs, runs].

        That is called `held_out_accuracy` if the metric is accuracy, and otherwise `held_out_score`.
        """
        problem = self.feature_selection
        if problem is None:
            return {}
        found = {"features": self._arrays["best_bits"].sum(axis=2)}
        if column := selections.held_out_column(problem):
            found[column] = selections.held_out_scores(problem, self.best_bits, self._arrays["finished"])
        return found

    @cached_property
    def baselines(self) -> dict[str, selections.BaselineRuns]:
        """For a feature selection, the `features`, `fitness` and `held_out` score of "filter", "all" and "constant".

        Each is an array [runs], measured on the split of that run.
        """
        problem = self.feature_selection
        return {} if problem is None else selections.baselines_of(problem, self._arrays["finished"])

    def scores_by(self, by: str) -> np.ndarray:
        """[configs, runs], signed so that more is better. It is NaN for an infeasible or unfinished run."""
        if one_of("by", by, ("value", *reversed(selections.HELD_OUT_COLUMNS))) == "value":
            return self._arrays["best_value"] * direction_sign(self.problem["direction"])
        problem = self.feature_selection
        column = None if problem is None else selections.held_out_column(problem)
        if column is None:
            raise ValueError(f"by={by!r} needs a FeatureSelection with held-out rows, which {self.name!r} is not")
        if by not in (column, "held_out_score"):
            raise ValueError(f"the metric of {self.name!r} is not accuracy; pass by='held_out_score'")
        return self.measures[column]

    def shared_split(self) -> str | None:
        """A sentence that says so, if the runs of a feature selection share one split of the rows."""
        problem = self.feature_selection
        return None if problem is None or self.runs == 1 else selections.shared_split(problem)

    def caveats(self) -> str | None:
        """What a reader of its tables must know."""
        return " ".join(filter(None, [self.unequal_evaluations(), self.shared_split()])) or None

    def _selection_columns(self) -> dict[str, np.ndarray]:
        """The measures, and the held-out scores of any metric and of the baselines, each [configs, runs]."""
        if self.feature_selection is None or not self.feature_selection.held_out.any():
            return self.measures
        scores = self.scores_by("held_out_score")
        baselines = {
            f"{name}_score": np.broadcast_to(own.held_out, scores.shape) for name, own in self.baselines.items()
        }
        return self.measures | {"held_out_score": scores} | baselines

    def pujv_between(self, first: int, last: int) -> Tensor:
        """The useless jump volume in a range of iterations. The sweep must have tracked "dist" and "dist_eff" fully.

        Args:
            first: the first iteration.
            last: the last iteration, which is included.

        Returns:
            An int64 tensor [configs, runs]. If there is an `Algorithm` it is float64, with NaN for that.
        """
        end = max(shape_of(entry).last_round for entry in self.configs)
        whole_shape = (len(self.configs), self.runs, end + 1)
        if not all(name in self.curves and self.curves[name].shape == whole_shape for name in ("dist", "dist_eff")):
            raise ValueError("pujv_between needs track=['dist', 'dist_eff'], with every=1 and average=False")
        window = slice(whole("first", first, 0, end), whole("last", last, first, end) + 1)
        useless = (self.curves["dist"][..., window] - self.curves["dist_eff"][..., window]).nansum(-1)
        is_swarm = torch.from_numpy(self._are_swarms())
        return useless.long() if is_swarm.all() else useless.where(is_swarm, math.nan)

    def _are_swarms(self) -> np.ndarray:
        """bool [configs, 1]"""
        return np.array([[isinstance(entry, Config)] for entry in self.configs])

    def unequal_evaluations(self) -> str | None:
        """A sentence that says so, if the configs made different numbers of evaluations."""
        return unequal_evaluations(self.configs, [self._arrays["evaluations"]])

    def summary(self, optimum: float | None = None, confidence: float = 0.95, *, seconds: bool = False) -> "DataFrame":
        """Summarise the runs of each config.

        Args:
            optimum: by default the attribute of that name. With one, `percent` and `success_rate` are added.
            confidence: the confidence level of `ci_low` and `ci_high`, Student's t interval for the mean.
            seconds: add the mean time of a run. Unlike the other columns, it differs when the sweep is repeated.

        Returns:
            A row for each config: its label, the settings that vary, the statistics, and the other settings. Statistics
                of the value, and the mean number of `ones`, are over the feasible runs, whose share is `feasible`.
                A run that did not converge counts its last round in `convergence_round`. For a feature selection the
                value is the fitness. The means of `features` and `held_out_score` follow it, then the held-out scores
                of the `baselines`, such as `filter_score`, and the number of different `splits`. An accuracy is also
                called `held_out_accuracy`. If the columns do not all fit when the table is printed, the settings and
                the less important statistics are hidden.
                A rule's parameters count as settings, and a setting that a config does not use is missing.
        """
        arrays = self._arrays
        values = arrays["best_value"]
        sign = direction_sign(self.problem["direction"])

        def mean_over_runs(numbers: np.ndarray) -> np.ndarray:
            return statistics.mean(numbers, arrays["finished"])

        columns = {"runs": arrays["finished"].sum(axis=1), "feasible": mean_over_runs(self.feasible.numpy())}
        columns |= statistics.spread(values, sign, confidence)
        optimum = self.optimum if optimum is None else real("optimum", optimum)
        if optimum is not None:
            columns["percent"] = 100 * columns["mean"] / (optimum or math.nan)
            columns["success_rate"] = mean_over_runs(sign * (values - optimum) >= -_ROUNDING * abs(optimum))
        columns["ones"] = statistics.mean(arrays["best_bits"].sum(axis=2), self.feasible.numpy())
        columns |= {name: mean_over_runs(numbers) for name, numbers in self._selection_columns().items()}
        if self.feature_selection is not None:
            runs = columns["runs"]
            columns["splits"] = runs if self.feature_selection.varies_by_run() else runs.clip(max=1)

        has_converged = ~np.isnan(arrays["convergence_round"])
        last_rounds = np.array([[shape_of(entry).last_round] for entry in self.configs])
        convergence = {
            "convergence_round": np.where(has_converged, arrays["convergence_round"], last_rounds),
            "converged": has_converged,
        }
        columns["first_best_round"] = mean_over_runs(arrays["first_best_round"])
        for name, numbers in convergence.items():
            columns[name] = mean_over_runs(np.where(self._are_swarms(), numbers, np.nan))
        if self.pujv is not None:
            columns["pujv"] = mean_over_runs(arrays["pujv"])
        columns |= {name: mean_over_runs(arrays[name]) for name in _costs(seconds)}
        return beside_settings(self.configs, columns, note=self.caveats())

    def to_frame(self, *, seconds: bool = False) -> "DataFrame":
        """List the runs.

        Args:
            seconds: add the time of each run.

        Returns:
            A row for each finished run, with its config's settings and its outcome.
        """
        configs, runs = np.nonzero(self._arrays["finished"])
        columns = {}
        for name in ("best_value", "feasible", "violation", "first_best_round", "convergence_round", "pujv"):
            tensor = getattr(self, name)
            if tensor is not None:
                columns[name] = tensor.numpy()[configs, runs]
        columns |= {name: numbers[configs, runs] for name, numbers in self._selection_columns().items()}
        if self.feature_selection is not None:
            columns["split"] = runs * self.feature_selection.varies_by_run()
        columns |= {name: self._arrays[name][configs, runs] for name in _costs(seconds)}
        return settings_frame(self.configs).iloc[configs].reset_index().assign(run=runs, **columns)

    def compare(self, baseline: Baseline = None, *, by: str = "value") -> "DataFrame":
        """Test configs against each other, by paired Wilcoxon tests of their runs.

        Ties are dropped from the test. An infeasible run counts as the largest possible loss against a feasible
        run, and as a tie with another infeasible run. It warns if the numbers of evaluations differ.

        Args:
            baseline: a config, its label or its index, with which every other config is compared. By default all pairs
                are tested.
            by: "value", or "held_out_score" to judge feature selections on their held-out rows.

        Returns:
            A row for each pair `a`, `b`. `wins`, `ties` and `losses` count runs, from the side of `a`. `effect` is the
                rank-biserial correlation, from -1 to 1, and `p_holm` is `p` after Holm's correction over all rows.
        """
        rows = paired_tests(self, baseline_index(self.configs, baseline), by)
        warn_of(self.unequal_evaluations(), stacklevel=2)
        return comparison_frame(rows, self.configs).with_note(self.shared_split())

    def to_csv(self, path: PathLike, per: str = "run", *, seconds: bool = False) -> None:
        """Write a table, with the problem's name and the seed in each row.

        Args:
            path: the file, which is replaced if it exists.
            per: "run" for the table of `to_frame`, or "config" for that of `summary`.
            seconds: add the times of the runs.
        """
        write_csv(labelled_table(self, per, seconds), path)

    def save(self, path: PathLike) -> None:
        """Write one file that `load` reads in this and every later release.

        Args:
            path: the file, which is replaced if it exists.
        """
        write_archive(path, RESULTS_KIND, RESULTS_VERSION, *self.stored())

    def stored(self) -> Contents:
        """What a file holds."""
        data = self._problem_data
        configs = configs_among(self.configs)
        graphs = dict.fromkeys(config.rule.graph for config in configs if config.rule is not None)
        header = {
            "configs": list(map(stored_entry, self.configs)),
            "rules": [graph.to_json() for graph in graphs],
            "seed": self.seed,
            "name": self.name,
            "problem": self.problem,
            "problem_data": {"kind": data.kind, "arrays": list(data.arrays), "details": data.details},
            "optimum": None if self.optimum is None else float(self.optimum),
            "provenance": self.provenance,
        }
        # The user's names for the arrays stay in the header, so that they cannot clash with ours.
        arrays = self._arrays | {f"problem-{place}": array for place, array in enumerate(data.arrays.values())}
        tables = [config.transfer.table for config in configs if isinstance(config.transfer, Transfer)]
        for table in [*tables, *(table for graph in graphs for table in graph.tables)]:
            arrays[f"octaves-{table.digest}"] = table.octaves
            arrays[f"cells-{table.digest}"] = table.cells
        return Contents(header, arrays)

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        """From what `stored` gave, in this or an earlier release."""
        data = _stored_problem(header, arrays)
        tables = _stored_tables(arrays)
        # Each graph goes by the digest that it has now, so one that was changed is missing.
        graphs = [RuleGraph.from_json(stored, tables) for stored in header.get("rules", [])]
        by_digest = {graph.digest: graph for graph in graphs}
        configs = [from_json(config, tables, by_digest) for config in header["configs"]]
        # No file holds the code of a user's own problem, so only the built-in kinds can be rebuilt.
        problem = (
            None if data.kind is None else _REBUILDERS[data.kind](data, header["problem"]["name"], header["optimum"])
        )
        by_kind = _by_kind(problem)
        results = cls(
            arrays, configs, header["seed"], header["problem"], provenance=header["provenance"], data=data, **by_kind
        )
        results.optimum = header["optimum"]
        results.name = header.get("name", results.name)
        return results

    def __getstate__(self) -> dict[str, Any]:
        """As in a file, an algorithm's code is left out. A lambda could not even be pickled."""
        return vars(self) | {"configs": without_code(self.configs)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        self._take_costs()
        if "_problem_data" not in stored:  # it was pickled before 0.2.0
            self._problem_data = _data_of(self.knapsack)
            self.name = self.problem["name"]

    def __repr__(self) -> str:
        unfinished = int((~self.finished).sum())
        note = f", unfinished={unfinished}" if unfinished else ""
        return f"Results({self.name!r}, configs={len(self.configs)}, runs={self.runs}, seed={self.seed}{note})"

    def _repr_html_(self) -> str:
        shown = self.summary().drop(columns=[*setting_columns(self.configs), "median", "worst"])
        heading = " ".join(filter(None, [repr(self), self.caveats()]))
        return frame_page(heading, shown, self.configs, digits=6)


def frame_page(heading: str, frame: "DataFrame", configs: Sequence[Entry], digits: int) -> str:
    """For a notebook. The frame has a row for each config, in any order, and its labels are shortened."""
    names, shared = short_labels(configs)
    shown = frame.assign(label=[names[config] for config in frame.index])
    table = shown.to_html(max_rows=40, float_format=f"{{:.{digits}g}}".format)
    note = f"<br>All have {html.escape(shared)}." if shared else ""
    return f"<p>{html.escape(heading)}{note}</p>{table}"


def paired_tests(results: Results, baseline: int | None, by: str = "value") -> list[statistics.Comparison]:
    return statistics.compare(results.scores_by(by), results.finished.numpy(), baseline)


def _costs(seconds: bool) -> list[str]:
    """The columns that say what a run cost."""
    return ["evaluations", "seconds"] if switch("seconds", seconds) else ["evaluations"]


def _stored_problem(header: Mapping[str, Any], arrays: dict[str, np.ndarray]) -> StoredProblem:
    """Takes the problem's arrays out of the file's."""
    if "problem_data" in header:
        data = header["problem_data"]
        own = {name: arrays.pop(f"problem-{place}") for place, name in enumerate(data["arrays"])}
        return StoredProblem(data["kind"], own, data["details"])
    # Versions 1 and 2 kept data only of a knapsack.
    if "profits" not in arrays:
        return _NO_DATA
    own = {name: arrays.pop(name) for name in KNAPSACK_ARRAYS}
    return StoredProblem(KNAPSACK_KIND, own, {"item_names": header["item_names"], "bundles": header.get("bundles")})


def _stored_tables(arrays: dict[str, np.ndarray]) -> dict[str, TransferTable]:
    """Takes the tables of the user's transfers out of the file's arrays. They go by their digests."""
    tables = {}
    for digest in [name.removeprefix("cells-") for name in arrays if name.startswith("cells-")]:
        tables[digest] = TransferTable(arrays.pop(f"octaves-{digest}"), arrays.pop(f"cells-{digest}"))
        if tables[digest].digest != digest:
            raise KeyError("a transfer's table")
    return tables


def _data_of(knapsack: Knapsack | None) -> StoredProblem:
    return _NO_DATA if knapsack is None else knapsack.stored_form()


def _by_kind(problem: Problem | None) -> dict[str, Any]:
    """The arguments of `Results` that hold a built-in problem."""
    kinds = {"knapsack": Knapsack, "feature_selection": FeatureSelection}
    return {name: problem if isinstance(problem, kind) else None for name, kind in kinds.items()}


def labelled_table(results: Results, per: str, seconds: bool) -> "DataFrame":
    if one_of("per", per, ("run", "config")) == "run":
        table = results.to_frame(seconds=seconds)
    else:
        table = results.summary(seconds=seconds).reset_index()
    table.insert(0, "problem", results.name)
    table.insert(1, "seed", results.seed)
    return table
