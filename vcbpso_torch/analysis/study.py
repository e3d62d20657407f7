"""The results of the same configs on many instances."""

import html
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.archive import DamagedFileError, read_archive, write_archive
from .._support.checks import switch
from .._support.files import PathLike, atomic_write, write_csv
from ..core.entries import without_code
from ..core.labels import labels, short_labels
from . import across, statistics, tables
from .budgets import unequal_evaluations, warn_of
from .comparisons import Baseline, baseline_index, comparison_frame
from .results import (
    RESULTS_KIND,
    RESULTS_VERSION,
    Results,
    frame_page,
    labelled_table,
)
from .settings import beside_settings

if TYPE_CHECKING:
    from pandas import DataFrame

STUDY_VERSION = 3
_KIND = "vcbpso study"
_MOST_SHOWN_CELLS = 1_000
_SCORE_DECIMALS = 12


class Study(Mapping[str, Results]):
    """What `study` returns: each instance's `Results` by name, and comparisons across them.

    On an instance, configs are ordered by their share of feasible runs, and then by their mean.
    Comparisons leave out an instance on which some config has no finished run. If the configs made different
    numbers of evaluations, the tests warn and the tables say so.

    Args:
        results: results of the same configs, by the names of their instances.

    Attributes:
        configs: the list of the configs and algorithms that were run.
        seed: the seed of the first instance's sweep.
    """

    def __init__(self, results: Mapping[str, Results]) -> None:
        self._results = {name: called(name, each) for name, each in results.items()}
        if not self._results:
            raise ValueError("a Study needs at least one instance")
        first = next(iter(self._results.values()))
        self.configs = first.configs
        self.seed = first.seed
        for name, other in self._results.items():
            if other.configs != self.configs:
                raise ValueError(f"the instance {name!r} was swept with other configs than the first")

    def __getitem__(self, name: str) -> Results:
        if name not in self._results:
            raise KeyError(f"there is no instance {name!r}; choose from {list(self._results)[:20]}")
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def summary(self, confidence: float = 0.95, *, seconds: bool = False) -> "DataFrame":
        """Concatenate the `Results.summary` tables of all instances.

        Args:
            confidence: the confidence level of the intervals.
            seconds: add the mean time of a run.

        Returns:
            A row for each instance and config.
        """
        summaries = {name: results.summary(confidence=confidence, seconds=seconds) for name, results in self.items()}
        stacked = self._stacked({name: summary.reset_index() for name, summary in summaries.items()})
        return stacked.with_note(self.caveats())

    def to_frame(self, *, seconds: bool = False) -> "DataFrame":
        """List the runs.

        Args:
            seconds: add the time of each run.

        Returns:
            A row for each finished run on each instance.
        """
        return self._stacked({name: results.to_frame(seconds=seconds) for name, results in self.items()})

    def unequal_evaluations(self) -> str | None:
        """A sentence that says so, if the configs made different numbers of evaluations."""
        return unequal_evaluations(self.configs, [results.evaluations.numpy() for results in self.values()])

    def shared_split(self) -> str | None:
        """What the feature selections say of runs that share one split of the rows."""
        names_by_note: dict[str, list[str]] = {}
        for name, results in self.items():
            if note := results.shared_split():
                names_by_note.setdefault(note, []).append(name)
        notes = [
            note if len(names) == len(self) else f"{', '.join(names)}: {note}" for note, names in names_by_note.items()
        ]
        return " ".join(notes) or None

    def caveats(self) -> str | None:
        """What a reader of its tables must know."""
        return " ".join(filter(None, [self.unequal_evaluations(), self.shared_split()])) or None

    def standings(self, *, by: str = "value") -> across.Standings:
        """Get the numbers on which the comparisons across instances are based.

        Args:
            by: "value", or "held_out_score" to judge feature selections on their held-out rows.

        Returns:
            `feasible` has the shares of feasible runs, and `score` their mean values, signed so that higher is better.
                Each is an array [instances, configs].
        """
        shares = []
        scores = []
        for results in comparable(self).values():
            values = np.sort(results.scores_by(by), axis=1)  # so that equal runs in any order have equal means
            mean = statistics.mean(values, ~np.isnan(values))
            if by != "value":  # and so do different runs with the same number of errors in all
                mean = mean.round(_SCORE_DECIMALS)
            shares.append(statistics.mean(results.feasible.numpy(), results.finished.numpy()))
            scores.append(np.where(np.isnan(mean), -np.inf, mean))
        if not shares:
            raise ValueError("no instance has a finished run of every config")
        return across.Standings(np.array(shares), np.array(scores))

    def ranks(self, *, by: str = "value") -> "DataFrame":
        """Rank the configs on each instance.

        Args:
            by: "value", or "held_out_score" to judge feature selections on their held-out rows.

        Returns:
            A row for each config: its mean `rank` (1 is best), how often it is `first`, and its `feasible` share.
        """
        standings = self.standings(by=by)
        table = across.ranks(standings)
        firsts = (table == table.min(axis=1, keepdims=True)).sum(axis=0)
        columns = {"rank": table.mean(axis=0), "first": firsts, "feasible": standings.feasible.mean(axis=0)}
        return beside_settings(self.configs, columns, note=self.caveats())

    def friedman(self, *, by: str = "value") -> across.Friedman:
        """Test whether all configs have equal mean ranks (Friedman's test). It warns below six instances.

        Args:
            by: "value", or "held_out_score" to judge feature selections on their held-out rows.

        Returns:
            The `statistic` and its `p`, with the numbers of `instances` and `configs`.
        """
        return across.friedman(self._tested_standings(by))

    def compare(self, baseline: Baseline = None, *, by: str = "value") -> "DataFrame":
        """Test configs against each other, by Wilcoxon tests on the instances' means.

        Args:
            baseline: a config, its label or its index, with which every other config is compared. By default all pairs
                are tested.
            by: "value", or "held_out_score" to judge feature selections on their held-out rows.

        Returns:
            The columns of `Results.compare`, but `wins`, `ties` and `losses` count instances.
        """
        rows = across.compare(self._tested_standings(by), baseline_index(self.configs, baseline))
        return comparison_frame(rows, self.configs).with_note(self.shared_split())

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        baseline: Baseline = None,
        alpha: float = 0.05,
        seconds: bool = False,
        by: str = "value",
    ) -> str:
        """Make a results table for a paper, in LaTeX.

        Each cell is a mean ± a standard deviation, and the best of an instance is bold. + and − mark significantly
        better and worse runs than the baseline's by `Results.compare`, and ≈ marks neither. A feature selection has
        extra rows for the number of features and the held-out score, and extra columns for its baselines.

        Args:
            path: a file to write it to as well.
            baseline: a config, its label or its index; by default the config of the best mean rank.
            alpha: the significance level of the tests.
            seconds: add a row with the mean time of a run.
            by: "value", or "held_out_score" to judge feature selections on their held-out rows.

        Returns:
            A `tabular` that needs no package.
        """
        return self._written(tables.latex(self.table(baseline, alpha, seconds=seconds, by=by)), path)

    def to_markdown(
        self,
        path: PathLike | None = None,
        *,
        baseline: Baseline = None,
        alpha: float = 0.05,
        seconds: bool = False,
        by: str = "value",
    ) -> str:
        """Make the table of `to_latex` in Markdown.

        Args:
            path: a file to write it to as well.
            baseline: a config, its label or its index; by default the config of the best mean rank.
            alpha: the significance level of the tests.
            seconds: add a row with the mean time of a run.
            by: "value", or "held_out_score" to judge feature selections on their held-out rows.

        Returns:
            The table, with its caption below it.
        """
        return self._written(tables.markdown(self.table(baseline, alpha, seconds=seconds, by=by)), path)

    def table(
        self, baseline: Baseline, alpha: float, *, short: bool = False, seconds: bool = False, by: str = "value"
    ) -> tables.PrintedTable:
        """The cells of `to_latex`, before any markup. `short` leaves out the settings that all configs share."""
        places = across.ranks(self.standings(by=by))
        index = baseline_index(self.configs, baseline)
        if index is None:
            index = int(places.mean(axis=0).argmin())
        names = short_labels(self.configs).names if short else labels(self.configs)
        table = tables.build(
            comparable(self), names, places, tables.Marking(index, alpha, by), switch("seconds", seconds)
        )
        return table._replace(note=self.caveats())

    def to_csv(self, path: PathLike, per: str = "run", *, seconds: bool = False) -> None:
        """Write a table, with the instance's name and the seed in each row.

        Args:
            path: the file, which is replaced if it exists.
            per: "run" for a row for each run, or "config" for one for each instance and config.
            seconds: add the times of the runs.
        """
        import pandas as pd

        frames = [labelled_table(results, per, seconds).assign(problem=name) for name, results in self.items()]
        write_csv(pd.concat(frames), path)

    def save(self, path: PathLike) -> None:
        """Write one file that `load` reads in this and every later release.

        Args:
            path: the file, which is replaced if it exists.
        """
        headers = []
        arrays: dict[str, np.ndarray] = {}
        for place, results in enumerate(self.values()):
            contents = results.stored()
            headers.append(contents.header)
            arrays |= {f"{place}/{name}": array for name, array in contents.arrays.items()}
        write_archive(path, _KIND, STUDY_VERSION, {"names": list(self), "instances": headers}, arrays)

    def _tested_standings(self, by: str) -> across.Standings:
        standings = self.standings(by=by)
        if complaint := across.too_few(standings.instances):
            warnings.warn(f"{complaint}; use study[name].compare() for each", UserWarning, stacklevel=3)
        warn_of(self.unequal_evaluations(), stacklevel=3)
        return standings

    @staticmethod
    def _stacked(frames: dict[str, "DataFrame"]) -> "DataFrame":
        import pandas as pd

        return pd.concat(frames, names=["problem"]).reset_index(0).reset_index(drop=True)

    @staticmethod
    def _written(text: str, path: PathLike | None) -> str:
        if path is not None:
            with atomic_write(path) as file:
                file.write(text.encode(errors="replace"))
        return text

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"configs": without_code(self.configs)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        self._results = {name: called(name, each) for name, each in self._results.items()}  # as before 0.2.0 none was

    def __repr__(self) -> str:
        return f"Study(instances={len(self)}, configs={len(self.configs)}, seed={self.seed})"

    def _repr_html_(self) -> str:
        if not comparable(self):
            return f"<p>{html.escape(repr(self))}</p>"
        best_first = self.ranks()[["label", "rank", "first", "feasible"]].sort_values("rank", kind="stable")
        heading = " ".join(filter(None, [repr(self), self.caveats()]))
        ranks = frame_page(heading, best_first, self.configs, digits=3)
        if len(self) * len(self.configs) > _MOST_SHOWN_CELLS:
            return f"{ranks}<p>The table of all instances is too large to show; <code>to_markdown</code> gives it.</p>"
        return ranks + tables.web_page(self.table(baseline=None, alpha=0.05, short=True)._replace(note=None))


