"""The results of the same configs on many instances."""

import html
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._support.archive import DamagedFileError, read_archive, write_archive
from .._support.checks import direction_sign
from .._support.files import PathLike, atomic_write, write_csv
from ..config import Config, labels
from . import across, statistics, tables
from .results import (
    RESULTS_KIND,
    RESULTS_VERSION,
    Results,
    baseline_index,
    comparison_frame,
    labelled_table,
    settings_frame,
)

if TYPE_CHECKING:
    from pandas import DataFrame

STUDY_VERSION = 2
_KIND = "vcbpso study"


class Study(Mapping[str, Results]):
    """What `study` returns: each instance's `Results` by name, and comparisons across them.

    On an instance, a config with a larger share of feasible runs is the better, and then one with a better mean.
    Comparisons leave out an instance on which some config has no finished run.
    """

    def __init__(self, results: Mapping[str, Results]) -> None:
        self._results = dict(results)
        if not self._results:
            raise ValueError("a Study needs at least one instance")
        first = next(iter(self._results.values()))
        self.configs, self.seed = first.configs, first.seed
        for name, each in self._results.items():
            if each.configs != self.configs:
                raise ValueError(f"the instance {name!r} was swept with other configs than the first")

    def __getitem__(self, name: str) -> Results:
        if name not in self._results:
            raise KeyError(f"there is no instance {name!r}; choose from {list(self._results)[:20]}")
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def summary(self, confidence: float = 0.95) -> "DataFrame":
        """Each instance's `Results.summary`, one below the other: a row per instance and config."""
        return self._stacked({name: each.summary(confidence=confidence).reset_index() for name, each in self.items()})

    def to_frame(self) -> "DataFrame":
        """A row per run."""
        return self._stacked({name: each.to_frame() for name, each in self.items()})

    def standings(self) -> across.Standings:
        """The feasible shares and mean scores that comparisons rest on, as [instances, configs]."""
        shares, scores = [], []
        for each in (each for each in self.values() if each.finished.any(1).all()):
            finished, feasible = each.finished.numpy(), each.feasible.numpy()
            values = np.sort(each.best_value.numpy(), axis=1)  # so that equal runs in any order have equal means
            mean = statistics.mean(values, ~np.isnan(values)) * direction_sign(each.problem["direction"])
            shares.append(statistics.mean(feasible, finished))
            scores.append(np.where(np.isnan(mean), -np.inf, mean))
        if not shares:
            raise ValueError("no instance has a finished run of every config")
        return across.Standings(np.array(shares), np.array(scores))

    def ranks(self) -> "DataFrame":
        """A row per config: its mean `rank` (1 is best), how often it is `first`, and its `feasible` share."""
        standings = self.standings()
        table = across.ranks(standings)
        firsts = (table == table.min(axis=1, keepdims=True)).sum(axis=0)
        return settings_frame(self.configs).assign(
            rank=table.mean(axis=0), first=firsts, feasible=standings.feasible.mean(axis=0)
        )

    def friedman(self) -> across.Friedman:
        """Friedman's test that all configs rank alike."""
        return across.friedman(self._tested_standings())

    def compare(self, baseline: int | Config | None = None) -> "DataFrame":
        """Wilcoxon tests on the instances' means, of each config against a baseline or of all pairs.

        The columns are those of `Results.compare`, but `wins`, `ties` and `losses` count instances.
        """
        rows = across.compare(self._tested_standings(), baseline_index(self.configs, baseline))
        return comparison_frame(rows, self.configs)

    def to_latex(
        self, path: PathLike | None = None, *, baseline: int | Config | None = None, alpha: float = 0.05
    ) -> str:
        """The table that papers print, as a `tabular` that needs no package. It is also written to `path`, if given.

        Each cell is a mean ± its deviation, and the best of an instance is bold. +, − and ≈ say whether the runs are
        better or worse than the baseline's, by `Results.compare` at level `alpha`. The baseline is by default the
        config of the best mean rank.
        """
        return self._written(tables.latex(self.table(baseline, alpha)), path)

    def to_markdown(
        self, path: PathLike | None = None, *, baseline: int | Config | None = None, alpha: float = 0.05
    ) -> str:
        """The table of `to_latex` in Markdown."""
        return self._written(tables.markdown(self.table(baseline, alpha)), path)

    def table(self, baseline: int | Config | None, alpha: float) -> tables.PrintedTable:
        """The cells of `to_latex`, before any markup."""
        places = across.ranks(self.standings())
        index = baseline_index(self.configs, baseline)
        complete = {name: each for name, each in self.items() if each.finished.any(1).all()}
        chosen = int(places.mean(axis=0).argmin()) if index is None else index
        return tables.build(complete, labels(self.configs), places, chosen, alpha)

    def to_csv(self, path: PathLike, per: str = "run") -> None:
        """Write a row per run (per="run") or per instance and config (per="config")."""
        import pandas as pd

        write_csv(pd.concat([labelled_table(each, per).assign(problem=name) for name, each in self.items()]), path)

    def save(self, path: PathLike) -> None:
        """Write one file that `load` reads in this and every later release."""
        parts = [each.stored() for each in self.values()]
        arrays = {f"{place}/{key}": array for place, (_, own) in enumerate(parts) for key, array in own.items()}
        write_archive(
            path, _KIND, STUDY_VERSION, {"names": list(self), "instances": [part[0] for part in parts]}, arrays
        )

    def _tested_standings(self) -> across.Standings:
        standings = self.standings()
        if complaint := across.too_few(len(standings.score)):
            warnings.warn(f"{complaint}; use study[name].compare() for each", UserWarning, stacklevel=3)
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

    def __repr__(self) -> str:
        return f"Study(instances={len(self)}, configs={len(self.configs)}, seed={self.seed})"

    def _repr_html_(self) -> str:
        if not any(each.finished.any(1).all() for each in self.values()):
            return f"<p>{html.escape(repr(self))}</p>"
        best_first = self.ranks()[["label", "rank", "first", "feasible"]].sort_values("rank")
        return f"<p>{html.escape(repr(self))}</p>{best_first.to_html(max_rows=40, float_format='{:.3g}'.format)}"


def load(path: PathLike) -> "Results | Study":
    """Read what `Results.save` or `Study.save` wrote."""
    header, arrays = read_archive(path, {RESULTS_KIND: RESULTS_VERSION, _KIND: STUDY_VERSION})
    try:
        if header["format"] == RESULTS_KIND:
            return Results.restored(header, arrays)
        parts: list[dict[str, np.ndarray]] = [{} for _ in header["names"]]
        for key, array in arrays.items():
            parts[int(key.partition("/")[0])][key.partition("/")[2]] = array
        return Study(dict(zip(header["names"], map(Results.restored, header["instances"], parts), strict=True)))
    except (KeyError, IndexError) as error:
        raise DamagedFileError(f"{path} is damaged: it lacks {error}") from error