def called(name: str, results: Results) -> Results:
    """The caller's own keep their name."""
    if results.name == name:
        return results
    renamed = Results.__new__(type(results))  # `copy` would leave out the algorithms' code
    vars(renamed).update(vars(results), name=name)
    return renamed


def comparable(instances: Mapping[str, Results]) -> dict[str, Results]:
    """Those on which every config has a finished run."""
    return {name: results for name, results in instances.items() if results.finished.any(1).all()}


def load(path: PathLike) -> "Results | Study":
    """Read what `Results.save` or `Study.save` wrote, in this or an earlier release.

    Args:
        path: the file. It holds no pickles, so loading it runs no code.

    Returns:
        Whichever of the two was saved.

    Examples:
        >>> vc.sweep(vc.Knapsack.random("UCI", 10, seed=0), vc.Config(iterations=5), runs=3, seed=7).save("runs.npz")
        >>> vc.load("runs.npz")
        Results('UCI-10-seed0', configs=1, runs=3, seed=7)
    """
    header, arrays = read_archive(path, {RESULTS_KIND: RESULTS_VERSION, _KIND: STUDY_VERSION})
    try:
        if header["format"] == RESULTS_KIND:
            return Results.restored(header, arrays)
        parts: list[dict[str, np.ndarray]] = [{} for _ in header["names"]]
        for key, array in arrays.items():
            place, _, name = key.partition("/")
            parts[int(place)][name] = array
        return Study(dict(zip(header["names"], map(Results.restored, header["instances"], parts), strict=True)))
    except (KeyError, IndexError) as error:
        raise DamagedFileError(f"{path} is damaged: it lacks {error}") from error
